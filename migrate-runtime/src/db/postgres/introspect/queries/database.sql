-- `ALTER DATABASE … SET`, written so that it fits a database of any name.
SELECT ARRAY['pg_database'::regclass::oid, 0]::int8[] AS key, 'database' AS class, '' AS name,
    '' AS create, '' AS drop,
    (SELECT pg_get_userbyid(datdba) FROM pg_database
        WHERE datname = current_database()) AS owned_by,
    (SELECT json_agg(ARRAY(
        SELECT format('DO %L',
            format('BEGIN EXECUTE pg_catalog.format(%L, pg_catalog.current_database(), %L); '
            'EXCEPTION WHEN insufficient_privilege THEN RAISE WARNING %L, SQLERRM; END',
            'ALTER DATABASE %I %s',
                action, '%'))
        FROM unnest(ARRAY[
            format('SET %I TO %s', s.option_name, CASE
                WHEN s.option_name ~ '^(search_path|temp_tablespaces|.*_preload_libraries)$'
                    THEN coalesce((
                    SELECT string_agg(quote_literal(coalesce(replace(item[1], '""', '"'), item[2])),
                        ', ')
                    FROM regexp_matches(s.option_value, '"((?:[^"]|"")*)"|([^,\s]+)', 'g') item),
                        '''''')
                ELSE quote_literal(s.option_value) END),
            format('RESET %I', s.option_name)]) action
    ) ORDER BY s.option_name)
    FROM pg_db_role_setting r CROSS JOIN LATERAL pg_options_to_table(r.setconfig) s
    WHERE r.setrole = 0 AND r.setdatabase = (SELECT oid FROM pg_database
        WHERE datname = current_database())) AS settings;

-- What a later server may hold that this reader has no query for.
-- reads pg_class pg_type
SELECT ARRAY[o.classid, o.objid]::int8[] AS key, 'support' AS class, i.identity AS name,
    i.type || ' of a kind that this release does not know' AS qualifier,
    upper(i.type) || ' ' || i.identity AS target,
    '' AS create, true AS uncapturable
