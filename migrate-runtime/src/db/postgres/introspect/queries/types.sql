-- Schemas.
SELECT ARRAY[n.tableoid, n.oid]::int8[] AS key, 'schema' AS class, n.nspname AS name,
    format('SCHEMA %I', n.nspname) AS target, format('CREATE SCHEMA %I', n.nspname) AS create,
    pg_get_userbyid(n.nspowner) AS owner,
    nullif(n.nspacl::text, acldefault('n', n.nspowner)::text)::text[] AS acl
FROM pg_namespace n
WHERE n.nspname !~ '^pg_' AND n.nspname <> 'information_schema' AND STANDS_ALONE(n);

-- Extensions, in their present version where the server has it.
-- reads pg_extension
SELECT ARRAY[x.tableoid, x.oid]::int8[] AS key, 'extension' AS class, x.extname AS name,
    format('EXTENSION %I', x.extname) AS target, n.nspname AS home,
    pg_get_userbyid(x.extowner) AS owned_by,
    format('DO %L', format(
        'BEGIN IF EXISTS (SELECT FROM pg_catalog.pg_available_extension_versions '
        'WHERE name = %1$L AND version = %2$L) '
        'THEN CREATE EXTENSION IF NOT EXISTS %1$I SCHEMA %3$I VERSION %2$L; '
        'ELSE CREATE EXTENSION IF NOT EXISTS %1$I SCHEMA %3$I; END IF; END',
        x.extname, x.extversion, n.nspname)) AS create,
    -- Its members are no objects of the catalog. This digest only shows that one of them changed.
    (SELECT sum(hashtextextended(concat(d.classid, ' ', d.objid, ' ', CASE d.classid
        WHEN 'pg_proc'::regclass THEN (
            SELECT (proname, pronamespace, proowner, prosrc, provolatile, proparallel, prosecdef,
                proisstrict, proleakproof, procost, prorows, proconfig)::text
            FROM pg_proc WHERE oid = d.objid)
        WHEN 'pg_class'::regclass THEN (
            SELECT (relname, relnamespace, relowner, relrowsecurity, relforcerowsecurity,
                reloptions,
                ARRAY(SELECT i.relname FROM pg_index JOIN pg_class i ON i.oid = indexrelid
                    WHERE indrelid = d.objid ORDER BY 1),
                ARRAY(SELECT conname FROM pg_constraint WHERE conrelid = d.objid ORDER BY 1),
                ARRAY(SELECT polname FROM pg_policy WHERE polrelid = d.objid ORDER BY 1),
                ARRAY(SELECT tgname FROM pg_trigger
                    WHERE tgrelid = d.objid AND NOT tgisinternal ORDER BY 1))::text
            FROM pg_class WHERE oid = d.objid)
        WHEN 'pg_type'::regclass THEN (
            SELECT (typname, typnamespace, typowner)::text FROM pg_type WHERE oid = d.objid)
        WHEN 'pg_ts_dict'::regclass THEN (SELECT t::text FROM pg_ts_dict t WHERE oid = d.objid)
    END), 0))::text
    FROM pg_depend d
    WHERE d.refclassid = x.tableoid AND d.refobjid = x.oid AND d.deptype = 'e') AS members_digest
FROM pg_extension x JOIN pg_namespace n ON n.oid = x.extnamespace
WHERE x.extname <> 'plpgsql';

