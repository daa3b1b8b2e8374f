//! Seeded machines, each of which a driver should be able to drive.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Rig;
use crate::emulator::{Dialect, Quirks, Setup};
use crate::finding::{Identity, Requirements};
use crate::generic::GenericSlide;
use crate::port::{Equipment, Port};
use crate::spec::{Homing, Spec};
use crate::zaber::{ZaberAxis, ZaberSlide};

/// Seeds that leave this remainder by seven have a generic stage. No seed that a test keeps for a rare fault of
/// another protocol does.
const GENERIC_REMAINDER: u64 = 4;

impl Rig {
    /// One slide with a travel of ±10 mm, of any protocol, dialect, homing mode and axis order.
    pub fn random(seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let homing = [Homing::Auto, Homing::Auto, Homing::Manual, Homing::None][random.random_range(..4_usize)];
        let zaber = random.random_ratio(1, 4);
        let mut spec = Spec {
            origin_mm: [if zaber {
                12.0
            } else if homing == Homing::None {
                0.0
            } else {
                -12.0
            }; 3],
            axes: [[0, 1, 2], [2, 0, 1], [1, 0, 2]][random.random_range(..3_usize)],
            reversed: random.random(),
            speed_mm_s: random.random_range(30.0..80.0),
            homing,
            settle: Duration::from_millis(if random.random_ratio(1, 4) { 60 } else { 0 }),
            backlash_mm: if random.random_ratio(1, 4) { 0.3 } else { 0.0 },
            ..Spec::default()
        };
        let dialect =
            [Dialect::Grbl, Dialect::Grbl, Dialect::GrblHal, Dialect::FluidNc][random.random_range(..4_usize)];
        let work_positions = if dialect == Dialect::GrblHal { 510.0 } else { 2.0 };
        let oddities = [(1, 25.0), (10, work_positions), (13, 1.0), (20, 0.0), (21, 0.0), (100, 266.667), (101, 80.0)];
        let mut setup = Setup {
            dialect,
            settings: oddities.into_iter().filter(|_| random.random_ratio(1, 5)).collect(),
            old_firmware: random.random(),
            boot_on_open: (!zaber && random.random_ratio(1, 4)).then_some(Duration::from_millis(1600)),
            latency: Duration::from_micros(random.random_range(0..4000)),
            seed,
        };
        if seed % 7 == GENERIC_REMAINDER {
            return generic_rig(spec, &setup, &mut random);
        }
        let axes = [1, 2, 3].map(|device| Some(ZaberAxis { device, axis: 1, microstep_um: 0.47625 }));
        let (quirks, requirements) = draw_quirks(&mut spec, &mut setup, zaber, &mut random);
        let port = if zaber { Port::Zaber(vec![ZaberSlide { spec, axes }]) } else { Port::Grbl(spec) };
        Rig::with_quirks(port.clone(), &port, &setup, &quirks).requiring(&[requirements])
    }
}

/// Its replies have checksums, since the faults include noise.
fn generic_rig(spec: Spec, setup: &Setup, random: &mut Xoshiro256PlusPlus) -> Rig {
    let origin_mm = if spec.homing == Homing::None { [0.0; 3] } else { spec.origin_mm };
    let equipment = Equipment::Generic(GenericSlide::new(Spec { origin_mm, ..spec }));
    let quirks = Quirks {
        no_stop: random.random_ratio(1, 4),
        deaf_in_motion: random.random_ratio(1, 6),
        hides_motion: random.random(),
        scatter_mm: if random.random() { 0.002 } else { 0.0 },
        label: "slide1".into(),
        ..Quirks::default()
    };
    let identity = random.random_ratio(1, 5).then(|| Identity::Label("Slide 1".into()));
    let requirements = Requirements { identity, whole_travel: true, ..Requirements::default() };
    Rig::of(equipment.clone(), &equipment, setup, &quirks).requiring(&[requirements])
}

/// Makes some machines unusual, in ways that leave them fit to drive.
fn draw_quirks(
    spec: &mut Spec,
    setup: &mut Setup,
    zaber: bool,
    random: &mut Xoshiro256PlusPlus,
) -> (Quirks, Requirements) {
    let (mut quirks, mut requirements) =
        (Quirks::default(), Requirements { whole_travel: true, ..Requirements::default() });
    let [first, second, third, identified] = [(); 4].map(|()| random.random_ratio(1, 5));
    let homes = spec.homing != Homing::None;
    if zaber {
        quirks.approach_speed_mm_s = first.then_some(20.0);
        requirements.identity = identified.then(|| Identity::SerialNumbers(vec![1, 2, 3]));
        return (quirks, requirements);
    }
    match setup.dialect {
        Dialect::Grbl => quirks.axis_order = first.then(|| "ZXY".into()),
        Dialect::GrblHal => {
            setup.settings.extend(first.then_some((39, 0.0)));
            setup.settings.extend((second && homes).then_some((22, 1.0)));
            if third && homes {
                setup.settings.extend([(22, 13.0), (23, 7.0)]);
                spec.origin_mm = [12.0; 3];
            }
        }
        Dialect::FluidNc => {
            quirks.start_message = first.then(|| "Slide one".into());
            quirks.home_mm = (second && homes).then_some(10.0);
        }
    }
    // Noise can turn the question for a label into an order to home, which only these ignore.
    if identified && !homes {
        quirks.label = "SLIDE1".into();
        requirements.identity = Some(Identity::Label("slide 1".into()));
    }
    (quirks, requirements)
}
