fn main() {
    build_support::watch("migrations");
    build_support::watch("failing");
}