-- Enums, domains, ranges and types written in C.
-- reads pg_type
SELECT ARRAY[t.tableoid, t.oid]::int8[] AS key, n.nspname AS schema, t.typname AS name, q.target,
    CASE t.typtype WHEN 'e' THEN 'enum' ELSE 'type' END AS class,
    t.typtype = 'b' AS uncapturable,
    CASE t.typtype
        WHEN 'e' THEN format('CREATE %s AS ENUM (%s)', q.target,
            (SELECT string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder) FROM pg_enum
                WHERE enumtypid = t.oid))
        WHEN 'd' THEN concat('CREATE ', q.target, ' AS ', format_type(t.typbasetype, t.typtypmod),
            (SELECT ' COLLATE ' || t.typcollation::regcollation FROM pg_type
            WHERE oid = t.typbasetype AND typcollation <> t.typcollation))
        WHEN 'r' THEN (
            SELECT concat('CREATE ', q.target, ' AS RANGE (subtype = ',
                format_type(r.rngsubtype, NULL),
                ', multirange_type_name = ', format_type(r.rngmultitypid, NULL), -- since 14
                (SELECT format(', subtype_opclass = %s.%I', opcnamespace::regnamespace, opcname)
                    FROM pg_opclass
                WHERE oid = r.rngsubopc AND NOT opcdefault),
                (SELECT ', collation = ' || r.rngcollation::regcollation FROM pg_type
                WHERE oid = r.rngsubtype AND typcollation <> r.rngcollation),
                ', canonical = ' || FUNCTION_OF(r.rngcanonical),
                ', subtype_diff = ' || FUNCTION_OF(r.rngsubdiff), ')')
            FROM pg_range r WHERE r.rngtypid = t.oid)
        ELSE 'CREATE ' || q.target
    END AS create,
    CASE WHEN t.typtype = 'e' THEN (
        SELECT json_agg(json_build_array(oid::int8, enumlabel) ORDER BY enumsortorder) FROM pg_enum
            WHERE enumtypid = t.oid)
    END AS labels,
    pg_get_userbyid(t.typowner) AS owner,
    nullif(t.typacl::text, acldefault('T', t.typowner)::text)::text[] AS acl,
    CASE WHEN t.typtype = 'd' THEN json_build_array(
        CASE WHEN t.typdefaultbin IS NOT NULL THEN ARRAY[
            format('ALTER %s SET DEFAULT %s', q.target, pg_get_expr(t.typdefaultbin, 0)),
            format('ALTER %s DROP DEFAULT', q.target)] END,
        CASE WHEN t.typnotnull THEN ARRAY[
            format('ALTER %s SET NOT NULL', q.target), -- before 17
            coalesce((SELECT format('ALTER %s ADD CONSTRAINT %I NOT NULL', q.target, -- since 17
                conname) -- since 17
                FROM pg_constraint WHERE contypid = t.oid AND contype = 'n' LIMIT 1), -- since 17
                format('ALTER %s SET NOT NULL', q.target)), -- since 17
            format('ALTER %s DROP NOT NULL', q.target)] END)
    END AS settings
FROM pg_type t
JOIN pg_namespace n ON n.oid = t.typnamespace
CROSS JOIN LATERAL (
    SELECT format('%s %I.%I', CASE t.typtype WHEN 'd' THEN 'DOMAIN' ELSE 'TYPE' END, n.nspname,
        t.typname) AS target) q
WHERE t.oid >= 16384 AND t.typtype IN ('e', 'd', 'r', 'b', 'p') AND IS_USERS(n) AND STANDS_ALONE(t);

-- Domains' checks.
-- reads pg_constraint.contypid
SELECT ARRAY[k.tableoid, k.oid]::int8[] AS key, 'domain-check' AS class, n.nspname AS schema,
    k.conname AS name,
    'constraint on domain ' || t.typname AS qualifier, NOT k.convalidated AS unchecked,
    -- The server cannot check the values of a domain that is inside an array or another type.
    CASE WHEN NOT EXISTS (
        SELECT FROM pg_depend d LEFT JOIN pg_class c ON c.tableoid = d.classid AND c.oid = d.objid
        WHERE d.refclassid = t.tableoid AND d.refobjid IN (t.oid, t.typarray) AND d.deptype = 'n'
            AND (d.refobjid = t.typarray OR d.classid = t.tableoid OR c.relkind = 'c')
    ) THEN json_build_object('unstable', IS_UNSTABLE(k.conbin), 'follows_rows', EXISTS (
        SELECT FROM pg_depend
        WHERE classid = k.tableoid AND objid = k.oid AND refclassid = 'pg_proc'::regclass))
    ELSE '{}' END AS facts,
    ARRAY[t.tableoid, t.oid]::int8[] AS parent, format('CONSTRAINT %I ON DOMAIN %s', k.conname,
        t.oid::regtype) AS target,
    format('ALTER DOMAIN %s ADD CONSTRAINT %I %s', t.oid::regtype, k.conname,
        pg_get_constraintdef(k.oid)) AS create,
    format('ALTER DOMAIN %s DROP CONSTRAINT %I', t.oid::regtype, k.conname) AS drop
FROM pg_constraint k JOIN pg_type t ON t.oid = k.contypid
JOIN pg_namespace n ON n.oid = t.typnamespace
WHERE k.contypid >= 16384 AND k.contype = 'c' AND IS_USERS(n) AND STANDS_ALONE(t);

