use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/misspelt_setting");

fn main() {
    let _ = MIGRATIONS.runner();
}
