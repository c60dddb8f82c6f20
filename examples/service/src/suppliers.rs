//! The suppliers' queries, written once for all three databases.

use migrate_runtime::Database;
use serde::{Deserialize, Serialize};
use sqlx::QueryBuilder;

#[derive(Serialize, Deserialize)]
pub struct Supplier {
    pub id: String,
    pub name: String,
    #[serde(default)]
    pub details: serde_json::Value,
}

/// Compiles `$body` for each sort of pool. A service on one database takes its pool out of the enum
/// once instead.
macro_rules! with_pool {
    ($database:expr, $pool:ident => $body:expr) => {
        match $database {
            Database::Sqlite($pool) => $body,
            Database::Postgres($pool) => $body,
            Database::MySql($pool) => $body,
            _ => Err(sqlx::Error::Configuration(
                "this database is not supported".into(),
            )),
        }
    };
}

/// `QueryBuilder` writes each database's own placeholders.
macro_rules! record_event {
    ($transaction:expr, $id:expr, $event:literal) => {
        QueryBuilder::new("INSERT INTO supplier_event (supplier_id, event) VALUES (")
            .push_bind($id)
            .push(concat!(", '", $event, "')"))
            .build()
            .execute(&mut *$transaction)
    };
}

const SELECT_CURRENT: &str =
    "SELECT id, name, details FROM supplier WHERE archived_at IS NULL AND id ";

/// The supplier and its first event are written together or not at all.
pub async fn create(database: &Database, supplier: &Supplier) -> sqlx::Result<()> {
    with_pool!(database, pool => {
        let mut transaction = pool.begin().await?;
        let mut insert = QueryBuilder::new("INSERT INTO supplier (id, name, details) VALUES (");
        insert.separated(", ").push_bind(&supplier.id).push_bind(&supplier.name).push_bind(supplier.details.to_string());
        insert.push(")").build().execute(&mut *transaction).await?;
        record_event!(transaction, &supplier.id, "created").await?;
        transaction.commit().await
    })
}

/// The row stays, with everything that points to it.
pub async fn archive(database: &Database, id: &str) -> sqlx::Result<()> {
    with_pool!(database, pool => {
        let mut transaction = pool.begin().await?;
        let mut update = QueryBuilder::new("UPDATE supplier SET archived_at = CURRENT_TIMESTAMP WHERE archived_at IS NULL AND id = ");
        if update.push_bind(id).build().execute(&mut *transaction).await?.rows_affected() == 0 {
            return Err(sqlx::Error::RowNotFound);
        }
        record_event!(transaction, id, "archived").await?;
        transaction.commit().await
    })
}

pub async fn find(database: &Database, id: &str) -> sqlx::Result<Supplier> {
    let row = with_pool!(database, pool => {
        QueryBuilder::new(SELECT_CURRENT).push("= ").push_bind(id).build_query_as().fetch_one(pool).await
    });
    from_row(row?)
}

/// Paging by the last id seen stays cheap on late pages, and skips nothing when rows are added.
pub async fn list(database: &Database, after: &str, limit: u16) -> sqlx::Result<Vec<Supplier>> {
    let rows = with_pool!(database, pool => {
        let mut select = QueryBuilder::new(SELECT_CURRENT);
        select.push("> ").push_bind(after).push(" ORDER BY id LIMIT ").push_bind(i64::from(limit));
        select.build_query_as().fetch_all(pool).await
    });
    rows?.into_iter().map(from_row).collect()
}

fn from_row((id, name, details): (String, String, String)) -> sqlx::Result<Supplier> {
    let details =
        serde_json::from_str(&details).map_err(|error| sqlx::Error::Decode(error.into()))?;
    Ok(Supplier { id, name, details })
}
