-- Tables affected: frim
-- recovery.not-started: No action required.
-- recovery.partial: No action required.
-- recovery.completed: No action required.
ALTER TABLE frim ADD code TEXT;
