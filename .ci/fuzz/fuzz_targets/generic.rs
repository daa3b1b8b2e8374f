//! The generic protocol's parser, driver and emulator, under forged lines, faults and commands.
#![no_main]

#[path = "../../../firmware-protocol/tests/hostile/script.rs"]
mod script;

libfuzzer_sys::fuzz_target!(|data: &[u8]| script::play("generic", data));
