-- Defaults.
-- reads pg_attrdef
SELECT ARRAY[d.tableoid, d.oid]::int8[] AS key, 'default' AS class,
    'default of ' || a.attname AS qualifier,
    d.adrelid::int8 AS holder, a.attname AS column,
    format('ALTER TABLE ONLY %s ALTER COLUMN %I SET DEFAULT %s', d.adrelid::regclass, a.attname,
        pg_get_expr(d.adbin, d.adrelid)) AS create,
    format('ALTER TABLE ONLY %s ALTER COLUMN %I DROP DEFAULT', d.adrelid::regclass,
        a.attname) AS drop
FROM pg_attrdef d JOIN pg_attribute a ON a.attrelid = d.adrelid AND a.attnum = d.adnum
WHERE a.attgenerated = '' AND IS_LASTING(d.adrelid);

-- Indexes, each with the key or exclusion constraint that it serves.
-- reads pg_class
SELECT CASE WHEN k.oid IS NULL THEN ARRAY[c.tableoid, c.oid]
    ELSE ARRAY[k.tableoid, k.oid] END::int8[] AS key,
    'index' AS class, c.relname AS name, i.indrelid::int8 AS holder,
    CASE WHEN k.oid IS NULL THEN 'INDEX ' || c.oid::regclass
        ELSE format('CONSTRAINT %I ON %s', k.conname, i.indrelid::regclass) END AS target,
    CASE WHEN k.oid IS NULL THEN pg_get_indexdef(c.oid)
        ELSE format('ALTER TABLE ONLY %s ADD CONSTRAINT %I %s', i.indrelid::regclass, k.conname,
            pg_get_constraintdef(k.oid))
    END AS create,
    CASE WHEN k.oid IS NULL THEN 'DROP INDEX IF EXISTS ' || c.oid::regclass
        ELSE format('ALTER TABLE %s DROP CONSTRAINT IF EXISTS %I', i.indrelid::regclass,
            k.conname) END AS drop,
    (SELECT ARRAY[c.tableoid, inhparent]::int8[] FROM pg_inherits WHERE inhrelid = c.oid) AS parent,
    c.relkind = 'i' AND NOT (i.indisvalid AND i.indisready) AS invalid,
    json_build_array(
        CASE WHEN k.contype IN ('p', 'u') AND c.reloptions IS NOT NULL THEN ARRAY[
            a.alter || 'SET (' || OPTIONS_OF(c.reloptions, '=') || ')',
            a.alter || 'RESET (' || (SELECT string_agg(quote_ident(option_name), ', ')
                FROM pg_options_to_table(c.reloptions)) || ')'] END,
        CASE WHEN c.reltablespace <> 0 THEN ARRAY[
            a.alter || 'SET TABLESPACE ' || TABLESPACE_OF(c.reltablespace),
            a.alter || 'SET TABLESPACE ' || TABLESPACE_OF(0)] END,
        CASE WHEN i.indisclustered THEN ARRAY[
            format('ALTER TABLE %s CLUSTER ON %I', i.indrelid::regclass, c.relname),
            format('ALTER TABLE %s SET WITHOUT CLUSTER', i.indrelid::regclass)] END,
        CASE WHEN i.indisreplident THEN ARRAY[
            format('ALTER TABLE ONLY %s REPLICA IDENTITY USING INDEX %I', i.indrelid::regclass,
                c.relname),
            format('ALTER TABLE ONLY %s REPLICA IDENTITY DEFAULT', i.indrelid::regclass)] END,
        CASE WHEN i.indexprs IS NOT NULL THEN (
            SELECT ARRAY[
                a.alter || string_agg(format('ALTER COLUMN %s SET STATISTICS %s', attnum,
                    attstattarget), ', '
                    ORDER BY attnum),
                a.alter || string_agg(format('ALTER COLUMN %s SET STATISTICS -1', attnum), ', '
                    ORDER BY attnum)]
            FROM pg_attribute WHERE attrelid = c.oid AND attstattarget >= 0
            HAVING count(*) > 0) END,
        CASE WHEN k.oid IS NOT NULL THEN (
            SELECT ARRAY[format('COMMENT ON INDEX %s IS %L', c.oid::regclass, description),
                format('COMMENT ON INDEX %s IS NULL', c.oid::regclass)]
            FROM pg_description WHERE objoid = c.oid AND classoid = c.tableoid AND objsubid = 0) END
    ) AS settings
