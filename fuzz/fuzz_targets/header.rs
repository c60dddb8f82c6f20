#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| build_support::fuzz::header(input));
