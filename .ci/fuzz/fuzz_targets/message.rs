//! Any bytes on the control port: decoding, framing, validation and merging.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| movant::fuzzing::message(bytes));