FROM pg_index i
JOIN pg_class c ON c.oid = i.indexrelid
LEFT JOIN LATERAL (
    SELECT tableoid, oid, conname, contype FROM pg_constraint
    WHERE conrelid = i.indrelid AND conindid = c.oid AND contype IN ('p', 'u', 'x') LIMIT 1) k
        ON true
CROSS JOIN LATERAL (SELECT 'ALTER INDEX ' || c.oid::regclass || ' ' AS alter) a
WHERE i.indrelid >= 16384 AND c.relpersistence <> 't'
    AND c.relnamespace <> 'pg_toast'::regnamespace;

-- Checks and foreign keys. A partition needs its own copy of each check before it can be attached.
-- reads pg_constraint
SELECT ARRAY[k.tableoid, k.oid]::int8[] AS key, k.conname AS name,
    'constraint on ' || c.relname AS qualifier,
    CASE k.contype WHEN 'f' THEN 'foreign-key' ELSE 'check' END AS class, c.oid::int8 AS holder,
    format('CONSTRAINT %I ON %s', k.conname, c.oid::regclass) AS target,
    NOT k.convalidated AS unchecked,
    json_build_object('unstable', IS_UNSTABLE(k.conbin)) AS facts,
    format('ALTER TABLE %s ADD CONSTRAINT %I %s', c.oid::regclass, k.conname,
        pg_get_constraintdef(k.oid)) AS create,
    format('ALTER TABLE %s DROP CONSTRAINT IF EXISTS %I', c.oid::regclass, k.conname) AS drop,
    CASE WHEN k.coninhcount > 0 THEN (
        SELECT ARRAY[p.tableoid, p.oid]::int8[] FROM pg_inherits i
        JOIN pg_constraint p ON p.conrelid = i.inhparent
        WHERE i.inhrelid = c.oid AND p.conname = k.conname
        ORDER BY i.inhseqno LIMIT 1) END AS parent,
    CASE WHEN k.contype = 'f' THEN json_build_object(
        'columns', COLUMNS_OF(k.conrelid, k.conkey), 'parent_columns',
        COLUMNS_OF(k.confrelid, k.confkey),
        'parent', (SELECT json_build_object('schema', nspname, 'name', relname)
            FROM pg_class p JOIN pg_namespace n ON n.oid = p.relnamespace
            WHERE p.oid = k.confrelid),
        'acts_on_delete', k.confdeltype NOT IN ('a', 'r'), 'acts_on_update',
        k.confupdtype NOT IN ('a', 'r'),
        'validated', k.convalidated) END AS foreign_key
FROM pg_constraint k JOIN pg_class c ON c.oid = k.conrelid
WHERE c.oid >= 16384 AND c.relpersistence <> 't' AND CASE k.contype
    WHEN 'f' THEN k.conparentid = 0
    WHEN 'c' THEN k.conislocal OR c.relispartition
    WHEN 'n' THEN NOT k.convalidated AND (k.conislocal OR c.relispartition)
END;

-- The comment on a valid NOT NULL constraint, which is itself a property of its column or domain.
-- reads pg_constraint
SELECT ARRAY[d.tableoid, k.oid]::int8[] AS key, 'attachment' AS class, n.nspname AS schema,
    k.conname AS name,
    'comment on constraint on ' || o.name AS qualifier, nullif(k.conrelid, 0)::int8 AS holder,
    1 AS revision,
    json_build_array(ARRAY[k.tableoid, k.oid]::int8[]) AS needs,
    format('COMMENT ON CONSTRAINT %I ON %s IS %L', k.conname, o.name, d.description) AS create,
    format('COMMENT ON CONSTRAINT %I ON %s IS NULL', k.conname, o.name) AS drop
FROM pg_constraint k JOIN pg_description d ON d.classoid = k.tableoid AND d.objoid = k.oid
JOIN pg_namespace n ON n.oid = k.connamespace
CROSS JOIN LATERAL (
    SELECT CASE k.conrelid WHEN 0 THEN 'DOMAIN ' || k.contypid::regtype
        ELSE k.conrelid::regclass::text END AS name) o
