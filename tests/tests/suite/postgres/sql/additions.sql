-- Changes to the menagerie that are undone with no table restored. A blank line ends a case, and `--` a stage.

ALTER TABLE customer ADD nick text NOT NULL DEFAULT 'x' CHECK (nick <> ''), ADD serial serial UNIQUE;
CREATE INDEX ON customer (nick);
CREATE OR REPLACE VIEW fresh AS SELECT id, name, state, nick FROM customer;
GRANT SELECT (nick) ON customer TO READER;

CREATE TYPE colour AS ENUM ('red');
CREATE TABLE paint (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, customer int REFERENCES customer, colour colour);
INSERT INTO paint (customer) VALUES (100);
ALTER TABLE purchase ADD colour colour DEFAULT 'red', ADD paint int REFERENCES paint;
ALTER TABLE event ADD colour colour;
ALTER TABLE animal ADD colour colour NOT NULL DEFAULT 'red';

ALTER TABLE customer RENAME TO client;
ALTER TABLE client RENAME name TO title;
ALTER TABLE purchase SET SCHEMA side;
ALTER TABLE event RENAME label TO caption;
ALTER TABLE event_early RENAME TO event_first;
ALTER TABLE animal RENAME legs TO feet;

ALTER INDEX customer_pkey RENAME TO customer_key;
ALTER TABLE customer RENAME CONSTRAINT sane TO sound;
ALTER TABLE purchase RENAME CONSTRAINT purchase_customer_fkey TO bought_by;
ALTER SEQUENCE purchase_id_seq RENAME TO purchase_numbers;
ALTER SEQUENCE ticket SET SCHEMA side;
ALTER VIEW buyer RENAME TO shopper;
ALTER VIEW fresh RENAME name TO title;
ALTER MATERIALIZED VIEW totals RENAME TO sums;
ALTER TRIGGER noted ON purchase RENAME TO logged;
ALTER POLICY own ON customer RENAME TO mine;
ALTER INDEX event_label RENAME TO event_by_label;

ALTER TYPE state RENAME TO status;
ALTER TYPE status RENAME VALUE 'new' TO 'fresh';
ALTER TYPE point3 RENAME ATTRIBUTE x TO across;
ALTER DOMAIN percent SET SCHEMA side;

ALTER SCHEMA side RENAME TO aside;
CREATE SCHEMA side;
CREATE TABLE side.newcomer (n int);

ALTER FUNCTION fold(text) RENAME TO folding;
ALTER FUNCTION note() SET SCHEMA side;

ALTER TYPE state ADD VALUE 'odd' BEFORE 'gone';

ALTER TYPE state RENAME VALUE 'gone' TO 'left';
ALTER TYPE state RENAME TO status;
--
ALTER TYPE status ADD VALUE 'gone';
--
ALTER TYPE status ADD VALUE 'other';

ALTER TYPE point3 ADD ATTRIBUTE z int;

ALTER DOMAIN percent DROP NOT NULL;
ALTER DOMAIN percent SET DEFAULT 1;
ALTER DOMAIN live ADD CONSTRAINT more CHECK (VALUE IS DISTINCT FROM 'it''s; done');

ALTER DOMAIN percent DROP CONSTRAINT within;
ALTER DOMAIN code DROP CONSTRAINT short;

ALTER TABLE customer ALTER kind DROP DEFAULT, ALTER name DROP NOT NULL, ALTER mail SET NOT NULL, ALTER code SET DEFAULT 'q';
ALTER TABLE customer ALTER name SET STATISTICS 5, ALTER name SET STORAGE EXTERNAL, ALTER name RESET (n_distinct);
ALTER TABLE customer SET (fillfactor = 40), RESET (toast.autovacuum_enabled), SET WITHOUT CLUSTER;
ALTER TABLE purchase REPLICA IDENTITY FULL;
ALTER TABLE log REPLICA IDENTITY DEFAULT;
ALTER TABLE event ALTER label SET NOT NULL, ALTER label SET DEFAULT 'some';
ALTER TABLE animal ALTER legs SET NOT NULL;
ALTER TABLE animal ALTER name DROP NOT NULL;

ALTER TABLE customer DROP CONSTRAINT sane, DROP CONSTRAINT customer_kind_check, DROP CONSTRAINT customer_pkey CASCADE;
ALTER TABLE purchase DROP CONSTRAINT positive, DROP CONSTRAINT purchase_during_excl;
DROP INDEX customer_folded, purchase_ticket, event_label;
ALTER TABLE event DROP CONSTRAINT dated;
ALTER TABLE animal DROP CONSTRAINT animal_name_check;

ALTER TABLE event DROP CONSTRAINT event_pkey CASCADE;
ALTER TABLE event ADD CHECK (id > 0), ADD UNIQUE (id, day);
CREATE INDEX ON event (customer);
CREATE INDEX half_done ON ONLY event (state);

ALTER TABLE customer ADD CONSTRAINT named CHECK (name <> 'z') NOT VALID;
--
ALTER TABLE customer VALIDATE CONSTRAINT named;
ALTER TABLE purchase ALTER CONSTRAINT purchase_follows_fkey NOT DEFERRABLE;

