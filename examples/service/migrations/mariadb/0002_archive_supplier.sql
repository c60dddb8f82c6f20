-- Tables affected: supplier
-- recovery.not-started: No action required.
-- recovery.partial:     ALTER TABLE supplier DROP COLUMN archived_at;
-- recovery.completed:   Same as partial.
-- verify: Nobody starts out archived | SELECT id FROM supplier WHERE archived_at IS NOT NULL LIMIT 1
ALTER TABLE supplier ADD COLUMN archived_at TIMESTAMP NULL;
