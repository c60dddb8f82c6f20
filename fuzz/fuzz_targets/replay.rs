#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| build_support::fuzz::replay(input));
