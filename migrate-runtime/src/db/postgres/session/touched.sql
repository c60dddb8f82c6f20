WITH held AS (
    SELECT coalesce(classid, 'pg_class'::regclass) AS class, coalesce(relation, objid) AS id, mode
    FROM pg_locks
    WHERE pid = pg_backend_pid() AND locktype IN ('relation', 'object')
        AND mode NOT IN ('AccessShareLock', 'RowShareLock', 'ExclusiveLock'))
SELECT class::oid, id, CASE
        WHEN mode = 'AccessExclusiveLock' THEN 'altered'
        WHEN mode <> 'RowExclusiveLock' THEN 'changed'
        WHEN current_setting('track_counts') = 'off' OR pg_stat_get_xact_tuples_inserted(id)
            + pg_stat_get_xact_tuples_updated(id) + pg_stat_get_xact_tuples_deleted(id) > 0
                THEN 'written' END,
    c.relkind::text, (SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace), c.relname, ''
FROM held LEFT JOIN LATERAL (SELECT * FROM pg_class WHERE tableoid = class AND oid = id OFFSET 0) c
    ON true
WHERE id >= 16384
UNION ALL
SELECT class::oid, id, 'narrowed', NULL, NULL,
    (SELECT reltype::text FROM pg_class WHERE oid = id)::name, ''
FROM held
WHERE mode = 'AccessExclusiveLock' AND class = 'pg_class'::regclass
    AND EXISTS (SELECT FROM pg_attribute
        WHERE attrelid = id AND attisdropped AND age(xmin) <= 0 OFFSET 0)
UNION ALL
SELECT c.tableoid, c.oid, 'shape', NULL, NULL, c.relfilenode::text::name, to_json(ARRAY(
    SELECT ARRAY[attname::text, format_type(atttypid, atttypmod)] FROM pg_attribute
    WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum))::text
FROM held JOIN pg_class c ON c.tableoid = class AND c.oid = id WHERE mode = 'AccessExclusiveLock'
UNION ALL
SELECT c.tableoid, c.oid, 'changed', relkind::text, nspname, relname, ''
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE c.oid >= 16384 AND relacl IS NOT NULL AND c.xmin = pg_current_xact_id()::xid
UNION ALL
SELECT d.tableoid, d.oid, 'changed', 'other', nspname, pg_get_userbyid(defaclrole),
    'default privileges on ' ||
    CASE defaclobjtype WHEN 'r' THEN 'tables' WHEN 'S' THEN 'sequences' WHEN 'f' THEN 'functions'
        ELSE 'types' END
FROM pg_default_acl d JOIN pg_namespace n ON n.oid = defaclnamespace
WHERE d.xmin = pg_current_xact_id()::xid
UNION ALL
SELECT p.tableoid, p.oid, 'changed', 'routine', nspname, proname, oidvectortypes(proargtypes)
FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
WHERE p.oid >= 16384 AND p.xmin = pg_current_xact_id()::xid
UNION ALL
SELECT t.tableoid, t.oid, 'changed', 'type', nspname, typname, ''
FROM pg_type t JOIN pg_namespace n ON n.oid = typnamespace
WHERE t.oid >= 16384 AND typtype IN ('e', 'd', 'r') AND t.xmin = pg_current_xact_id()::xid
UNION ALL
SELECT tableoid, oid, 'changed', 'schema', NULL, nspname, '' FROM pg_namespace
WHERE oid >= 16384 AND xmin = pg_current_xact_id()::xid
UNION ALL
SELECT 0, 0, 'large objects', NULL, NULL, NULL, ''
FROM unnest('{pg_largeobject, pg_largeobject_metadata}'::regclass[]) id
HAVING sum(pg_stat_get_xact_tuples_inserted(id) + pg_stat_get_xact_tuples_updated(id)
    + pg_stat_get_xact_tuples_deleted(id)) > 0