WHERE k.oid >= 16384 AND k.contype = 'n' AND k.convalidated AND IS_USERS(n);

-- Triggers.
-- reads pg_trigger
SELECT ARRAY[t.tableoid, t.oid]::int8[] AS key, 'trigger' AS class, t.tgname AS name,
    'on ' || c.relname AS qualifier,
    c.oid::int8 AS holder, format('TRIGGER %I ON %s', t.tgname, c.oid::regclass) AS target,
    pg_get_triggerdef(t.oid) AS create,
    concat(t.tgfoid::regproc, ' ', encode(t.tgargs, 'escape')) AS body,
    json_build_object('precedes_generated',
        t.tgtype & 2 <> 0 AND coalesce(t.tgqual::text ~ ':varno 2 :varattno 0 ', false)
        AND EXISTS (SELECT FROM pg_attribute
            WHERE attrelid = c.oid AND attgenerated <> '' AND NOT attisdropped)) AS facts,
    json_build_array(CASE WHEN t.tgenabled <> 'O' THEN ARRAY[
        format('ALTER TABLE %s %s TRIGGER %I', c.oid::regclass, FIRING_OF(t.tgenabled), t.tgname),
        format('ALTER TABLE %s ENABLE TRIGGER %I', c.oid::regclass, t.tgname)] END) AS settings
FROM pg_trigger t JOIN pg_class c ON c.oid = t.tgrelid
WHERE NOT t.tgisinternal AND t.tgparentid = 0 AND c.relpersistence <> 't';

-- A partition's copy of a trigger, where it is switched on or off apart from the original.
-- reads pg_inherits.inhrelid
SELECT ARRAY[t.tableoid, t.oid]::int8[] AS key, 'trigger' AS class, t.tgname AS name,
    'copy on ' || c.relname AS qualifier, c.oid::int8 AS holder,
    json_build_array(ARRAY[p.tableoid, p.oid]::int8[],
        ARRAY['pg_inherits'::regclass::oid, c.oid]::int8[]) AS needs,
    format('ALTER TABLE %s %s TRIGGER %I', c.oid::regclass, FIRING_OF(t.tgenabled),
        t.tgname) AS create,
    format('ALTER TABLE %s %s TRIGGER %I', c.oid::regclass, FIRING_OF(p.tgenabled),
        t.tgname) AS drop
FROM pg_trigger t JOIN pg_trigger p ON p.oid = t.tgparentid JOIN pg_class c ON c.oid = t.tgrelid
WHERE t.tgenabled <> p.tgenabled AND t.tgconstraint = 0 AND c.relpersistence <> 't';

-- The triggers that enforce a constraint, where they are switched off. Their own names hold their
-- ids.
-- reads pg_trigger
SELECT ARRAY[t.tableoid, t.oid]::int8[] AS key, 'trigger' AS class, k.conname AS name,
    t.tgrelid::int8 AS holder,
    concat(t.tgfoid::regproc, ' of ', k.conrelid::regclass, ' on ',
        t.tgrelid::regclass) AS qualifier,
    s.statements[1] AS create, s.statements[2] AS drop
FROM pg_trigger t JOIN pg_constraint k ON k.oid = t.tgconstraint
CROSS JOIN LATERAL (SELECT ARRAY(
    SELECT format('DO %L',
        format('DECLARE it name; BEGIN FOR it IN SELECT tgname FROM pg_catalog.pg_trigger '
        'JOIN pg_catalog.pg_constraint k ON k.oid = tgconstraint '
        'WHERE tgrelid = %L::pg_catalog.regclass '
        'AND tgfoid = %L::pg_catalog.regproc '
        'AND conrelid = %L::pg_catalog.regclass AND conname = %L '
        'LOOP EXECUTE %L || pg_catalog.quote_ident(it); END LOOP; '
        'EXCEPTION WHEN insufficient_privilege THEN RAISE WARNING %L, SQLERRM; END',
        t.tgrelid::regclass, t.tgfoid::regproc, k.conrelid::regclass, k.conname,
        format('ALTER TABLE ONLY %s %s TRIGGER ', t.tgrelid::regclass, firing), '%'))
    FROM unnest(ARRAY[FIRING_OF(t.tgenabled), 'ENABLE']) firing) AS statements) s
