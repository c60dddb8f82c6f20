use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/missing_folder");

fn main() {
    let _ = MIGRATIONS.runner();
}
