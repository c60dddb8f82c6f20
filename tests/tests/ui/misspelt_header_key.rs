use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/misspelt_header_key");

fn main() {
    let _ = MIGRATIONS.runner();
}
