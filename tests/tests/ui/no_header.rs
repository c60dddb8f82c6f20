use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/no_header");

fn main() {
    let _ = MIGRATIONS.runner();
}
