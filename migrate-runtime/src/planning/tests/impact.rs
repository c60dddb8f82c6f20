use migrate_plan::Dialect::{self, MySql, Postgres, Sqlite};
use migrate_plan::ObjectKind::{Index, Other, Routine, Schema, Table, Type, View};

use super::fixtures::{TestDatabase, plan, stages, words};
use crate::model::{EventTrigger, Externals, Library};
use crate::planning::impact::{CatalogIndex, ImpactAnalyzer};

/// Each case is one file. The expected text lists the tables in order: one whose rows only a copy
/// brings back, or in brackets one that an inverse restores. Then come `unknown`, and `>name` for
/// what lies in another database.
#[track_caller]
fn check(database: &TestDatabase, cases: &[(&str, &str)]) {
    let dialect = database.info.dialect;
    let index = CatalogIndex::of(&database.catalog);
    for (sql, expected) in cases {
        let plan = plan(dialect, &[sql]);
        let analyzer = ImpactAnalyzer::new(&index, &database.info, &plan);
        let write_set = analyzer.write_set(&stages(&plan, true));
        let mut items = Vec::new();
        for (table, impact) in &write_set.tables {
            items.push(match impact.rewritten_at {
                Some(_) => table.to_string(),
                None => format!("({table})"),
            });
        }
        items.extend(write_set.unknown_at.map(|_| "unknown".to_owned()));
        items.extend(
            write_set
                .elsewhere
                .iter()
                .map(|(name, _)| format!(">{name}")),
        );
        assert_eq!(
            items.join(" ").replace("public.", ""),
            *expected,
            "{dialect}: {sql}"
        );
    }
}

/// Two unrelated tables.
fn shop(dialect: Dialect) -> TestDatabase {
    TestDatabase::new(dialect).tables("account audit")
}

/// Deleting an account deletes invoices and their items, and renumbering one changes its notes.
fn shop_with_keys(dialect: Dialect) -> TestDatabase {
    shop(dialect)
        .tables("invoice item note")
        .foreign_key("audit", "account", "")
        .foreign_key("invoice", "account", "delete")
        .foreign_key("item", "invoice", "delete")
        .foreign_key("note", "account", "update")
}

#[test]
fn writes_follow_the_foreign_keys_that_act() {
    for dialect in [Sqlite, Postgres, MySql] {
        check(
            &shop_with_keys(dialect),
            &[
                ("SELECT * FROM account;", ""),
                ("INSERT INTO account VALUES (1, 1);", "account"),
                ("UPDATE account SET id = 2;", "account note"),
                ("DELETE FROM account;", "account invoice item"),
                ("DELETE FROM item;", "item"),
                (
                    "ALTER TABLE account RENAME TO client; DELETE FROM client;",
                    "account invoice item",
                ),
            ],
        );
    }
    check(
        &shop_with_keys(MySql),
        &[(
            "REPLACE INTO account VALUES (1, 1);",
            "account invoice item note",
        )],
    );
    check(
        &shop_with_keys(Postgres),
        &[
            (
                "TRUNCATE account CASCADE;",
                "account audit invoice item note",
            ),
            ("DROP TABLE invoice CASCADE;", "invoice"),
        ],
    );
    let replacing =
        shop_with_keys(Sqlite).definition(Table, "invoice", "n UNIQUE ON CONFLICT REPLACE");
    check(
        &replacing,
        &[
            ("DROP TABLE invoice;", "invoice item"),
            ("INSERT INTO invoice VALUES (1, 1);", "invoice item"),
        ],
    );
}

#[test]
fn a_foreign_key_of_the_run_counts_from_its_statement_on() {
    let key = "ALTER TABLE audit ADD FOREIGN KEY (n) REFERENCES account ON DELETE CASCADE;";
    let delete = "DELETE FROM account;";
    check(
        &shop(Postgres),
        &[
            (&format!("{delete} {key}"), "account (audit)"),
            (&format!("{delete} {key} {delete}"), "account audit"),
        ],
    );
}

