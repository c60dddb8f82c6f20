fn main() {
    build_support::watch("migrations/portable");
    build_support::watch("migrations/mariadb");
}
