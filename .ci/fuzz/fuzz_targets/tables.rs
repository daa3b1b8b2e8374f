//! Any bytes as CSV and Touchstone files, and as their names.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| movant::fuzzing::tables(bytes));
