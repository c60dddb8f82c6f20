use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/notx_with_other_statements");

fn main() {
    let _ = MIGRATIONS.runner();
}
