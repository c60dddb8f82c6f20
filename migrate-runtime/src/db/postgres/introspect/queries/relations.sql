-- Tables, views, composite types, and extensions' tables. One of these that is no configuration
-- table is listed only if the account can read it. Its filter picks no row, since none of them fits
-- another version of the extension.
-- reads pg_class
SELECT ARRAY[c.tableoid, c.oid]::int8[] AS key, n.nspname AS schema, c.relname AS name,
    CASE WHEN x.oid IS NOT NULL THEN 'extension-table' ELSE k.class END AS class,
    k.word || ' ' || c.oid::regclass AS target,
    CASE WHEN c.relkind = 'c'
        THEN ARRAY['pg_type'::regclass::oid, c.reltype]::int8[] END AS row_type,
    CASE c.relkind
        WHEN 'v' THEN concat('CREATE OR REPLACE VIEW ', c.oid::regclass,
            ' WITH (' || o.options || ')', ' AS',
            rtrim(pg_get_viewdef(c.oid), ';'))
        WHEN 'm' THEN concat('CREATE MATERIALIZED VIEW ', c.oid::regclass, o.method, ' AS',
            rtrim(pg_get_viewdef(c.oid), ';'), ' WITH NO DATA')
        WHEN 'c' THEN concat('CREATE TYPE ', c.oid::regclass, ' AS')
        ELSE concat('CREATE ', CASE WHEN c.relpersistence = 'u' THEN 'UNLOGGED ' END, k.word, ' ',
            c.oid::regclass)
    END AS create,
    CASE WHEN x.oid IS NOT NULL
        THEN coalesce(x.extcondition[array_position(x.extconfig, c.oid)], 'WHERE false')
        WHEN c.relkind = 'p' THEN concat(' PARTITION BY ', pg_get_partkeydef(c.oid), o.method)
        WHEN c.relkind = 'r' THEN o.method
        WHEN c.relkind = 'f' THEN (
            SELECT concat(' SERVER ', quote_ident(s.srvname),
                ' OPTIONS (' || OPTIONS_OF(f.ftoptions, ' ') || ')')
            FROM pg_foreign_table f JOIN pg_foreign_server s ON s.oid = f.ftserver
            WHERE f.ftrelid = c.oid)
    END AS suffix,
    CASE WHEN NOT c.relispartition THEN (
        SELECT json_agg(ARRAY[c.tableoid, inhparent]::int8[] ORDER BY inhseqno) FROM pg_inherits
        WHERE inhrelid = c.oid)
    END AS inherits,
    pg_get_userbyid(c.relowner) AS owner,
    x.oid IS NOT NULL AND IS_READABLE(c) AND has_table_privilege(c.oid, 'INSERT')
        AND has_table_privilege(c.oid, 'DELETE') AS is_replaceable,
    CASE WHEN c.relkind IN ('r', 'p') AND NOT pg_has_role(c.relowner, 'USAGE') THEN
        json_build_object('reading', NOT IS_READABLE(c),
            'locking', NOT has_table_privilege(c.oid, 'UPDATE, DELETE, TRUNCATE'),
            'writing', NOT has_table_privilege(c.oid, 'DELETE, TRUNCATE')
                AND NOT has_any_column_privilege(c.oid, 'INSERT, UPDATE')
                OR NOT has_schema_privilege(n.oid, 'USAGE')) END AS denied,
    CASE WHEN c.relkind = 'c' THEN (
            SELECT nullif(typacl::text, acldefault('T', typowner)::text) FROM pg_type
            WHERE oid = c.reltype)
        ELSE nullif(c.relacl::text, acldefault('r', c.relowner)::text)
    END::text[] AS acl,
    c.relfilenode::int8 AS file, json_build_object('version', x.extversion) AS facts,
    CASE WHEN x.oid IS NOT NULL AND c.oid <> ALL (coalesce(x.extconfig, '{}')) THEN 1
        ELSE 0 END AS revision,
    c.relispopulated AND c.relkind = 'm' AS populated,
    json_build_array(
        CASE WHEN c.relkind <> 'v' AND o.options IS NOT NULL THEN
            ARRAY[a.alter || 'SET (' || o.options || ')',
                a.alter || 'RESET (' || o.names || ')'] END,
        CASE WHEN c.reltablespace <> 0 THEN ARRAY[
            a.alter || 'SET TABLESPACE ' || TABLESPACE_OF(c.reltablespace),
            a.alter || 'SET TABLESPACE ' || TABLESPACE_OF(0)] END,
        CASE WHEN c.reloftype <> 0
            THEN ARRAY[a.alter || 'OF ' || c.reloftype::regtype, a.alter || 'NOT OF'] END,
        CASE WHEN c.relkind IN ('r', 'p', 'm') AND c.relreplident IN ('f', 'n') THEN ARRAY[
            a.alter || 'REPLICA IDENTITY ' || CASE c.relreplident WHEN 'f' THEN 'FULL'
                ELSE 'NOTHING' END,
            a.alter || 'REPLICA IDENTITY DEFAULT'] END
    ) AS settings,
    c.relrowsecurity AS secured, c.relforcerowsecurity AS forced,
    (SELECT json_agg(json_strip_nulls(json_build_object(
        'number', t.attnum, 'name', t.attname, 'acl', t.attacl::text[],
        'type', concat(format_type(t.atttypid, t.atttypmod),
            CASE WHEN t.attfdwoptions IS NOT NULL
                THEN ' OPTIONS (' || OPTIONS_OF(t.attfdwoptions, ' ') || ')' END,
            CASE WHEN t.attcollation <> y.typcollation
                THEN ' COLLATE ' || t.attcollation::regcollation END),
        'generated', CASE WHEN t.attgenerated <> '' THEN (
            SELECT concat('GENERATED ALWAYS AS (', pg_get_expr(adbin, adrelid), ')',
                CASE WHEN t.attgenerated = 's' THEN ' STORED' END)
            FROM pg_attrdef WHERE adrelid = c.oid AND adnum = t.attnum) END,
        'inherited', CASE WHEN t.attinhcount > 0 AND NOT c.relispartition THEN true END,
        'only_inherited', CASE WHEN NOT t.attislocal AND NOT c.relispartition THEN true END,
        'not_null', CASE WHEN t.attnotnull THEN
            '{}'::json -- before 18
            (SELECT json_build_object('name', conname, 'no_inherit', connoinherit, -- since 18
                'only_inherited', NOT conislocal AND NOT c.relispartition) -- since 18
            FROM pg_constraint -- since 18
            WHERE conrelid = c.oid AND contype = 'n' AND conkey[1] = t.attnum -- since 18
                AND convalidated) -- since 18
        END,
        'statistics', nullif(t.attstattarget, -1),
        'storage', CASE WHEN t.attstorage <> y.typstorage AND c.relkind IN ('r', 'p', 'm', 'f') THEN
            ARRAY[t.attstorage, y.typstorage] END,
        'compression', CASE WHEN c.relkind IN ('r', 'p', 'm') THEN -- since 14
            CASE t.attcompression WHEN 'p' THEN 'pglz' WHEN 'l' THEN 'lz4' END END, -- since 14
        'options', t.attoptions
    )) ORDER BY t.attnum)
    FROM pg_attribute t JOIN pg_type y ON y.oid = t.atttypid
    WHERE t.attrelid = c.oid AND t.attnum > 0 AND NOT t.attisdropped) AS columns
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN (VALUES ('r', 'table', 'TABLE'), ('p', 'partitioned-table', 'TABLE'),
    ('f', 'foreign-table', 'FOREIGN TABLE'),
    ('v', 'view', 'VIEW'), ('m', 'materialized-view', 'MATERIALIZED VIEW'),
    ('c', 'composite', 'TYPE')
) k(kind, class, word) ON k.kind::"char" = c.relkind
LEFT JOIN pg_extension x ON c.relkind = 'r' AND (c.oid = ANY (x.extconfig) OR CASE WHEN EXISTS (
    SELECT FROM pg_depend
    WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e' AND refobjid = x.oid OFFSET 0
) THEN IS_READABLE(c) END)
CROSS JOIN LATERAL (SELECT 'ALTER TABLE ONLY ' || c.oid::regclass || ' ' AS alter) a
CROSS JOIN LATERAL (
    SELECT string_agg(format('%s%I=%L', prefix, option_name, option_value), ', ') AS options,
        string_agg(format('%s%I', prefix, option_name), ', ') AS names,
        (SELECT ' USING ' || quote_ident(amname) FROM pg_am
            WHERE oid = c.relam AND amname <> 'heap') AS method
    FROM (SELECT '' AS prefix, * FROM pg_options_to_table(c.reloptions)
        UNION ALL SELECT 'toast.', * FROM pg_options_to_table((SELECT reloptions FROM pg_class
            WHERE oid = c.reltoastrelid))
    ) listed) o
