-- What SQL can run or reach beyond the catalog's objects, and the ids of the routines and operators
-- among that. A routine is harmless if it is not volatile, or if it is parallel safe: the server
-- lets neither kind write. The routines that are listed by name are volatile, but change nothing
-- beyond the session or the row that is being written.
WITH routines AS (
    SELECT p.tableoid, p.oid, p.pronamespace AS namespace, p.proname AS name, x.oid AS extension
    FROM pg_proc p JOIN pg_language l ON l.oid = p.prolang
    LEFT JOIN LATERAL (
        SELECT x.oid, x.extname FROM pg_depend d JOIN pg_extension x ON x.oid = d.refobjid
        WHERE d.classid = p.tableoid AND d.objid = p.oid AND d.deptype = 'e' LIMIT 1) x ON true
    WHERE p.oid >= 16384 AND p.provolatile = 'v' AND p.proparallel <> 's'
        AND p.prokind IN ('f', 'p')
        AND NOT 'internal'::regtype = ANY (p.proargtypes)
        AND (x.oid IS NOT NULL OR l.lanname NOT IN ('sql', 'plpgsql'))
        AND concat(x.extname, '.', p.proname) <> ALL ('{
            autoinc.autoinc, insert_username.insert_username, moddatetime.moddatetime,
            pg_trgm.set_limit, postgis.postgis_cache_bbox, postgis.st_symmetricdifference,
            tablefunc.normal_rand, tcn.triggered_change_notification}')
), opaque AS (
    SELECT * FROM routines
    UNION ALL
    SELECT o.tableoid, o.oid, o.oprnamespace, o.oprname, r.extension FROM pg_operator o
    JOIN routines r ON r.oid = o.oprcode
)
SELECT 'externals', json_build_array(
    ARRAY(SELECT json_build_array(tableoid::int8, oid::int8) FROM opaque),
    json_build_object(
        'libraries', ARRAY(
            SELECT json_build_object(
                'routines', jsonb_agg(DISTINCT jsonb_build_object('schema', lower(nspname), 'name',
                    lower(name))),
                'tables', ARRAY(
                    SELECT json_build_object('schema', s.nspname, 'name', c.relname)
                    FROM pg_depend d JOIN pg_class c ON c.tableoid = d.classid AND c.oid = d.objid
                    JOIN pg_namespace s ON s.oid = c.relnamespace
                    WHERE d.refclassid = 'pg_extension'::regclass AND d.refobjid = extension
                        AND d.deptype = 'e'
                        AND c.relkind = 'r' AND (IS_READABLE(c)
                            AND has_table_privilege(c.oid, 'INSERT')
                            AND has_table_privilege(c.oid, 'DELETE')
                        -- An extension that guards its users' rows, as pg_cron does, writes them
                        -- with rights of its own.
                        OR (c.relrowsecurity OR NOT IS_READABLE(c)) AND c.oid IN (
                            SELECT unnest(extconfig) FROM pg_extension WHERE oid = extension))
                    ORDER BY c.oid))
            FROM opaque JOIN pg_namespace n ON n.oid = namespace GROUP BY extension
            ORDER BY extension),
        'event_triggers', ARRAY(
            SELECT json_build_object('tags', coalesce(e.evttags, '{}'),
                'body', CASE WHEN l.lanname = 'plpgsql' THEN p.prosrc END)
            FROM pg_event_trigger e JOIN pg_proc p ON p.oid = e.evtfoid
            JOIN pg_language l ON l.oid = p.prolang
            -- TimescaleDB's own triggers only keep its chunks in step with their hypertable.
            WHERE e.evtenabled <> 'D' AND e.evtevent <> 'login'
                AND p.pronamespace::regnamespace::text !~ '^_timescaledb_'
            ORDER BY e.evtname),
        'foreign_tables', ARRAY(
            SELECT json_build_object('schema', n.nspname, 'name', c.relname)
            FROM pg_foreign_table f JOIN pg_class c ON c.oid = f.ftrelid
            JOIN pg_namespace n ON n.oid = c.relnamespace
            ORDER BY c.oid)))
