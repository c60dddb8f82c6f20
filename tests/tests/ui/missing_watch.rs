#![deny(deprecated)]

use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/missing_watch");

fn main() {
    let _ = MIGRATIONS.runner();
}
