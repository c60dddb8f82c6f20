use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/verify_that_writes");

fn main() {
    let _ = MIGRATIONS.runner();
}
