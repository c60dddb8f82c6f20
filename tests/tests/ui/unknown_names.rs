use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/unknown_names");

fn main() {
    let _ = MIGRATIONS.runner();
}
