use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/edited_after_lock");

fn main() {
    let _ = MIGRATIONS.runner();
}
