-- Tables affected: firm
-- recovery.not-started: No action required.
-- recovery.partial: No action required.
-- recovery.completed: No action required.
CREATE TABLE firm (id INTEGER PRIMARY KEY, name TEXT);
UPDATE firm SET name = 'a' WHRE id = 1;
