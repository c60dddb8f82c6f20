-- Tables affected: firm
-- recovery.not-started: No action required.
-- recovery.partial: No action required.
-- recovery.completed: No action required.
-- verify: No rows | DELETE FROM firm
CREATE TABLE firm (id INTEGER);
