use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/bad_file_names");

fn main() {
    let _ = MIGRATIONS.runner();
}
