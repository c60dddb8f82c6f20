-- The user's triggers that would fire.
SELECT format('ALTER TABLE ONLY %s DISABLE TRIGGER %I', id, tgname),
    format('ALTER TABLE ONLY %s ENABLE %s TRIGGER %I', id,
        CASE tgenabled WHEN 'A' THEN 'ALWAYS' WHEN 'R' THEN 'REPLICA' END, tgname)
FROM edited JOIN pg_trigger ON tgrelid = id
WHERE tgfoid NOT IN (SELECT oid FROM pg_proc WHERE oid < 16384
        AND (proname ~ '^RI_FKey_' OR proname = 'unique_key_recheck'))
    AND (tgenabled = 'A' OR tgenabled = CASE WHEN is_replica THEN 'R' ELSE 'O' END::"char")
UNION ALL
-- The rules that would apply.
SELECT format('ALTER TABLE ONLY %s DISABLE RULE %I', id, rulename),
    format('ALTER TABLE ONLY %s ENABLE %s RULE %I', id,
        CASE ev_enabled WHEN 'A' THEN 'ALWAYS' WHEN 'R' THEN 'REPLICA' END, rulename)
FROM edited JOIN pg_rewrite ON ev_class = id
WHERE ev_enabled = 'A' OR ev_enabled = CASE WHEN is_replica THEN 'R' ELSE 'O' END::"char"
UNION ALL
-- The privileges that the owner has taken from itself.
SELECT format('GRANT %s ON %s TO %s', privilege, id, relowner::regrole),
    format('REVOKE %s ON %s FROM %s', privilege, id, relowner::regrole)
FROM edited JOIN pg_class c ON c.oid = id, unnest('{INSERT, UPDATE, DELETE}'::text[]) privilege
WHERE NOT has_table_privilege(c.oid, privilege)
UNION ALL
-- A published table refuses updates and deletes while nothing identifies its rows.
SELECT format('ALTER TABLE ONLY %s REPLICA IDENTITY FULL', id),
    format('ALTER TABLE ONLY %s REPLICA IDENTITY %s', id,
        CASE relreplident WHEN 'n' THEN 'NOTHING' ELSE 'DEFAULT' END)
FROM edited JOIN pg_class c ON c.oid = id
WHERE relreplident <> 'f' AND pg_get_replica_identity_index(id) IS NULL AND EXISTS (
    SELECT FROM pg_publication, pg_get_publication_tables(pubname) published
    WHERE (pubupdate OR pubdelete) AND (published.relid = c.oid
        OR published.relid IN (SELECT relid FROM pg_partition_ancestors(id))))