FROM (
    SELECT tableoid, oid FROM pg_class WHERE oid >= 16384 AND relpersistence <> 't'
        AND relkind NOT IN ('r', 'i', 'S', 't', 'v', 'm', 'c', 'f', 'p', 'I')
    UNION SELECT tableoid, oid FROM pg_constraint
        WHERE oid >= 16384 AND contype NOT IN ('c', 'f', 'n', 'p', 'u', 't', 'x')
    UNION SELECT classid, objid FROM pg_depend WHERE objid >= 16384 AND classid NOT IN (
        SELECT oid FROM pg_class WHERE relnamespace = 'pg_catalog'::regnamespace
        AND relname = ANY ('{
            pg_am, pg_amop, pg_amproc, pg_attrdef, pg_cast, pg_class, pg_collation,
            pg_constraint, pg_conversion, pg_default_acl, pg_event_trigger, pg_extension,
            pg_foreign_data_wrapper, pg_foreign_server, pg_language, pg_largeobject,
            pg_namespace, pg_opclass, pg_operator, pg_opfamily, pg_policy, pg_proc,
            pg_publication, pg_publication_namespace, pg_publication_rel, pg_rewrite,
            pg_statistic_ext, pg_subscription, pg_transform, pg_trigger, pg_ts_config,
            pg_ts_dict, pg_ts_parser, pg_ts_template, pg_type, pg_user_mapping}'))
) o(classid, objid) CROSS JOIN LATERAL pg_identify_object(o.classid, o.objid, 0) i;

-- Default privileges.
-- reads pg_default_acl
SELECT ARRAY[d.tableoid, d.oid]::int8[] AS key, 'default-privileges' AS class, n.nspname AS schema,
    pg_get_userbyid(d.defaclrole) AS name, 'default privileges on ' || lower(k.word) AS qualifier,
    k.word AS target,
    concat('ALTER DEFAULT PRIVILEGES FOR ROLE ', d.defaclrole::regrole,
        ' IN SCHEMA ' || quote_ident(n.nspname),
        ' ') AS create,
    pg_get_userbyid(d.defaclrole) AS owner, d.defaclacl::text[] AS acl,
    CASE WHEN n.oid IS NULL THEN acldefault(k.default_kind::"char", d.defaclrole)::text[]
        ELSE '{}' END AS stock_acl
FROM pg_default_acl d
JOIN (VALUES ('r', 'r', 'TABLES'), ('S', 's', 'SEQUENCES'), ('f', 'f', 'FUNCTIONS'),
    ('T', 'T', 'TYPES'),
    ('n', 'n', 'SCHEMAS'), ('L', 'L', 'LARGE OBJECTS')) k(kind, default_kind, word)
        ON k.kind::"char" = d.defaclobjtype
LEFT JOIN pg_namespace n ON n.oid = d.defaclnamespace;

-- Privileges on the server's and extensions' own objects, where they are not those they came with.
SELECT ARRAY['pg_init_privs'::regclass::oid, o.oid]::int8[] AS key, 'privileges' AS class,
    n.nspname AS schema, o.name,
    'privileges on ' || lower(o.word) || ' '
        || (pg_identify_object(o.tableoid, o.oid, 0)).identity AS qualifier,
    o.word || ' ' || (pg_identify_object(o.tableoid, o.oid, 0)).identity AS target, '' AS create,
    json_build_array(ARRAY[o.tableoid, o.oid]::int8[]) AS needs, o.oid < 16384 AS built_in,
    pg_get_userbyid(o.owner) AS owner, o.acl::text[] AS acl, s.acl::text[] AS stock_acl
FROM (
    SELECT tableoid, oid, proname, pronamespace, proowner, proacl, 'f', 'ROUTINE' FROM pg_proc
    WHERE proacl IS NOT NULL
    UNION ALL
    SELECT tableoid, oid, relname, relnamespace, relowner, relacl,
        CASE relkind WHEN 'S' THEN 's' ELSE 'r' END,
        CASE relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END FROM pg_class
            WHERE relacl IS NOT NULL
    UNION ALL
    SELECT tableoid, oid, typname, typnamespace, typowner, typacl, 'T', 'TYPE' FROM pg_type
    WHERE typacl IS NOT NULL
    UNION ALL
    SELECT tableoid, oid, nspname, oid, nspowner, nspacl, 'n', 'SCHEMA' FROM pg_namespace
    WHERE nspacl IS NOT NULL
    UNION ALL
    SELECT tableoid, oid, fdwname, 11, fdwowner, fdwacl, 'F', 'FOREIGN DATA WRAPPER'
    FROM pg_foreign_data_wrapper
    WHERE fdwacl IS NOT NULL
) o(tableoid, oid, name, namespace, owner, acl, kind, word)
JOIN pg_namespace n ON n.oid = o.namespace
LEFT JOIN pg_init_privs i ON i.objoid = o.oid AND i.classoid = o.tableoid AND i.objsubid = 0
CROSS JOIN LATERAL (SELECT coalesce(i.initprivs, acldefault(o.kind::"char", o.owner)) AS acl) s
WHERE NOT (o.acl @> s.acl AND s.acl @> o.acl) AND CASE
    WHEN o.oid < 16384 THEN n.nspname = 'pg_catalog'
    ELSE EXISTS (SELECT FROM pg_depend
        WHERE classid = o.tableoid AND objid = o.oid AND deptype = 'e' OFFSET 0) END;

-- Foreign data wrappers.
-- reads pg_foreign_data_wrapper
SELECT ARRAY[w.tableoid, w.oid]::int8[] AS key, 'support' AS class, w.fdwname AS name,
    'foreign data wrapper' AS qualifier,
    format('FOREIGN DATA WRAPPER %I', w.fdwname) AS target,
    concat(format('CREATE FOREIGN DATA WRAPPER %I', w.fdwname),
        ' HANDLER ' || FUNCTION_OF(w.fdwhandler),
        ' VALIDATOR ' || FUNCTION_OF(w.fdwvalidator),
        ' OPTIONS (' || OPTIONS_OF(w.fdwoptions, ' ') || ')') AS create,
    pg_get_userbyid(w.fdwowner) AS owner,
    nullif(w.fdwacl::text, acldefault('F', w.fdwowner)::text)::text[] AS acl
FROM pg_foreign_data_wrapper w WHERE STANDS_ALONE(w);

-- Foreign servers.
-- reads pg_foreign_server
SELECT ARRAY[s.tableoid, s.oid]::int8[] AS key, 'support' AS class, s.srvname AS name,
    'server' AS qualifier,
    format('SERVER %I', s.srvname) AS target,
    concat(format('CREATE SERVER %I', s.srvname), ' TYPE ' || quote_literal(s.srvtype), ' VERSION '
        || quote_literal(s.srvversion),
        ' FOREIGN DATA WRAPPER ', (SELECT quote_ident(fdwname) FROM pg_foreign_data_wrapper
            WHERE oid = s.srvfdw)) AS create,
    (SELECT json_agg(ARRAY[format('ALTER SERVER %I OPTIONS (ADD %I %L)', s.srvname, option_name,
        option_value),
        format('ALTER SERVER %I OPTIONS (DROP %I)', s.srvname, option_name)] ORDER BY option_name)
    FROM pg_options_to_table(s.srvoptions) WHERE option_name !~* 'password|secret') AS settings,
    EXISTS (SELECT FROM pg_options_to_table(s.srvoptions)
        WHERE option_name ~* 'password|secret') AS uncapturable,
    pg_get_userbyid(s.srvowner) AS owner,
    nullif(s.srvacl::text, acldefault('S', s.srvowner)::text)::text[] AS acl
FROM pg_foreign_server s WHERE STANDS_ALONE(s);

-- User mappings. No password is ever stored, and another role's options are hidden.
-- reads pg_foreign_server
SELECT ARRAY['pg_user_mapping'::regclass::oid, m.umid]::int8[] AS key, 'support' AS class,
    m.srvname AS name,
    'user mapping for ' || m.usename AS qualifier, q.target, q.secret AS uncapturable,
    CASE WHEN m.usename = current_user THEN m.usename ELSE (
        SELECT pg_get_userbyid(srvowner) FROM pg_foreign_server WHERE oid = m.srvid) END AS owned_by,
    concat('CREATE ', q.target,
        CASE WHEN NOT q.secret THEN ' OPTIONS (' || OPTIONS_OF(m.umoptions, ' ')
        || ')' END) AS create
FROM pg_user_mappings m CROSS JOIN LATERAL (
    SELECT format('USER MAPPING FOR %s SERVER %I',
        CASE m.umuser WHEN 0 THEN 'PUBLIC' ELSE quote_ident(m.usename) END,
        m.srvname) AS target,
    CASE WHEN m.umoptions IS NULL THEN m.usename <> current_user
        AND current_setting('is_superuser') = 'off'
        ELSE EXISTS (SELECT FROM pg_options_to_table(m.umoptions)
            WHERE option_name ~* 'password|secret') END AS secret) q;

-- Publications.
-- reads pg_publication
SELECT ARRAY[p.tableoid, p.oid]::int8[] AS key, 'support' AS class, p.pubname AS name,
    'publication' AS qualifier,
    format('PUBLICATION %I', p.pubname) AS target, pg_get_userbyid(p.pubowner) AS owner,
    concat(format('CREATE PUBLICATION %I', p.pubname),
        CASE WHEN p.puballtables THEN ' FOR ALL TABLES' END,
        ' WITH (publish = ', quote_literal(concat_ws(', ', CASE WHEN p.pubinsert THEN 'insert' END,
            CASE WHEN p.pubupdate THEN 'update' END, CASE WHEN p.pubdelete THEN 'delete' END,
            CASE WHEN p.pubtruncate THEN 'truncate' END)),
        CASE WHEN p.pubgencols = 's' THEN ', publish_generated_columns = stored' END, -- since 18
        ', publish_via_partition_root = ', p.pubviaroot::text, ')') AS create
FROM pg_publication p;

-- A schema's place in a publication.
-- reads pg_publication
SELECT ARRAY[s.tableoid, s.oid]::int8[] AS key, 'attachment' AS class, -- since 15
    p.pubname AS name, pg_get_userbyid(p.pubowner) AS owned_by, -- since 15
    'publishes schema ' || s.pnnspid::regnamespace AS qualifier, -- since 15
    format('ALTER PUBLICATION %I ADD TABLES IN SCHEMA %s', p.pubname, -- since 15
        s.pnnspid::regnamespace) AS create, -- since 15
    format('ALTER PUBLICATION %I DROP TABLES IN SCHEMA %s', p.pubname, -- since 15
        s.pnnspid::regnamespace) AS drop -- since 15
FROM pg_publication_namespace s JOIN pg_publication p ON p.oid = s.pnpubid; -- since 15

-- Event triggers.
-- reads pg_event_trigger
SELECT ARRAY[e.tableoid, e.oid]::int8[] AS key, 'event-trigger' AS class, e.evtname AS name,
    'event trigger' AS qualifier,
    format('EVENT TRIGGER %I', e.evtname) AS target, pg_get_userbyid(e.evtowner) AS owner,
    concat(format('CREATE EVENT TRIGGER %I ON %I', e.evtname, e.evtevent),
        ' WHEN TAG IN (' || (SELECT string_agg(quote_literal(tag), ', ') FROM unnest(e.evttags) tag)
            || ')',
        ' EXECUTE FUNCTION ', FUNCTION_OF(e.evtfoid), '()') AS create,
    json_build_array(CASE WHEN e.evtenabled <> 'O' THEN ARRAY[
        format('ALTER EVENT TRIGGER %I %s', e.evtname, FIRING_OF(e.evtenabled)),
        format('ALTER EVENT TRIGGER %I ENABLE', e.evtname)] END) AS settings
FROM pg_event_trigger e WHERE STANDS_ALONE(e);

-- What no backup holds. It is listed so that it can be named, and dropped again if a run made it.
-- reads pg_language pg_am pg_transform pg_conversion pg_ts_parser pg_ts_template
SELECT ARRAY[o.tableoid, o.oid]::int8[] AS key, 'support' AS class, i.identity AS name,
    i.type AS qualifier,
    upper(i.type) || ' ' || i.identity AS target, '' AS create, true AS uncapturable,
    pg_get_userbyid(o.owner) AS owned_by
FROM (
    SELECT tableoid, oid, lanowner AS owner FROM pg_language
    UNION ALL SELECT tableoid, oid, conowner FROM pg_conversion
    -- Only a superuser, such as the server's first, can make or drop the others.
    UNION ALL SELECT tableoid, oid, 10 FROM pg_am
    UNION ALL SELECT tableoid, oid, 10 FROM pg_transform
    UNION ALL SELECT tableoid, oid, 10 FROM pg_ts_parser
    UNION ALL SELECT tableoid, oid, 10 FROM pg_ts_template
) o CROSS JOIN LATERAL pg_identify_object(o.tableoid, o.oid, 0) i
WHERE o.oid >= 16384 AND STANDS_ALONE(o);

-- Subscriptions, which hold a password and a position in another server's log.
SELECT ARRAY['pg_subscription'::regclass::oid, 0]::int8[] AS key, 'support' AS class,
    s.subname AS name, pg_get_userbyid(s.subowner) AS owned_by,
    'subscription' AS qualifier, format('SUBSCRIPTION %I', s.subname) AS target, '' AS create,
    true AS uncapturable
FROM pg_subscription s
WHERE s.subdbid = (SELECT oid FROM pg_database WHERE datname = current_database());
