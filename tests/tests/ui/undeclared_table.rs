use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/undeclared_table");

fn main() {
    let _ = MIGRATIONS.runner();
}
