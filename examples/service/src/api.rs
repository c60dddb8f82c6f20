//! The routes, and database errors as status codes.

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use migrate_runtime::{Database, ErrorKind, Migrations, classify};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::suppliers::{self, Supplier};

pub fn router(database: Database, migrations: &'static Migrations) -> Router {
    Router::new()
        .route(
            "/health",
            get(move |State(database): State<Database>| health(database, migrations)),
        )
        .route("/suppliers", get(list).post(create))
        .route("/suppliers/{id}", get(show).delete(archive))
        .with_state(database)
}

async fn health(database: Database, migrations: &Migrations) -> Response {
    match migrations.check_health(&database).await {
        Ok(()) => Json(json!({ "status": "ok" })).into_response(),
        Err(error) => (
            StatusCode::SERVICE_UNAVAILABLE,
            Json(json!({ "status": error.kind() })),
        )
            .into_response(),
    }
}

async fn create(
    State(database): State<Database>,
    Json(supplier): Json<Supplier>,
) -> Result<Response, Failure> {
    suppliers::create(&database, &supplier).await?;
    Ok((StatusCode::CREATED, Json(supplier)).into_response())
}

async fn show(
    State(database): State<Database>,
    Path(id): Path<String>,
) -> Result<Json<Supplier>, Failure> {
    Ok(Json(suppliers::find(&database, &id).await?))
}

async fn archive(
    State(database): State<Database>,
    Path(id): Path<String>,
) -> Result<StatusCode, Failure> {
    suppliers::archive(&database, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
struct Paging {
    after: Option<String>,
    limit: Option<u16>,
}

#[derive(Serialize)]
struct Page {
    suppliers: Vec<Supplier>,
    /// The `after` of the next page, if there is one.
    next: Option<String>,
}

async fn list(
    State(database): State<Database>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page>, Failure> {
    let limit = paging.limit.unwrap_or(20).clamp(1, 100);
    // One more than is shown tells whether another page follows.
    let mut suppliers =
        suppliers::list(&database, paging.after.as_deref().unwrap_or(""), limit + 1).await?;
    let has_more = suppliers.len() > limit.into();
    suppliers.truncate(limit.into());
    let next = suppliers
        .last()
        .filter(|_| has_more)
        .map(|last| last.id.clone());
    Ok(Json(Page { suppliers, next }))
}

struct Failure(sqlx::Error);

impl From<sqlx::Error> for Failure {
    fn from(error: sqlx::Error) -> Self {
        Self(error)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let kind = classify(&self.0);
        let status = match kind {
            ErrorKind::RowNotFound => StatusCode::NOT_FOUND,
            ErrorKind::DuplicateKey => StatusCode::CONFLICT,
            ErrorKind::ForeignKey
            | ErrorKind::NotNull
            | ErrorKind::CheckViolation
            | ErrorKind::InvalidValue => StatusCode::BAD_REQUEST,
            _ => {
                eprintln!("database error: {}", self.0);
                StatusCode::INTERNAL_SERVER_ERROR
            }
        };
        (status, Json(json!({ "error": kind }))).into_response()
    }
}