-- Functions, procedures and aggregates.
-- reads pg_proc
SELECT ARRAY[p.tableoid, p.oid]::int8[] AS key, 'routine' AS class, n.nspname AS schema,
    p.proname AS name,
    oidvectortypes(p.proargtypes) AS qualifier, 'ROUTINE ' || p.oid::regprocedure AS target,
    concat(p.prokind, pg_get_function_arguments(p.oid), pg_get_function_result(p.oid)) AS shape,
    concat(p.prosrc
        , pg_get_function_sqlbody(p.oid) -- since 14
    ) AS body,
    CASE WHEN p.prokind <> 'a' THEN pg_get_functiondef(p.oid) ELSE (
        SELECT concat(format('CREATE OR REPLACE AGGREGATE %I.%I', n.nspname, p.proname),
            '(', coalesce(nullif(pg_get_function_arguments(p.oid), ''), '*'), ') (',
            'SFUNC = ', FUNCTION_OF(a.aggtransfn), ', STYPE = ', format_type(a.aggtranstype, NULL),
            ', SSPACE = ' || nullif(a.aggtransspace, 0),
            ', INITCOND = ' || quote_literal(a.agginitval),
            ', FINALFUNC = ' || FUNCTION_OF(a.aggfinalfn),
            CASE WHEN a.aggfinalextra THEN ', FINALFUNC_EXTRA' END,
            ', FINALFUNC_MODIFY = ',
            CASE a.aggfinalmodify WHEN 'r' THEN 'READ_ONLY' WHEN 's' THEN 'SHAREABLE'
                ELSE 'READ_WRITE' END,
            ', COMBINEFUNC = ' || FUNCTION_OF(a.aggcombinefn),
            ', SERIALFUNC = ' || FUNCTION_OF(a.aggserialfn),
            ', DESERIALFUNC = ' || FUNCTION_OF(a.aggdeserialfn),
            ', MSFUNC = ' || FUNCTION_OF(a.aggmtransfn),
            ', MINVFUNC = ' || FUNCTION_OF(a.aggminvtransfn),
            ', MSTYPE = ' || format_type(nullif(a.aggmtranstype,
                0), NULL),
            ', MSSPACE = ' || nullif(a.aggmtransspace, 0),
            ', MINITCOND = ' || quote_literal(a.aggminitval),
            ', MFINALFUNC = ' || FUNCTION_OF(a.aggmfinalfn),
            CASE WHEN a.aggmfinalextra THEN ', MFINALFUNC_EXTRA' END,
            ', MFINALFUNC_MODIFY = ',
            CASE a.aggmfinalmodify WHEN 'r' THEN 'READ_ONLY' WHEN 's' THEN 'SHAREABLE'
                ELSE 'READ_WRITE' END,
            ', SORTOP = ' || OPERATOR_OF(a.aggsortop),
            CASE WHEN a.aggkind = 'h' THEN ', HYPOTHETICAL' END,
            ', PARALLEL = ', CASE p.proparallel WHEN 's' THEN 'SAFE' WHEN 'r' THEN 'RESTRICTED'
                ELSE 'UNSAFE' END, ')')
        FROM pg_aggregate a WHERE a.aggfnoid = p.oid)
    END AS create,
    pg_get_userbyid(p.proowner) AS owner,
    nullif(p.proacl::text, acldefault('f', p.proowner)::text)::text[] AS acl
FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
WHERE p.oid >= 16384 AND IS_USERS(n) AND STANDS_ALONE(p);

-- Operators.
-- reads pg_operator
SELECT ARRAY[o.tableoid, o.oid]::int8[] AS key, 'support' AS class, n.nspname AS schema,
    o.oprname AS name,
    'operator ' || o.oid::regoperator AS qualifier, 'OPERATOR ' || o.oid::regoperator AS target,
    (SELECT CASE provolatile WHEN 'v' THEN o.oprcode::text ELSE '' END FROM pg_proc
        WHERE oid = o.oprcode) AS body,
    concat(format('CREATE OPERATOR %I.%s (FUNCTION = ', n.nspname, o.oprname),
        FUNCTION_OF(o.oprcode),
        ', LEFTARG = ' || format_type(nullif(o.oprleft, 0), NULL),
        ', RIGHTARG = ' || format_type(nullif(o.oprright,
            0), NULL),
        ', COMMUTATOR = ' || OPERATOR_OF(o.oprcom), ', NEGATOR = ' || OPERATOR_OF(o.oprnegate),
        ', RESTRICT = ' || FUNCTION_OF(o.oprrest), ', JOIN = ' || FUNCTION_OF(o.oprjoin),
        CASE WHEN o.oprcanhash THEN ', HASHES' END, CASE WHEN o.oprcanmerge THEN ', MERGES' END,
        ')') AS create,
    pg_get_userbyid(o.oprowner) AS owner
