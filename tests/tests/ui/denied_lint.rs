use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/denied_lint");

fn main() {
    let _ = MIGRATIONS.runner();
}