WHERE t.tgisinternal AND t.tgenabled <> 'O' AND k.contype <> 't' AND IS_LASTING(t.tgrelid);

-- Rules.
-- reads pg_rewrite
SELECT ARRAY[r.tableoid, r.oid]::int8[] AS key, 'rule' AS class, r.rulename AS name,
    'rule on ' || c.relname AS qualifier, c.oid::int8 AS holder,
    format('RULE %I ON %s', r.rulename, c.oid::regclass) AS target,
    rtrim(pg_get_ruledef(r.oid), ';') AS create,
    json_build_array(CASE WHEN r.ev_enabled <> 'O' THEN ARRAY[
        format('ALTER TABLE %s %s RULE %I', c.oid::regclass, FIRING_OF(r.ev_enabled), r.rulename),
        format('ALTER TABLE %s ENABLE RULE %I', c.oid::regclass, r.rulename)] END) AS settings
FROM pg_rewrite r JOIN pg_class c ON c.oid = r.ev_class
WHERE r.oid >= 16384 AND r.ev_type <> '1' AND c.relpersistence <> 't';

-- Policies.
-- reads pg_policy
SELECT ARRAY[p.tableoid, p.oid]::int8[] AS key, 'attachment' AS class, p.polname AS name,
    'policy on ' || c.relname AS qualifier, c.oid::int8 AS holder,
    format('POLICY %I ON %s', p.polname, c.oid::regclass) AS target,
    concat(format('CREATE POLICY %I ON %s', p.polname, c.oid::regclass),
        CASE WHEN NOT p.polpermissive THEN ' AS RESTRICTIVE' END, ' FOR ',
        CASE p.polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE'
            WHEN 'd' THEN 'DELETE'
            ELSE 'ALL' END,
        ' TO ', (SELECT string_agg(CASE role WHEN 0 THEN 'PUBLIC' ELSE role::regrole::text END,
            ', ')
            FROM unnest(p.polroles) role),
        ' USING (' || pg_get_expr(p.polqual, c.oid) || ')',
        ' WITH CHECK (' || pg_get_expr(p.polwithcheck, c.oid) || ')') AS create
FROM pg_policy p JOIN pg_class c ON c.oid = p.polrelid
WHERE c.relpersistence <> 't';

-- Extended statistics.
-- reads pg_statistic_ext
SELECT ARRAY[s.tableoid, s.oid]::int8[] AS key, 'attachment' AS class, n.nspname AS schema,
    s.stxname AS name,
    'statistics' AS qualifier, s.stxrelid::int8 AS holder,
    format('STATISTICS %I.%I', n.nspname, s.stxname) AS target,
    pg_get_statisticsobjdef(s.oid) AS create, pg_get_userbyid(s.stxowner) AS owner,
    json_build_array(CASE WHEN s.stxstattarget >= 0 THEN ARRAY[
        format('ALTER STATISTICS %I.%I SET STATISTICS %s', n.nspname, s.stxname, s.stxstattarget),
        format('ALTER STATISTICS %I.%I SET STATISTICS -1', n.nspname, s.stxname)] END) AS settings
FROM pg_statistic_ext s JOIN pg_namespace n ON n.oid = s.stxnamespace
WHERE IS_LASTING(s.stxrelid);

-- A table's place in a publication.
-- reads pg_publication
SELECT ARRAY[r.tableoid, r.oid]::int8[] AS key, 'attachment' AS class,
    'in publication ' || p.pubname AS qualifier,
    r.prrelid::int8 AS holder, pg_get_userbyid(p.pubowner) AS owned_by,
    concat(format('ALTER PUBLICATION %I ADD TABLE ONLY %s', p.pubname, r.prrelid::regclass)
        , ' (' || (SELECT string_agg(quote_ident(attname), ', ' ORDER BY attnum) -- since 15
            FROM pg_attribute -- since 15
            WHERE attrelid = r.prrelid AND attnum = ANY (r.prattrs)) || ')' -- since 15
        , ' WHERE (' || pg_get_expr(r.prqual, r.prrelid) || ')' -- since 15
    ) AS create,
    format('ALTER PUBLICATION %I DROP TABLE ONLY %s', p.pubname, r.prrelid::regclass) AS drop
FROM pg_publication_rel r JOIN pg_publication p ON p.oid = r.prpubid;
