-- Expressions that the server may print differently once it has read its own printing.
CREATE EXTENSION citext;
CREATE DOMAIN code AS varchar CHECK (VALUE IN ('a', 'b'));
CREATE TABLE w (
    a varchar(5) CHECK (a NOT IN ('x', 'y')),
    b char(2) CHECK (b IN ('x', 'y')),
    c int CHECK (c IN (1, 2.5)),
    d bigint DEFAULT -1 CHECK (d IN (1, -2)),
    e text CHECK (e LIKE ANY (ARRAY['a%', 'b%']) OR e SIMILAR TO 'x' OR (e IS NULL OR e = '')),
    f citext CHECK (f IN ('a', 'b') AND f IS DISTINCT FROM 'c' AND NULLIF(f, 'd') IS NULL),
    g timestamptz DEFAULT (now() AT TIME ZONE 'utc') CHECK (g NOT BETWEEN '2001-01-01' AND '2002-01-01' OR g IS NULL),
    h varchar[] DEFAULT ARRAY[]::varchar[] CHECK (h <@ ARRAY['a']::varchar[]),
    i numeric DEFAULT 1e3,
    j interval DEFAULT '1 day',
    k bool GENERATED ALWAYS AS (c BETWEEN 1 AND 2 AND a IN ('p', 'q')) STORED,
    l code CHECK (l IN ('a', 'b')),
    m jsonb DEFAULT '{}' CHECK (m ? 'a'),
    n real CHECK (n > 0.5 AND n IN (1, 2))
);
CREATE INDEX ON w ((a || e), lower(a) DESC NULLS LAST) WHERE a IN ('m', 'n') AND c BETWEEN SYMMETRIC 1 AND 2;
CREATE POLICY p ON w USING (a IN ('a', 'b') AND c BETWEEN 1 AND 3);
CREATE VIEW plain AS
    SELECT a, CASE a WHEN 'x' THEN 1 END, coalesce(a, 'q'), 'text' AS named, NULL AS nothing,
        EXISTS (SELECT 'x' FROM w other WHERE (other.a, other.c) = (w.a, 1)), (SELECT NULL),
        count(*) FILTER (WHERE a IN ('a', 'b')) OVER (ORDER BY 1 + c)
    FROM w WHERE a IN (SELECT 'x' UNION SELECT NULL);
CREATE MATERIALIZED VIEW recursive AS
    WITH RECURSIVE r(n, s) AS (SELECT 1, 'a' UNION ALL SELECT n + 1, 'b' FROM r WHERE n < 3)
    SELECT * FROM r UNION SELECT 2, NULL;
