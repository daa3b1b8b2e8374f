//! Any bytes as the records of a journal.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| movant::fuzzing::journal(bytes));