#[test]
fn writes_follow_triggers_views_and_routines() {
    let database = shop(MySql)
        .tables("invoice item")
        .trigger("account", "CALL log_it()")
        .body(Routine, "log_it", "INSERT INTO audit VALUES (1, 1)")
        .trigger("audit", "UPDATE account SET n = 1")
        .body(View, "open_invoice", "SELECT * FROM invoice")
        .body(Routine, "next_number", "UPDATE item SET n = n + 1")
        .body(View, "numbered", "SELECT next_number() FROM invoice")
        .body(Routine, "run_text", "PREPARE s FROM @text; EXECUTE s")
        .body(Routine, "call_out", "CALL other.tidy()");
    check(
        &database,
        &[
            ("DELETE FROM account;", "account audit"),
            ("DELETE FROM open_invoice;", "invoice"),
            ("SELECT * FROM open_invoice;", ""),
            ("SELECT next_number();", "item"),
            ("SELECT * FROM numbered;", "item"),
            ("CREATE VIEW again AS SELECT * FROM numbered;", ""),
            ("CREATE TABLE duplicate AS SELECT * FROM numbered;", "item"),
            ("CALL next_number();", "item"),
            ("CALL run_text();", "unknown"),
            ("CALL not_there();", "unknown"),
            ("SELECT run_text();", "unknown"),
            ("SELECT call_out();", "unknown"),
            ("SELECT other.tidy();", "unknown"),
        ],
    );
}

#[test]
fn code_that_the_run_defines_counts_once_it_runs() {
    let trigger = "CREATE TRIGGER t AFTER DELETE ON account BEGIN DELETE FROM audit; END;";
    check(
        &shop(Sqlite),
        &[
            (trigger, "(account)"),
            (&format!("{trigger} DELETE FROM account;"), "account audit"),
        ],
    );
    let function = |language: &str| {
        format!("CREATE FUNCTION f() RETURNS void LANGUAGE {language} AS 'DELETE FROM audit';")
    };
    check(
        &shop(Postgres),
        &[
            (&function("sql"), ""),
            (&(function("sql") + "SELECT f();"), "audit"),
            (
                &(function("sql") + "ALTER FUNCTION f() RENAME TO g; SELECT g();"),
                "audit",
            ),
            (&(function("plperl") + "SELECT f();"), "audit unknown"),
            (&(function("plperl STABLE") + "SELECT f();"), "audit"),
        ],
    );
}

