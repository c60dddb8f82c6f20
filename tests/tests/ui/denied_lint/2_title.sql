-- Tables affected: firm
-- recovery.not-started: No action required.
-- recovery.partial: No action required.
-- recovery.completed: No action required.
ALTER TABLE firm RENAME COLUMN name TO title;
