fn main() {
    build_support::watch("migrations");
}
