-- What a hosting provider's superuser sets up. ACCOUNT stands for the application's role.
ALTER SCHEMA public OWNER TO CURRENT_USER;
GRANT ALL ON SCHEMA public TO ACCOUNT;
ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO ACCOUNT;
CREATE SCHEMA extensions;
CREATE EXTENSION pg_stat_statements SCHEMA extensions;
CREATE EXTENSION citext SCHEMA extensions;
CREATE CONVERSION extensions.latin FOR 'UTF8' TO 'LATIN1' FROM utf8_to_iso8859_1;

-- The account may not look into this schema.
CREATE SCHEMA vault;
CREATE TYPE vault.kind AS ENUM ('key');
CREATE DOMAIN vault.label AS text CHECK (VALUE <> '');
CREATE TABLE vault.secret (
    id serial PRIMARY KEY, kind vault.kind, item int REFERENCES item ON DELETE CASCADE, other int);
ALTER TABLE vault.secret ADD FOREIGN KEY (other) REFERENCES vault.secret NOT VALID;
INSERT INTO vault.secret (item) VALUES (1);

CREATE SCHEMA auth;
CREATE TABLE auth.person (id serial PRIMARY KEY, name text, item int REFERENCES item);
INSERT INTO auth.person (item) VALUES (2);
CREATE FUNCTION auth.forget() RETURNS void LANGUAGE sql SECURITY DEFINER
    AS 'DELETE FROM vault.secret';
GRANT SELECT, INSERT, UPDATE, REFERENCES, TRIGGER ON auth.person TO ACCOUNT;
GRANT ALL ON SEQUENCE auth.person_id_seq TO ACCOUNT;

CREATE SCHEMA storage;
CREATE TABLE storage.bucket (id text PRIMARY KEY);
INSERT INTO storage.bucket VALUES ('old');
CREATE TRIGGER touch BEFORE UPDATE ON storage.bucket FOR EACH ROW EXECUTE FUNCTION greet();
CREATE TABLE storage.object (id int PRIMARY KEY);
INSERT INTO storage.object VALUES (1), (5000);
ALTER TABLE storage.object ENABLE ROW LEVEL SECURITY;
CREATE POLICY small ON storage.object USING (id < 10);
GRANT USAGE ON SCHEMA auth, storage TO ACCOUNT;
GRANT ALL ON storage.bucket, storage.object TO ACCOUNT;

CREATE VIEW report AS SELECT id, code FROM item;
CREATE MATERIALIZED VIEW totals AS SELECT count(*) FROM item;
SET client_min_messages = error;
CREATE PUBLICATION changes FOR TABLE item;
CREATE FUNCTION extensions.watch() RETURNS event_trigger LANGUAGE plpgsql
    AS 'BEGIN NOTIFY schema; END';
CREATE EVENT TRIGGER watch ON ddl_command_end EXECUTE FUNCTION extensions.watch();
SELECT lo_from_bytea(7000, 'theirs');
SET ROLE ACCOUNT;
SELECT lo_from_bytea(7001, 'ours');
