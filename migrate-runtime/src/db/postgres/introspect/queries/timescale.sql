-- What TimescaleDB knows of the database. Only its documented views are read, since its own tables
-- change by version.
SELECT 'timescale', json_build_object(
    'hypertables', ARRAY(
        SELECT json_build_object('id', t.id::oid::int8, 'dimensions', d.statements, 'settings',
            d.intervals
                || CASE WHEN h.compression_enabled THEN
                    jsonb_build_array(ARRAY['',
                        format('ALTER TABLE %s SET (timescaledb.compress = false)', t.id)])
                ELSE '[]' END,
            'chunks', ARRAY(
                SELECT inhrelid::int8 FROM pg_inherits WHERE inhparent = t.id ORDER BY 1))
        FROM timescaledb_information.hypertables h
        JOIN pg_namespace n ON n.nspname = h.hypertable_schema
        JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = h.hypertable_name
        CROSS JOIN LATERAL (SELECT c.oid::regclass AS id) t
        CROSS JOIN LATERAL (
            -- The real intervals are settings, because they can be changed in place.
            SELECT json_agg(CASE
                    WHEN dimension_number = 1
                        THEN format('SELECT %s.create_hypertable(%L, %L::name, '
                        'chunk_time_interval => %s, create_default_indexes => false)', x.home, t.id,
                        column_name, i.stand_in)
                    WHEN num_partitions IS NULL THEN format('SELECT %s.add_dimension(%L, %L::name, '
                        'chunk_time_interval => %s)', x.home, t.id, column_name, i.stand_in)
                    ELSE format('SELECT %s.add_dimension(%L, %L::name, number_partitions => 1)',
                        x.home, t.id, column_name)
                END ORDER BY dimension_number) AS statements,
                jsonb_agg(ARRAY[CASE
                    WHEN num_partitions IS NULL THEN
                        format('SELECT %s.set_chunk_time_interval(%L, %s, %L)', x.home, t.id, i.own,
                            column_name)
                    ELSE format('SELECT %s.set_number_partitions(%L, %s, %L)', x.home, t.id,
                        num_partitions, column_name)
                END, ''] ORDER BY dimension_number) AS intervals
            FROM timescaledb_information.dimensions CROSS JOIN LATERAL (
                SELECT CASE WHEN time_interval IS NULL THEN '1'
                    ELSE 'interval ' || quote_literal('1 day') END AS stand_in,
                    coalesce('interval ' || quote_literal(time_interval),
                        integer_interval::text) AS own) i
            WHERE hypertable_schema = h.hypertable_schema
                AND hypertable_name = h.hypertable_name) d),
    'aggregates', ARRAY(
        SELECT json_build_object('id', c.oid::int8, 'target',
            'MATERIALIZED VIEW ' || c.oid::regclass,
            'query', a.view_definition, 'source', (
                SELECT s.oid::int8 FROM pg_class s JOIN pg_namespace sn ON sn.oid = s.relnamespace
                WHERE sn.nspname = a.hypertable_schema AND s.relname = a.hypertable_name))
        FROM timescaledb_information.continuous_aggregates a
        JOIN pg_namespace n ON n.nspname = a.view_schema
        JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = a.view_name),
    'jobs', ARRAY(
        SELECT json_build_object('key', ARRAY[0, job_id], 'name', job_id::text, 'qualifier',
            'TimescaleDB job',
            'drop', format('SELECT %s.delete_job(%s)', x.home, job_id), 'uncapturable', true,
            'shape', concat_ws(' ', proc_schema, proc_name, schedule_interval, scheduled,
                md5(config::text)),
            'needs', ARRAY(
                SELECT json_build_array(s.tableoid::int8, s.oid::int8) FROM pg_class s
                JOIN pg_namespace sn ON sn.oid = s.relnamespace
                WHERE sn.nspname = hypertable_schema AND s.relname = hypertable_name
                UNION ALL SELECT json_build_array(x.tableoid::int8, x.oid::int8)))
        FROM timescaledb_information.jobs WHERE job_id >= 1000))
FROM (SELECT tableoid, oid, extnamespace::regnamespace AS home FROM pg_extension
    WHERE extname = 'timescaledb') x
