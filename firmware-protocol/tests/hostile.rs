//! Whatever comes down the wire, nothing panics and no forbidden line goes out.

#[path = "hostile/script.rs"]
mod script;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const NUMBER: &str = "(-?[0-9]{1,3}\\.[0-9]{3}|0|-?[0-9]{1,40}|nan|)";

/// Lines that are nearly right get further than random bytes do.
fn plausible(protocol: &str) -> String {
    if protocol == "generic" {
        format!(
            "(idle|busy|1 move) {NUMBER} {NUMBER} {NUMBER}( {NUMBER})?|busy|unhomed|denied|error .{{0,20}}|1 (home|stop)\
             |stage min -99 -99 {NUMBER} max 99 99 99 tolerance {NUMBER}( stop)?( home)?( timeout {NUMBER})?"
        )
    } else if protocol == "zaber" {
        format!(
            "@0[12] [012] [0-9]{{2}} (OK|RJ) (IDLE|BUSY) (--|WR|FS|WL|NI) {NUMBER}\
             |/[012] [012] (home|stop|move (abs|rel) {NUMBER} {NUMBER}|set maxspeed {NUMBER})"
        )
    } else {
        format!(
            "<(Idle|Jog|Run|Home|Alarm|Hold:[01]|Check)\\|[MW]Pos:{NUMBER},{NUMBER},{NUMBER}(\\|Pn:X)?>\
             |ok|error:[0-9]|ALARM:[0-9]|Grbl 1\\.1h|\\$1[0-3][0-2]?={NUMBER}\
             |(\\$J=|G1|G4P|G92)X{NUMBER}F{NUMBER}"
        )
    }
}

fn scripts(protocol: &str) -> impl Strategy<Value = Vec<u8>> + use<> {
    let text = proptest::string::bytes_regex(&plausible(protocol)).expect("a valid pattern");
    let operand = prop_oneof![prop::collection::vec(any::<u8>(), 0..12), text];
    (any::<u8>(), prop::collection::vec((0..12_u8, operand), 0..60)).prop_map(|(variety, steps)| {
        let steps = steps.into_iter().flat_map(|(opcode, operand)| [vec![script::SEPARATOR, opcode], operand].concat());
        [variety].into_iter().chain(steps).collect()
    })
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn grbl_withstands_any_script(script in scripts("grbl")) {
        script::play("grbl", &script);
    }

    #[test]
    fn zaber_withstands_any_script(script in scripts("zaber")) {
        script::play("zaber", &script);
    }

    #[test]
    fn a_generic_stage_withstands_any_script(script in scripts("generic")) {
        script::play("generic", &script);
    }
}