FROM pg_operator o JOIN pg_namespace n ON n.oid = o.oprnamespace
WHERE o.oid >= 16384 AND o.oprcode <> 0 AND IS_USERS(n) AND STANDS_ALONE(o);

-- Operator families and classes, each with the members that are its own.
-- reads pg_opfamily pg_opclass
SELECT ARRAY[f.tableoid, f.oid]::int8[] AS key, 'support' AS class, n.nspname AS schema, f.name,
    lower(f.word) || ' for ' || m.amname AS qualifier, q.target, pg_get_userbyid(f.owner) AS owner,
    CASE WHEN f.family IS NULL
        THEN concat('CREATE ', q.target, '; ALTER ' || q.target || ' ADD ' || members.list)
        ELSE concat(format('CREATE OPERATOR CLASS %I.%I', n.nspname, f.name), CASE WHEN f.is_default
            THEN ' DEFAULT' END,
            ' FOR TYPE ', format_type(f.type, NULL), ' USING ', quote_ident(m.amname), ' FAMILY ',
            FAMILY_OF(f.family),
            ' AS ', concat_ws(', ', members.list, 'STORAGE ' || format_type(
                coalesce(nullif(f.storage, 0), CASE WHEN members.list IS NULL THEN f.type END),
                NULL)))
    END AS create
FROM (
    SELECT tableoid, oid, 'OPERATOR FAMILY', opfname, opfnamespace, opfmethod, opfowner, NULL, NULL,
        NULL, NULL
        FROM pg_opfamily
    UNION ALL
    SELECT tableoid, oid, 'OPERATOR CLASS', opcname, opcnamespace, opcmethod, opcowner, opcfamily,
        opcintype,
        opckeytype,
        opcdefault FROM pg_opclass
) f(tableoid, oid, word, name, namespace, method, owner, family, type, storage, is_default)
JOIN pg_namespace n ON n.oid = f.namespace
JOIN pg_am m ON m.oid = f.method
CROSS JOIN LATERAL (SELECT format('%s %I.%I USING %I', f.word, n.nspname, f.name,
    m.amname) AS target) q
CROSS JOIN LATERAL (
    SELECT string_agg(member, ', ' ORDER BY member) AS list
    FROM pg_depend d CROSS JOIN LATERAL (
        SELECT concat('OPERATOR ', amopstrategy, ' ', amopopr::regoperator, ' FOR ORDER BY '
            || FAMILY_OF(amopsortfamily))
        FROM pg_amop WHERE tableoid = d.classid AND oid = d.objid
        UNION ALL
        SELECT format('FUNCTION %s (%s, %s) %s', amprocnum, amproclefttype::regtype,
            amprocrighttype::regtype,
            amproc::regprocedure)
        FROM pg_amproc WHERE tableoid = d.classid AND oid = d.objid) listed(member)
    WHERE d.refclassid = f.tableoid AND d.refobjid = f.oid AND d.deptype IN ('a', 'i')) members
WHERE f.oid >= 16384 AND STANDS_ALONE(f);

-- Casts.
-- reads pg_cast
SELECT ARRAY[c.tableoid, c.oid]::int8[] AS key, 'support' AS class, q.pair AS name,
    'cast' AS qualifier,
    'CAST (' || q.pair || ')' AS target,
    (SELECT pg_get_userbyid(typowner) FROM pg_type WHERE oid IN (c.castsource, c.casttarget)
        ORDER BY pg_has_role(typowner, 'USAGE') DESC LIMIT 1) AS owned_by,
    concat('CREATE CAST (', q.pair, ') ',
        CASE c.castmethod WHEN 'b' THEN 'WITHOUT FUNCTION' WHEN 'i' THEN 'WITH INOUT'
            ELSE 'WITH FUNCTION ' || c.castfunc::regprocedure END,
        CASE c.castcontext WHEN 'a' THEN ' AS ASSIGNMENT'
            WHEN 'i' THEN ' AS IMPLICIT' END) AS create