WHERE c.oid >= 16384 AND c.relpersistence <> 't' AND n.nspname <> 'information_schema'
    AND NOT (c.relpersistence = 'u' AND starts_with(c.relname, 'migrate~staging~'))
    AND (x.oid IS NOT NULL OR NOT EXISTS (
        SELECT FROM pg_depend WHERE deptype = 'e' AND objsubid = 0
            AND classid = CASE WHEN c.relkind = 'c' THEN 'pg_type'::regclass
            ELSE 'pg_class'::regclass END
            AND objid = CASE WHEN c.relkind = 'c' THEN c.reltype ELSE c.oid END OFFSET 0));

-- Sequences, those of identity columns too.
-- reads pg_sequence.seqrelid
SELECT ARRAY[c.tableoid, c.oid]::int8[] AS key, n.nspname AS schema, c.relname AS name,
    CASE WHEN d.deptype = 'i' THEN 'identity' ELSE 'sequence' END AS class,
    'SEQUENCE ' || c.oid::regclass AS target, d.refobjid::int8 AS holder,
    CASE WHEN d.deptype = 'i' THEN a.attname END AS column,
    CASE WHEN d.deptype = 'i' THEN
        format('ALTER TABLE %s ALTER COLUMN %I ADD GENERATED %s AS IDENTITY (SEQUENCE NAME %s %s)',
            d.refobjid::regclass,
            a.attname, CASE a.attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END,
            c.oid::regclass, o.options)
        ELSE format('CREATE SEQUENCE %s AS %s %s', c.oid::regclass, s.seqtypid::regtype, o.options)
    END AS create,
    CASE WHEN d.deptype = 'i' THEN
        format('ALTER TABLE %s ALTER COLUMN %I DROP IDENTITY IF EXISTS', d.refobjid::regclass,
            a.attname) END AS drop,
    CASE WHEN d.deptype IS DISTINCT FROM 'i' THEN
        format('ALTER SEQUENCE %s AS %s %s RESTART', c.oid::regclass, s.seqtypid::regtype,
            o.options) END AS replace,
    pg_get_userbyid(c.relowner) AS owner,
    nullif(c.relacl::text, acldefault('s', c.relowner)::text)::text[] AS acl,
    json_build_array(CASE WHEN c.relpersistence = 'u' THEN ARRAY[
        format('ALTER SEQUENCE %s SET UNLOGGED', c.oid::regclass),
        format('ALTER SEQUENCE %s SET LOGGED', c.oid::regclass)] END) AS settings