#[test]
fn a_body_names_a_table_wherever_the_name_stands() {
    for body in [
        "DELETE FROM AUDIT",
        "DELETE FROM 'audit'",
        "-- it's\n$x$audit$x$",
    ] {
        let database = shop(Sqlite).trigger("account", body);
        check(&database, &[("DELETE FROM ACCOUNT;", "account audit")]);
    }
    let database = shop(Sqlite)
        .table("my \"log\"", "id")
        .trigger("account", r#"DELETE FROM "my ""log""" WHERE audited"#);
    check(&database, &[("DELETE FROM account;", "account my \"log\"")]);
}

#[test]
fn a_change_of_schema_needs_a_copy_only_if_no_inverse_is_exact() {
    check(
        &shop(Postgres).part(Index, "by_n", "account"),
        &[
            (
                "CREATE TABLE fresh (n INT); INSERT INTO fresh VALUES (1);",
                "",
            ),
            ("CREATE INDEX ON account (n);", "(account)"),
            ("DROP INDEX by_n;", "(account)"),
            ("ALTER TABLE account ADD m INT;", "(account)"),
            ("ALTER TABLE account RENAME n TO m;", "(account)"),
            ("ALTER TABLE account RENAME TO client;", "(account)"),
            ("ALTER TABLE account DROP n;", "account"),
            ("ALTER TABLE account ALTER n TYPE text;", "account"),
            // In these a name comes to stand for a second column or table.
            (
                "ALTER TABLE account RENAME n TO m; ALTER TABLE account ADD n INT;",
                "account",
            ),
            (
                "ALTER TABLE account RENAME n TO m; ALTER TABLE account RENAME id TO n;",
                "account",
            ),
            (
                "ALTER TABLE account RENAME TO client; CREATE TABLE account (n INT);",
                "account",
            ),
            (
                "ALTER TABLE audit RENAME TO log; ALTER TABLE account RENAME TO audit;",
                "account audit",
            ),
        ],
    );
    let database = shop(MySql)
        .definition(
            Table,
            "account",
            "(\n  `id` int(11) NOT NULL,\n  `n` varchar(9) DEFAULT NULL\n)",
        )
        .with_table("audit", |table| table.recomputed_by_alter = true);
    check(
        &database,
        &[
            ("ALTER TABLE account MODIFY id INT NOT NULL;", "(account)"),
            ("ALTER TABLE account CHANGE n m VARCHAR(9);", "(account)"),
            ("ALTER TABLE account MODIFY n VARCHAR(4);", "account"),
            (
                "ALTER TABLE account MODIFY n VARCHAR(9) NOT NULL;",
                "account",
            ),
            ("ALTER TABLE audit ADD m INT;", "audit"),
        ],
    );
}

#[test]
fn children_and_dependents_change_with_their_object() {
    let database = shop(Postgres)
        .tables("account_old")
        .child("account", "account_old")
        .definition(Type, "mood", "")
        .dependency((Table, "audit"), (Type, "mood"));
    check(
        &database,
        &[
            ("DELETE FROM account;", "account account_old"),
            ("ALTER TABLE account DROP n;", "account account_old"),
            (
                "ALTER TABLE audit INHERIT account; DELETE FROM account;",
                "account account_old audit",
            ),
            ("DROP TYPE mood;", ""),
            ("DROP TYPE mood CASCADE;", "audit"),
        ],
    );
    let database = shop(Sqlite)
        .tables("audit_data")
        .child("audit", "audit_data")
        .with_table("account", |table| table.loose_rowids = true);
    check(
        &database,
        &[
            ("ALTER TABLE audit RENAME TO log;", "(audit) (audit_data)"),
            ("VACUUM;", "account"),
        ],
    );
}

#[test]
fn a_bare_name_may_be_in_any_schema_that_the_file_searches() {
    let database = shop(Postgres)
        .definition(Schema, "tenant", "")
        .tables("tenant.account tenant.item")
        .body(Routine, "tidy", "DELETE FROM item")
        .body(Routine, "tidy_tenant", "DELETE FROM item")
        .definition(Routine, "tidy_tenant", "SET search_path TO 'tenant'")
        .body(Routine, "move_on", "BEGIN SET search_path = tenant; END");
    check(
        &database,
        &[
            ("DELETE FROM account;", "account"),
            ("DELETE FROM tenant.account;", "tenant.account"),
            (
                "SET search_path = tenant; DELETE FROM account;",
                "account tenant.account",
            ),
            ("SET ROLE tenant; DELETE FROM item;", "tenant.item"),
            (
                "SELECT set_config('search_path', 'tenant', false); DELETE FROM item;",
                "tenant.item",
            ),
            (
                "SELECT set_config('search_path', current_user, false);",
                "unknown",
            ),
            ("SELECT tidy();", ""),
            ("SELECT tidy_tenant();", "tenant.item"),
            ("SELECT move_on();", "unknown"),
            (
                "ALTER SCHEMA tenant RENAME TO t; DELETE FROM t.item;",
                "(tenant.account) tenant.item",
            ),
        ],
    );
    check(
        &shop(MySql),
        &[
            ("DELETE FROM shop.account;", "account"),
            ("DELETE FROM other.account;", ">other.account"),
            (
                "USE other; DELETE FROM account; USE shop; DELETE FROM audit;",
                "audit >other.account",
            ),
        ],
    );
}

#[test]
fn code_that_cannot_be_read_is_of_unknown_effect() {
    let database = shop(Postgres).tables("job");
    let externals = Externals {
        libraries: vec![Library {
            routines: vec![database.name("schedule")],
            tables: vec![database.name("job")],
        }],
        event_triggers: vec![EventTrigger {
            tags: words("COMMENT"),
            body: Some("INSERT INTO audit VALUES (1, 1)".into()),
        }],
        foreign_tables: vec![database.name("remote")],
        ..Externals::default()
    };
    let database = database
        .externals(externals)
        .with(Routine, "in_c", |routine| routine.opaque = true)
        .with(Other, "<=>", |operator| operator.opaque = true);
    check(
        &database,
        &[
            ("SELECT lower('x');", ""),
            ("SELECT in_c();", "unknown"),
            ("SELECT in_c('account');", "account unknown"),
            ("SELECT 1 <=> 2;", "unknown"),
            ("SELECT schedule();", "job unknown"),
            ("DELETE FROM remote;", ">remote"),
            ("CREATE INDEX ON account (n);", "(account)"),
            ("COMMENT ON TABLE account IS 'x';", "(account) unknown"),
            ("CREATE EXTENSION pgcrypto; SELECT gen_salt('bf');", ""),
            ("CREATE EXTENSION postgis;", ""),
            (
                "CREATE EXTENSION postgis; SELECT populate_geometry_columns();",
                "unknown",
            ),
            (
                "DO $$ BEGIN EXECUTE 'DELETE FROM audit WHERE n = ' || 1; END $$;",
                "audit unknown",
            ),
            (
                "-- Tables affected: audit\nDO $$ BEGIN EXECUTE current_user; END $$;",
                "audit unknown",
            ),
            ("-- Tables affected: audit\nSELECT 1;", "(audit)"),
        ],
    );
}

#[test]
fn a_routine_that_no_sql_calls_counts_if_it_may_write() {
    let database = shop(Postgres)
        .tables("counter invoice")
        .body(Routine, "next_number", "UPDATE counter SET n = n + 1")
        .dependency((Type, "numbering"), (Routine, "next_number"))
        .dependency((Table, "invoice"), (Type, "numbering"))
        .body(Routine, "is_member", "SELECT count(*) > 0 FROM account")
        .part(Other, "members_only", "audit")
        .dependency((Other, "members_only"), (Routine, "is_member"));
    check(
        &database,
        &[
            ("INSERT INTO invoice (id) VALUES (1);", "counter invoice"),
            ("ALTER TABLE account ADD m numbering;", "(account) counter"),
            ("SELECT * FROM invoice;", ""),
            ("DELETE FROM audit;", "audit"),
        ],
    );
}

#[test]
fn stored_code_may_write_to_another_database() {
    for (body, expected) in [
        ("DELETE FROM other.k WHERE k.n = OLD.n", "account >other.k"),
        (
            "UPDATE audit, `other`.`k` SET k.n = audit.n",
            "account audit >other.k",
        ),
        (
            "INSERT INTO audit SELECT * FROM other.k FOR UPDATE",
            "account audit",
        ),
        (
            "DELETE FROM shop.audit WHERE n = REPLACE(OLD.n, 1, 2)",
            "account audit",
        ),
        (
            "INSERT INTO audit SET n = 1 ON DUPLICATE KEY UPDATE audit.n = 2",
            "account audit",
        ),
    ] {
        check(
            &shop(MySql).trigger("account", body),
            &[("DELETE FROM account;", expected)],
        );
    }
    let database = shop(MySql).body(View, "remote", "select `k`.`n` from (`other`.`k`)");
    check(
        &database,
        &[
            ("SELECT * FROM remote;", ""),
            ("DELETE FROM remote;", ">other.k"),
            (
                "PREPARE s FROM 'DELETE FROM other.k'; EXECUTE s;",
                "unknown >other.k",
            ),
        ],
    );
}

#[test]
fn an_event_may_fire_as_soon_as_it_is_enabled() {
    let event = "CREATE EVENT tidy ON SCHEDULE EVERY 1 DAY";
    check(
        &shop(MySql),
        &[
            (&format!("{event} DO DELETE FROM audit;"), "audit"),
            (&format!("{event} DISABLE DO DELETE FROM audit;"), ""),
        ],
    );
}
