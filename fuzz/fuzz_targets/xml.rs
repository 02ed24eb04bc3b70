#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| toxgrade::fuzz::xml(text));
