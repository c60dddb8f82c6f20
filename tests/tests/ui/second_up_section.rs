use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/second_up_section");

fn main() {
    let _ = MIGRATIONS.runner();
}
