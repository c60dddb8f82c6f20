-- Tables affected:
-- recovery.not-started: No action required.
-- recovery.partial: No action required.
-- recovery.completed: No action required.
ALTER TABLE firm ADD code TEXT;