FROM pg_cast c CROSS JOIN LATERAL (SELECT c.castsource::regtype || ' AS '
    || c.casttarget::regtype AS pair) q
WHERE c.oid >= 16384 AND STANDS_ALONE(c);

-- Collations.
-- reads pg_collation
SELECT ARRAY[c.tableoid, c.oid]::int8[] AS key, 'foundation' AS class, n.nspname AS schema,
    c.collname AS name,
    'collation' AS qualifier, format('COLLATION %I.%I', n.nspname, c.collname) AS target,
    concat(format('CREATE COLLATION %I.%I (provider = ', n.nspname, c.collname),
        CASE c.collprovider WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END,
        CASE WHEN c.collprovider = 'c'
            THEN format(', lc_collate = %L, lc_ctype = %L', c.collcollate, c.collctype)
            ELSE ', locale = '
                || quote_literal(coalesce(j.fields->>'colllocale', j.fields->>'colliculocale',
                c.collcollate))
        END,
        ', rules = ' || quote_literal(j.fields->>'collicurules'),
        CASE WHEN NOT c.collisdeterministic THEN ', deterministic = false' END, ')') AS create,
    pg_get_userbyid(c.collowner) AS owner
FROM pg_collation c JOIN pg_namespace n ON n.oid = c.collnamespace
CROSS JOIN LATERAL (SELECT to_json(c) AS fields) j
WHERE c.oid >= 16384 AND IS_USERS(n) AND n.nspname <> 'pg_catalog' AND STANDS_ALONE(c);

-- Text search dictionaries.
-- reads pg_ts_dict
SELECT ARRAY[d.tableoid, d.oid]::int8[] AS key, 'support' AS class, n.nspname AS schema,
    d.dictname AS name,
    'text search dictionary' AS qualifier,
    format('TEXT SEARCH DICTIONARY %I.%I', n.nspname, d.dictname) AS target,
    concat(format('CREATE TEXT SEARCH DICTIONARY %I.%I (TEMPLATE = ', n.nspname, d.dictname),
        (SELECT format('%s.%I', tmplnamespace::regnamespace, tmplname) FROM pg_ts_template
            WHERE oid = d.dicttemplate),
        ', ' || d.dictinitoption, ')') AS create,
    pg_get_userbyid(d.dictowner) AS owner
FROM pg_ts_dict d JOIN pg_namespace n ON n.oid = d.dictnamespace
WHERE d.oid >= 16384 AND IS_USERS(n) AND STANDS_ALONE(d);

-- Text search configurations.
-- reads pg_ts_config
SELECT ARRAY[c.tableoid, c.oid]::int8[] AS key, 'support' AS class, n.nspname AS schema,
    c.cfgname AS name,
    'text search configuration' AS qualifier, q.target,
    format('CREATE %s (PARSER = %s)', q.target,
        (SELECT format('%s.%I', prsnamespace::regnamespace, prsname) FROM pg_ts_parser
            WHERE oid = c.cfgparser)) AS create,
    pg_get_userbyid(c.cfgowner) AS owner,
    (SELECT json_agg(ARRAY[format('ALTER %s ADD MAPPING FOR %I WITH %s', q.target, t.alias,
        m.dictionaries),
        format('ALTER %s DROP MAPPING FOR %I', q.target, t.alias)] ORDER BY t.tokid)
    FROM ts_token_type(c.cfgparser) t JOIN (
        SELECT maptokentype,
            string_agg(mapdict::regdictionary::text, ', ' ORDER BY mapseqno) AS dictionaries
        FROM pg_ts_config_map WHERE mapcfg = c.oid GROUP BY 1) m
            ON m.maptokentype = t.tokid) AS settings
FROM pg_ts_config c JOIN pg_namespace n ON n.oid = c.cfgnamespace
CROSS JOIN LATERAL (SELECT format('TEXT SEARCH CONFIGURATION %I.%I', n.nspname,
    c.cfgname) AS target) q
WHERE c.oid >= 16384 AND IS_USERS(n) AND STANDS_ALONE(c);
