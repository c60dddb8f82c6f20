-- Tables affected: firm
-- recovery.not-started: No action required.
-- recovery.partial: No action required.
-- recovery.completed: No action required.
-- verfiy: No rows | SELECT id FROM firm
CREATE TABLE firm (id INTEGER);
