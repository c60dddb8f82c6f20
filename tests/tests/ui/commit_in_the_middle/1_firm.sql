-- Tables affected: firm
-- recovery.not-started: No action required.
-- recovery.partial: No action required.
-- recovery.completed: No action required.
CREATE TABLE firm (id INTEGER PRIMARY KEY, name TEXT);
COMMIT;
INSERT INTO firm VALUES (1, 'North');