FROM pg_sequence s
JOIN pg_class c ON c.oid = s.seqrelid
JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN LATERAL (
    SELECT * FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND refclassid = c.tableoid
        AND refobjsubid > 0 AND deptype IN ('a', 'i') LIMIT 1) d ON true
LEFT JOIN pg_attribute a ON a.attrelid = d.refobjid AND a.attnum = d.refobjsubid
CROSS JOIN LATERAL (
    SELECT format('START WITH %s INCREMENT BY %s MINVALUE %s MAXVALUE %s CACHE %s %s', s.seqstart,
        s.seqincrement,
        s.seqmin, s.seqmax, s.seqcache,
        CASE WHEN s.seqcycle THEN 'CYCLE' ELSE 'NO CYCLE' END) AS options) o
WHERE c.relpersistence <> 't' AND NOT EXISTS (
    SELECT FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e' OFFSET 0);

-- `OWNED BY` stands alone, so that a table can be rebuilt while its sequence lives on.
-- reads pg_sequence.seqrelid
SELECT ARRAY[d.tableoid, c.oid]::int8[] AS key, n.nspname AS schema, c.relname AS name,
    'ownership' AS class,
    'owned by' AS qualifier, d.refobjid::int8 AS holder,
    json_build_array(ARRAY[c.tableoid, c.oid]::int8[]) AS needs,
    format('ALTER SEQUENCE %s OWNED BY %s.%I', c.oid::regclass, d.refobjid::regclass,
        (SELECT attname FROM pg_attribute
            WHERE attrelid = d.refobjid AND attnum = d.refobjsubid)) AS create,
    format('ALTER SEQUENCE %s OWNED BY NONE', c.oid::regclass) AS drop
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
CROSS JOIN LATERAL (
    SELECT tableoid, * FROM pg_depend
    WHERE classid = c.tableoid AND objid = c.oid AND refclassid = c.tableoid
        AND refobjsubid > 0 AND deptype = 'a' LIMIT 1) d
WHERE c.relkind = 'S' AND c.relpersistence <> 't';

-- What makes a table a partition. One that a concurrent detach left halfway differs only in how it
-- is dropped.
-- reads pg_inherits.inhrelid
SELECT ARRAY[i.tableoid, c.oid]::int8[] AS key, 'partition' AS class,
    'partition bound' AS qualifier,
    c.oid::int8 AS holder, ARRAY[c.tableoid, i.inhparent]::int8[] AS parent,
    json_build_array(ARRAY[c.tableoid, i.inhparent]::int8[]) AS needs,
    format('ALTER TABLE ONLY %s ATTACH PARTITION %s %s', i.inhparent::regclass, c.oid::regclass,
        pg_get_expr(c.relpartbound, c.oid)) AS create,
    format('ALTER TABLE %s DETACH PARTITION %s', i.inhparent::regclass, c.oid::regclass)
        || CASE WHEN i.inhdetachpending THEN ' FINALIZE' ELSE '' END -- since 14
    AS drop
FROM pg_inherits i JOIN pg_class c ON c.oid = i.inhrelid
WHERE c.relispartition AND c.relkind IN ('r', 'p', 'f') AND c.relpersistence <> 't';

-- All large objects together count as one table, for as long as there are any.
SELECT ARRAY['pg_largeobject'::regclass::oid, 0]::int8[] AS key, 'pg_catalog' AS schema,
    'pg_largeobject_metadata' AS name, 'large-objects' AS class, '' AS create,
    'SELECT count(pg_catalog.lo_unlink(oid)) FROM pg_catalog.pg_largeobject_metadata' AS drop,
    '[{"number": 1, "name": "oid", "type": "oid"}]'::json AS columns
WHERE EXISTS (SELECT FROM pg_largeobject_metadata);
