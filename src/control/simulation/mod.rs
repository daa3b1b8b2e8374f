//! The real control logic, solver and drivers on emulated slides, in virtual time, under seeded
//! schedules of requests and faults. `docs/methods/testing.md` says what it checks.

mod audit;
mod radio;
mod restraint;
mod schedule;
mod surveyor;
mod world;

use std::ops::Range;

use firmware_protocol::emulator::Fault;
use rayon::prelude::*;

use world::{Bug, World};

fn failures(seeds: Range<u64>, bug: Option<Bug>) -> Vec<(u64, String)> {
    seeds
        .into_par_iter()
        .filter_map(|seed| Some((seed, schedule::run(&mut World::new(seed, bug), seed).err()?)))
        .collect()
}

/// `SCHEDULES=1000000` runs more of them, and `SCHEDULES=77..78` shows every byte of one.
#[test]
fn every_schedule_is_safe_true_answered_and_recovers() {
    let asked = std::env::var("SCHEDULES").unwrap_or("500".into());
    let (first, end) = asked.split_once("..").unwrap_or(("0", &asked));
    let seeds = first.parse().unwrap()..end.parse().unwrap();
    if seeds.end == seeds.start + 1 {
        let mut world = World::new(seeds.start, None);
        world.record();
        let outcome = schedule::run(&mut world, seeds.start);
        println!("{}{outcome:?}", world.trace());
    }
    let failures = failures(seeds, None);
    assert!(failures.is_empty(), "{} schedules failed: {:#?}", failures.len(), &failures[..failures.len().min(12)]);
}

/// Seeds that have shown a fault. 34,492 has a `$H` that noise has turned into a comment. In 196,361 it
/// costs two lists their `$100`, on a controller whose axes are in another order. In 363,256 it garbles two
/// `$/axes` running, which FluidNC refuses.
#[test]
fn rare_schedules_pass_too() {
    for seed in [34_492, 196_361, 363_256] {
        assert_eq!(failures(seed..seed + 1, None), []);
    }
}

#[test]
fn bugs_put_in_on_purpose_are_caught() {
    let bugs = [
        (Bug::TakesTargetForPosition, "is really at"),
        (Bug::KeepsLostPosition, "is really at"),
        (Bug::SwapsUsers, "is really at"),
        (Bug::DropsStops, "after a stop"),
        (Bug::ForgetsStopAtRestart, "after a stop"),
        (Bug::HomesDuringHold, "during a hold"),
        (Bug::DropsMeasurements, "neither refused nor kept"),
        (Bug::ForgetsSuperseded, "no final reply"),
    ];
    for (bug, symptom) in bugs {
        let failures = failures(0..100, Some(bug));
        assert!(failures.iter().any(|(_, failure)| failure.contains(symptom)), "{bug:?} gave {failures:?}");
    }
}

#[test]
fn a_stalled_motor_is_hidden_from_the_daemon() {
    let mut world = World::new(0, None);
    schedule::recover(&mut world).unwrap();
    world.inject(0, Fault::Stall);
    let failure = (1..9).try_for_each(|draw| schedule::serve_everyone(&mut world, draw)).unwrap_err();
    assert!(failure.contains("is really at"), "{failure}");
}
