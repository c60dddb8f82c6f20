//! Constraints that count as validated although rows break them.
//!
//! That happens where a key was switched off for a while, or where a check reads the clock. The server will not add
//! such a constraint as valid again, so it is added as `NOT VALID` and then marked, which takes a superuser.

use super::Copies;
use crate::db::postgres::Postgres;
use crate::db::postgres::catalog::{Class, Ids, Recipe};
use crate::db::postgres::quote::{literal, qualified};
use crate::error::{ErrorKind, Result};
use crate::model::{Catalog, Object, ObjectId};

/// Gives the queries that count the rows which break the constraint `k`, in the tables that this account can read.
/// A key with a period is left out, since it does not match rows by equality.
const COUNTING_QUERIES: &str = "
    WITH readable AS (
        SELECT oid, relkind, CASE relkind WHEN 'p' THEN '' ELSE 'ONLY ' END || oid::regclass AS name FROM pg_class
        WHERE relkind IN ('r', 'p') AND oid >= 16384 AND has_schema_privilege(relnamespace, 'USAGE')
            AND has_table_privilege(oid, 'SELECT') AND NOT row_security_active(oid))
    SELECT format('SELECT count(*) FROM %s WHERE NOT (%s)',
        CASE WHEN k.connoinherit THEN t.name ELSE t.oid::regclass::text END, pg_get_expr(k.conbin, k.conrelid))
    FROM k JOIN readable t ON t.oid = k.conrelid WHERE k.contype = 'c'
    UNION ALL
    SELECT format('SELECT count(*) FROM (SELECT %I AS value FROM %s) stored WHERE NOT (%s)', a.attname, t.name,
        pg_get_expr(k.conbin, 0))
    FROM k JOIN pg_attribute a ON a.atttypid = k.contypid AND NOT a.attisdropped
    JOIN readable t ON t.oid = a.attrelid AND t.relkind = 'r' WHERE k.contype = 'c'
    UNION ALL
    SELECT format('SELECT count(*) FROM %s c WHERE %s AND NOT EXISTS (SELECT FROM %s p WHERE %s)',
        child.name, pairs.filled, parent.name, pairs.equal)
    FROM k JOIN readable child ON child.oid = k.conrelid JOIN readable parent ON parent.oid = k.confrelid
    CROSS JOIN LATERAL (
        SELECT string_agg(format('num_nulls(c.%I) = 0', c.attname), ' AND ') AS filled,
            string_agg(format('p.%I OPERATOR(%s.%s) c.%I', p.attname, o.oprnamespace::regnamespace, o.oprname, c.attname)
                || CASE WHEN p.attcollation <> c.attcollation AND p.attcollation <> 0
                    THEN ' COLLATE ' || p.attcollation::regcollation ELSE '' END, ' AND ') AS equal
        FROM unnest(k.conkey, k.confkey, k.conpfeqop) pair(own, other, operator)
        JOIN pg_attribute c ON c.attrelid = k.conrelid AND c.attnum = pair.own
        JOIN pg_attribute p ON p.attrelid = k.confrelid AND p.attnum = pair.other
        JOIN pg_operator o ON o.oid = pair.operator) pairs
    WHERE k.contype = 'f' AND to_json(k)->>'conperiod' IS DISTINCT FROM 'true'";

impl Postgres {
    /// How many rows break `constraint` now. The inner error says why they could not be counted.
    pub(super) async fn count_violations(&mut self, constraint: &Object) -> Result<Result<u64>> {
        let own_row = format!(
            "WITH k AS (SELECT * FROM pg_constraint WHERE {}),",
            condition_for(constraint)?
        );
        let queries = COUNTING_QUERIES.replacen("WITH", &own_row, 1);
        let mut violations = 0;
        for query in self.wire.rows(queries).await? {
            match self.wire.attempt(query.text(0)).await? {
                Ok(rows) => violations += rows.first().map_or(Ok(0), |row| row.number::<u64>(0))?,
                Err(problem) => return Ok(Err(problem)),
            }
        }
        Ok(Ok(violations))
    }

    /// Runs `sql`, which adds `constraint` as validated. Rows may break it only if they did so before.
    pub(super) async fn add_constraint(
        &mut self,
        sql: &str,
        constraint: &Object,
        has_only_old_rows: bool,
    ) -> Result<()> {
        let known_violations = Ids::of(constraint).facts.violations;
        if !has_only_old_rows && known_violations == 0 {
            return self.wire.run(sql).await.map(drop);
        }
        let Err(refusal) = self.wire.attempt(sql).await? else {
            return Ok(());
        };
        if !matches!(
            refusal.kind,
            ErrorKind::ForeignKey | ErrorKind::CheckViolation
        ) {
            return Err(refusal);
        }
        if self
            .wire
            .attempt(&format!("{sql} NOT VALID"))
            .await?
            .is_err()
        {
            return Err(refusal);
        }
        if !has_only_old_rows && self.count_violations(constraint).await?? > known_violations {
            return Err(refusal);
        }
        if !self.baseline().await?.is_superuser {
            self.warnings.add(format!(
                "{} is back as NOT VALID: old rows break it, and only a superuser can mark it as validated",
                constraint.id
            ));
            return Ok(());
        }
        // Its copies on partitions and heirs were made by the same subtransaction.
        let mark = format!(
            "UPDATE pg_catalog.pg_constraint SET convalidated = true \
             WHERE NOT convalidated AND xmin = (SELECT xmin FROM pg_catalog.pg_constraint WHERE {})",
            condition_for(constraint)?
        );
        self.wire.run(mark).await.map(drop)
    }
}

/// Picks the constraint's row of `pg_constraint`.
fn condition_for(constraint: &Object) -> Result<String> {
    let recipe = Recipe::of(constraint)?;
    let holder = match (&constraint.part_of, &recipe.parent) {
        (Some(table), _) => format!(
            "conrelid = pg_catalog.to_regclass({})",
            literal(&qualified(table))
        ),
        (None, Some(domain)) => format!(
            "contypid = pg_catalog.to_regtype({})",
            literal(&qualified(&domain.name))
        ),
        (None, None) => "false".into(),
    };
    Ok(format!(
        "conname = {} AND {holder}",
        literal(&constraint.id.name.name)
    ))
}

/// Whether all the rows that `constraint` is about come from one copy, and so were there together with it.
pub(super) fn has_only_old_rows(
    constraint: &Object,
    wanted: &Catalog,
    copies: &Copies<'_>,
) -> Result<bool> {
    let recipe = Recipe::of(constraint)?;
    let users_of_domain;
    let related: Vec<&ObjectId> = if recipe.class == Class::DomainCheck {
        users_of_domain = wanted.with_dependents(recipe.parent);
        users_of_domain.iter().collect()
    } else {
        constraint.depends_on.iter().collect()
    };
    let mut waiting: Vec<_> = related.iter().filter_map(|id| wanted.get(id)).collect();
    let mut sources = Vec::new();
    while let Some(object) = waiting.pop() {
        let Some(table) = &object.table else { continue };
        waiting.extend(
            table
                .children
                .iter()
                .filter_map(|child| wanted.get(&ObjectId::table(child))),
        );
        if Recipe::of(object)?.class.holds_rows() {
            match copies.get(&object.id.name) {
                Some(copy) => sources.push(copy.path()),
                None => return Ok(false),
            }
        }
    }
    Ok(sources.windows(2).all(|pair| pair[0] == pair[1]))
}
