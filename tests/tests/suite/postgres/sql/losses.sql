-- Changes to the menagerie that lose or overwrite rows. A blank line ends a case, and `--` a stage.

UPDATE customer SET name = 'x', id = id WHERE code = 'x';
DELETE FROM stray;
UPDATE purchase SET amount = 9;

DELETE FROM remark;
DELETE FROM event;
DELETE FROM stray;
DELETE FROM customer;
--
REFRESH MATERIALIZED VIEW totals;

TRUNCATE customer RESTART IDENTITY CASCADE;

UPDATE event SET day = 2 WHERE day = 99;
INSERT INTO side.event_late_1 SELECT * FROM side.event_late_1 WHERE false;
UPDATE animal SET legs = 9;
INSERT INTO nothing DEFAULT VALUES;
DELETE FROM "we""ird; schema"."a table;";

ALTER TABLE customer DROP name CASCADE;

ALTER TABLE event DROP state;
ALTER TABLE animal DROP name;

ALTER TABLE purchase ALTER id TYPE bigint, ALTER weight TYPE int USING 0;
ALTER TABLE event ALTER label TYPE varchar(4);
ALTER TABLE animal ALTER legs TYPE bigint;

DROP TABLE customer, purchase CASCADE;

DROP TABLE event, animal, typed, nothing, log CASCADE;

DROP TABLE event_late CASCADE;
DROP TABLE bird;

ALTER TABLE animal ADD age int DEFAULT 3;
--
DROP TABLE bird;

ALTER TABLE purchase RENAME TO purchase_old;
CREATE TABLE purchase (LIKE purchase_old INCLUDING ALL);
INSERT INTO purchase SELECT * FROM purchase_old WHERE amount > 0;

ALTER TABLE log RENAME TO passing;
ALTER TABLE stray RENAME TO log;
ALTER TABLE passing RENAME TO stray;

ALTER TABLE purchase RENAME weight TO old_weight;
ALTER TABLE purchase ADD weight int;
--
UPDATE purchase SET weight = 1 WHERE amount > 0;
--
ALTER TABLE purchase DROP old_weight;

CREATE TYPE state2 AS ENUM ('a', 'b', 'c');
ALTER TABLE event ALTER state TYPE state2 USING 'a';
ALTER TYPE state RENAME TO state_old;
ALTER TYPE state2 RENAME TO state;

ALTER TYPE state ADD VALUE 'odd';
--
UPDATE event SET state = 'odd';

DROP TYPE state CASCADE;

DROP DOMAIN percent, code CASCADE;

ALTER TYPE point3 DROP ATTRIBUTE y;

ALTER TYPE pair ADD ATTRIBUTE c int CASCADE;

ALTER TABLE typed NOT OF;
ALTER TABLE typed DROP b;

DROP FUNCTION fold(text) CASCADE;

DROP EXTENSION citext, pg_trgm CASCADE;

DROP SCHEMA side, "we""ird; schema" CASCADE;

CALL tidy();
SELECT lo_unlink(7001), lo_put(7002, 5, '\x00'), lo_create(7004);

DO $$ BEGIN EXECUTE 'DROP TABLE str' || 'ay'; EXECUTE 'TRUNCATE rem' || 'ark'; EXECUTE 'UPDATE ty' || 'ped SET b = NULL'; END $$;

DO $$ BEGIN
    EXECUTE format('ALTER DATABASE %I SET search_path = "$user", public, "we""ird; schema"', current_database());
    EXECUTE format('ALTER DATABASE %I RESET work_mem', current_database());
END $$;