CREATE UNIQUE INDEX typed_a ON typed (a);
--
ALTER TABLE typed ADD PRIMARY KEY USING INDEX typed_a;
ALTER TABLE typed REPLICA IDENTITY USING INDEX typed_a, CLUSTER ON typed_a, NOT OF;

ALTER TABLE customer ALTER id SET GENERATED ALWAYS SET INCREMENT 3;
ALTER TABLE typed ALTER a ADD GENERATED ALWAYS AS IDENTITY;
ALTER SEQUENCE ticket AS bigint INCREMENT 1 NO MAXVALUE OWNED BY purchase.ticket;
ALTER SEQUENCE purchase_id_seq OWNED BY NONE;

ALTER TABLE customer ALTER id DROP IDENTITY;
DROP SEQUENCE ticket, purchase_id_seq, side.unread, side.countdown CASCADE;

ALTER SEQUENCE ticket RESTART;
SELECT setval('purchase_id_seq', 1, false), setval('side.countdown', -1, false);

ALTER TABLE log SET LOGGED;
ALTER TABLE customer ALTER folded DROP EXPRESSION;

CREATE TABLE event_next PARTITION OF event FOR VALUES FROM (20) TO (30);
CREATE TABLE event_after (LIKE event INCLUDING ALL);
ALTER TABLE event ATTACH PARTITION event_after FOR VALUES FROM (30) TO (40);
CREATE TABLE snake () INHERITS (animal);

ALTER TABLE event DETACH PARTITION event_early;
ALTER TABLE event DETACH PARTITION event_rest;

ALTER TABLE event DETACH PARTITION event_early;
--
ALTER TABLE event ATTACH PARTITION event_early FOR VALUES FROM (1) TO (5);

ALTER TABLE fish NO INHERIT animal;
ALTER TABLE log ADD tag text;
ALTER TABLE log INHERIT tagged;

DROP VIEW buyer, fresh, loop CASCADE;
DROP MATERIALIZED VIEW someday;

CREATE OR REPLACE VIEW buyer AS SELECT 1 AS id, 'x'::text AS name, 2::numeric AS spent;
ALTER VIEW fresh RESET (check_option);
REFRESH MATERIALIZED VIEW someday;
REFRESH MATERIALIZED VIEW grand WITH NO DATA;

CREATE OR REPLACE FUNCTION glue(text, text) RETURNS text LANGUAGE sql IMMUTABLE AS 'SELECT $2';
DROP FUNCTION fold(int, int[]);
CREATE FUNCTION fold(other int, VARIADIC rest int[]) RETURNS text LANGUAGE sql AS 'SELECT 1::text';
ALTER PROCEDURE tidy SECURITY DEFINER;
DROP AGGREGATE side.tally(*);

DROP FUNCTION glue, note, state_number CASCADE;
DROP TEXT SEARCH DICTIONARY side.words CASCADE;

ALTER TEXT SEARCH CONFIGURATION side.search ALTER MAPPING FOR word, email WITH english_stem;
DROP RULE quiet ON stray;
DROP POLICY own ON customer;
CREATE POLICY every ON purchase USING (true);
DROP STATISTICS side.customer_stats;
ALTER TABLE purchase DISABLE TRIGGER USER;
ALTER TABLE event DISABLE TRIGGER noted;
ALTER PUBLICATION feed SET TABLE typed;

ALTER TABLE customer DISABLE ROW LEVEL SECURITY;
ALTER TABLE purchase ADD tenant int DEFAULT 1, ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
--
ALTER TABLE purchase ADD region int DEFAULT 2;

REVOKE ALL ON customer, buyer FROM READER, PUBLIC CASCADE;
GRANT ALL ON purchase, ticket TO READER;
GRANT CREATE ON SCHEMA side TO PUBLIC;
GRANT USAGE ON TYPE span TO PUBLIC;
ALTER DEFAULT PRIVILEGES IN SCHEMA public REVOKE SELECT ON TABLES FROM READER;
ALTER DEFAULT PRIVILEGES GRANT USAGE ON SEQUENCES TO READER;
COMMENT ON TABLE customer IS NULL;
COMMENT ON COLUMN purchase.amount IS 'new';
COMMENT ON SCHEMA side IS 'other';

CREATE EXTENSION hstore SCHEMA side;
ALTER TABLE purchase ADD extras side.hstore;

ALTER TYPE span RENAME TO stretch;
ALTER DOMAIN code RENAME CONSTRAINT short TO brief;
ALTER COLLATION side.plain RENAME TO simple;
ALTER PUBLICATION feed RENAME TO news;

ALTER TABLE customer RENAME TO customer_data;
CREATE VIEW customer AS SELECT * FROM customer_data;
DROP VIEW fresh;
CREATE TABLE fresh AS SELECT 1 AS n;

ALTER TABLE event_early ALTER label SET NOT NULL;
--
ALTER TABLE event ALTER label SET NOT NULL;
