use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/unclosed_string");

fn main() {
    let _ = MIGRATIONS.runner();
}
