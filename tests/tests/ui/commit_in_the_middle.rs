use migrate_runtime::{Migrations, embed_migrations};

static MIGRATIONS: Migrations = embed_migrations!("ui/commit_in_the_middle");

fn main() {
    let _ = MIGRATIONS.runner();
}
