//! Plays arbitrary bytes as a script of lies, faults, commands and pauses. The fuzz targets use it too.

use std::time::Duration;

use firmware_protocol::emulator::{Dialect, Fault, Quirks, Setup};
use firmware_protocol::sim::{Rig, Violation};
use firmware_protocol::{Command, Equipment, GenericSlide, Homing, Spec, ZaberAxis, ZaberSlide};

/// Separates the steps of a script. A step is an opcode and its operand.
pub const SEPARATOR: u8 = 0xfe;

/// A generic stage's line counts only with the awaited id, so it is forged under each of the first few.
const GENERIC_IDS: u16 = 100;

fn rig(protocol: &str, variety: u8) -> Rig {
    let variety = usize::from(variety);
    let spec = Spec {
        origin_mm: [if protocol == "zaber" { 12.0 } else { -12.0 }; 3],
        homing: [Homing::Auto, Homing::Manual, Homing::None][variety % 3],
        speed_mm_s: 100.0,
        backlash_mm: [0.0, 0.2][variety / 3 % 2],
        ..Spec::default()
    };
    let dialect = [Dialect::Grbl, Dialect::GrblHal, Dialect::FluidNc][variety / 6 % 3];
    let setup = Setup { dialect, old_firmware: dialect == Dialect::Grbl, ..Setup::default() };
    let axes = [(1, 1), (2, 1), (2, 2)].map(|(device, axis)| Some(ZaberAxis { device, axis, microstep_um: 0.5 }));
    let equipment = match protocol {
        "grbl" => Equipment::Grbl(spec),
        "zaber" => Equipment::Zaber(vec![ZaberSlide { spec, axes }]),
        _ => Equipment::Generic(GenericSlide::new(spec)),
    };
    // A forged line gets further where it needs no checksum.
    let mut quirks = Quirks::default();
    (quirks.no_checksums, quirks.no_stop) = (dialect != Dialect::GrblHal, dialect == Dialect::FluidNc);
    Rig::of(equipment.clone(), &equipment, &setup, &quirks)
}

/// Panics if the driver or the emulator does, or if the driver writes what it never may. A
/// controller that lies can make a position false, so that is not held against the driver.
pub fn play(protocol: &str, script: &[u8]) {
    let Some((&variety, script)) = script.split_first() else { return };
    let mut rig = rig(protocol, variety);
    let wait = |rig: &mut Rig, ms: u64| {
        let until = rig.now() + Duration::from_millis(ms);
        while rig.advance(until).is_some() {}
    };
    wait(&mut rig, if variety < 128 { 0 } else { 900 });
    for (id, step) in (1..=200).zip(script.split(|&byte| byte == SEPARATOR)) {
        let Some((&opcode, operand)) = step.split_first() else { continue };
        let byte = |index: usize| operand.get(index).copied().unwrap_or(0);
        let coordinate = |index| match byte(index) {
            0x7f => f64::INFINITY,
            0x80 => f64::NAN,
            value => f64::from(value as i8) / 7.0,
        };
        match opcode % 12 {
            0 => rig.forge_reply(operand),
            1 if protocol == "generic" => {
                (0..GENERIC_IDS).for_each(|id| rig.forge_reply(&[format!("{id} ").as_bytes(), operand, b"\n"].concat()))
            }
            1 => rig.forge_reply(&[operand, b"\r\n"].concat()),
            2 => rig.forge_command(&[operand, b"\n"].concat()),
            3 => rig.command(0, id, Command::MoveTo([0, 1, 2].map(coordinate))),
            4 => rig.command(0, id, [Command::Home, Command::Stop, Command::Resume][usize::from(byte(0)) % 3]),
            5 => rig.inject(0, Fault::random(byte(0).into())),
            6 => rig.inject(0, Fault::Mute),
            7 => rig.heal(),
            8 => rig.restart_host(),
            9 => wait(&mut rig, 20 * u64::from(byte(0))),
            _ => wait(&mut rig, byte(0).into()),
        }
    }
    for (_, violation) in rig.violations() {
        assert!(
            matches!(
                violation,
                Violation::FalsePosition { .. } | Violation::FalseSuccess(..) | Violation::BlindMove(_)
            ),
            "{violation:?}"
        );
    }
}
