-- Tables affected: book
-- recovery.not-started: No action required.
-- recovery.partial:     Restore the backup: the full titles are nowhere else.
-- recovery.completed:   Same as partial.

-- This file commits by itself, so no rollback can bring the titles back.
-- no-transaction
UPDATE book SET title = substr(title, 1, 1) WHERE id <= 3;
