readable AS (
    SELECT oid, relkind, CASE relkind WHEN 'p' THEN '' ELSE 'ONLY ' END || oid::regclass AS name
    FROM pg_class
    WHERE relkind IN ('r', 'p') AND oid >= 16384 AND has_schema_privilege(relnamespace, 'USAGE')
        AND has_table_privilege(oid, 'SELECT') AND NOT row_security_active(oid))
SELECT format('SELECT count(*) FROM %s WHERE NOT (%s)',
    CASE WHEN k.connoinherit THEN t.name ELSE t.oid::regclass::text END,
    pg_get_expr(k.conbin, k.conrelid))
FROM k JOIN readable t ON t.oid = k.conrelid WHERE k.contype = 'c'
UNION ALL
SELECT format('SELECT count(*) FROM (SELECT %I AS value FROM %s) stored WHERE NOT (%s)', a.attname,
    t.name,
    pg_get_expr(k.conbin, 0))
FROM k JOIN pg_attribute a ON a.atttypid = k.contypid AND NOT a.attisdropped
JOIN readable t ON t.oid = a.attrelid AND t.relkind = 'r' WHERE k.contype = 'c'
UNION ALL
SELECT format('SELECT count(*) FROM %s c WHERE %s AND NOT EXISTS (SELECT FROM %s p WHERE %s)',
    child.name, pairs.filled, parent.name, pairs.equal)
FROM k JOIN readable child ON child.oid = k.conrelid
JOIN readable parent ON parent.oid = k.confrelid
CROSS JOIN LATERAL (
    SELECT string_agg(format('num_nulls(c.%I) = 0', c.attname), ' AND ') AS filled,
        string_agg(format('p.%I OPERATOR(%s.%s) c.%I', p.attname, o.oprnamespace::regnamespace,
            o.oprname, c.attname)
            || CASE WHEN p.attcollation <> c.attcollation AND p.attcollation <> 0
                THEN ' COLLATE ' || p.attcollation::regcollation ELSE '' END, ' AND ') AS equal
    FROM unnest(k.conkey, k.confkey, k.conpfeqop) pair(own, other, operator)
    JOIN pg_attribute c ON c.attrelid = k.conrelid AND c.attnum = pair.own
    JOIN pg_attribute p ON p.attrelid = k.confrelid AND p.attnum = pair.other
    JOIN pg_operator o ON o.oid = pair.operator) pairs
WHERE k.contype = 'f' AND to_json(k)->>'conperiod' IS DISTINCT FROM 'true'
