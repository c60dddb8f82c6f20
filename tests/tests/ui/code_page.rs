use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/code_page");

fn main() {
    let _ = MIGRATIONS.runner();
}
