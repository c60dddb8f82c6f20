-- Tables affected: book
-- recovery.not-started: No action required.
-- recovery.partial:     Restore the backup: the full titles are nowhere else.
-- recovery.completed:   Same as partial.
UPDATE book SET title = substr(title, 1, 1) WHERE id <= 3;
