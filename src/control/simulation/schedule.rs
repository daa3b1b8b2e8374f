//! A seeded stretch of requests and faults, and the recovery that must follow it.

use std::time::Duration;

use firmware_protocol::emulator::{Fault, Incident};
use firmware_protocol::sim::Rig;
use firmware_protocol::{Homing, State};
use message::radio::{Array, BaseStation};
use message::{Body, Fri, Reply, Request, UserFri};
use optimizer::channel::Point;
use optimizer::scenario::Scenario;
use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::radio;
use super::restraint::Verdict;
use super::world::World;

/// Enough for the slowest boot, the longest back-off and a homing cycle that times out.
const RECOVERY: Duration = Duration::from_secs(400);

const LONGEST_BOOT_US: u64 = 10_000_000;

pub fn run(world: &mut World, seed: u64) -> Verdict<()> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    if rng.random_ratio(3, 4) {
        recover(world)?;
    }
    for _ in 0..rng.random_range(8..24) {
        step(world, &mut rng)?;
        // Mostly short, so that things happen in the middle of solves and moves.
        let longest_ms = [2, 40, 300, 300, 2500][rng.random_range(..5usize)];
        pause(world, rng.random_range(0..longest_ms * 1000))?;
    }
    recover(world)?;
    serve_everyone(world, seed)
}

fn pause(world: &mut World, microseconds: u64) -> Verdict<()> {
    world.run_until(Duration::from_micros(microseconds), |_| false).map(drop)
}

fn step(world: &mut World, rng: &mut impl Rng) -> Verdict<()> {
    let slides = world.rigs.len();
    let slide = rng.random_range(..slides);
    let user = Scenario::user_id(slide);
    match rng.random_range(0..44) {
        0..=10 => drop(world.request(Request::Fri(fri(slides, rng)))?),
        11 => {
            for _ in 0..rng.random_range(4..12) {
                world.request(Request::Fri(fri(slides, rng)))?;
                pause(world, rng.random_range(0..300_000))?;
            }
        }
        12 | 13 => {
            let mut partial = fri(slides, rng);
            partial.users.remove(slide);
            partial.remove.extend(rng.random::<bool>().then_some(user));
            world.request(Request::Fri(partial))?;
        }
        14..=16 => {
            let position_m = Point::from_fn(|_, _| rng.random_range(-0.015..0.015));
            world.request(Request::Move { user, position_m })?;
            // An operator measures for a while, and a controller restarts meanwhile.
            if rng.random_ratio(1, 8) {
                pause(world, 2_000_000)?;
                world
                    .inject(rng.random_range(..slides), Fault::Reset { banner: true, boot: Duration::from_millis(25) });
                pause(world, 500_000)?;
            }
        }
        17 | 18 => drop(world.request(Request::Home { user: rng.random_ratio(2, 3).then_some(user) })?),
        19 | 20 => drop(world.request(Request::Stop)?),
        21..=24 => drop(world.request(Request::Resume)?),
        25..=31 => world.inject(slide, Fault::random(rng.random())),
        32 | 33 => world.rigs[slide].provoke(0, Incident::random(rng.random())),
        34..=38 => world.rigs[slide].heal(),
        39 => {
            world.request(Request::Stop)?;
            pause(world, rng.random_range(0..20_000))?;
            world.restart()?;
        }
        40 => {
            world.terminate()?;
            world.restart()?;
        }
        41 => world.restart()?,
        42 => survey(world, rng)?,
        _ => refresh(world, rng)?,
    }
    Ok(())
}

fn survey(world: &mut World, rng: &mut impl Rng) -> Verdict<()> {
    let users = world.rigs.len() - usize::from(rng.random_ratio(1, 4));
    // Most are too short to fit a model, which takes as long as the rest of a schedule.
    let points = if rng.random_ratio(1, 16) { 8 } else { rng.random_range(1..3) };
    let seq = world.request(world.audit.radio.survey(users, points, rng.random_range(0..2)))?;
    // The others are crossed by whatever comes next.
    if rng.random() {
        world.run_until(RECOVERY, |world| !world.audit.pending.contains_key(&seq))?;
        refresh(world, rng)?;
    }
    Ok(())
}

fn refresh(world: &mut World, rng: &mut impl Rng) -> Verdict<()> {
    // A client knows better than to measure while its own request moves the slides.
    if world.audit.pending.is_empty() {
        let message = world.audit.radio.measure(0..rng.random_range(1..=world.rigs.len()), &world.rigs);
        for _ in 0..rng.random_range(1..4) {
            world.request(radio::request(&message))?;
        }
    }
    Ok(())
}

fn fri(users: usize, rng: &mut impl Rng) -> Fri {
    let scenario = radio::scenario(users);
    let scene = scenario.draw(rng);
    let users = scene.users.into_iter().map(|user| UserFri {
        rate_bps_hz: Some(user.rate_bps_hz),
        paths: user.paths,
        ..UserFri::named(user.id)
    });
    Fri {
        wavelength_m: Some(scene.wavelength_m),
        noise_dbm: Some(scenario.noise_dbm),
        bs: BaseStation { array: Some(Array::Metres(scene.antennas_m)), ..BaseStation::default() },
        users: users.collect(),
        ..Fri::default()
    }
}

/// The states in which the docs send for an operator.
fn waits_for_operator(rig: &Rig) -> bool {
    match rig.status(0).state {
        State::Limit | State::HomingFailed | State::Alarm | State::MoveFailed => true,
        State::Unhomed => rig.specs()[0].homing != Homing::Auto,
        _ => false,
    }
}

fn is_ready(rig: &Rig) -> bool {
    rig.status(0).state == State::Ready
}

/// The faults end. Every slide must then come back: by itself, or after a `home` if it asks for one.
pub fn recover(world: &mut World) -> Verdict<()> {
    world.rigs.iter_mut().for_each(Rig::heal);
    world.request(Request::Resume)?;
    // A fault can take a move or a poll to show, and a controller may still be booting, so the
    // operator comes back twice. The last visit is only to look.
    for visit in 0..4 {
        pause(world, if visit > 1 { LONGEST_BOOT_US } else { 0 })?;
        let is_quiet = |world: &World| {
            world.audit.pending.is_empty() && world.rigs.iter().all(|rig| is_ready(rig) || waits_for_operator(rig))
        };
        if !world.run_until(RECOVERY, is_quiet)? {
            // This lets a missing reply be reported as that.
            pause(world, 2 * RECOVERY.as_micros() as u64)?;
            break;
        }
        let Some(slide) = world.rigs.iter().position(|rig| !is_ready(rig)) else { return Ok(()) };
        for slide in slide..world.rigs.len() {
            if !is_ready(&world.rigs[slide]) {
                world.request(Request::Home { user: Some(Scenario::user_id(slide)) })?;
            }
        }
    }
    Err(format!("no recovery: {:?}", world.rigs.iter().map(|rig| rig.status(0)).collect::<Vec<_>>()))
}

/// A new FRI must settle with every user served, once what it brings to light has been dealt with.
pub fn serve_everyone(world: &mut World, draw: u64) -> Verdict<()> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(draw);
    for _ in 0..3 {
        world.request(Request::Fri(fri(world.rigs.len(), &mut rng)))?;
        world.run_until(3 * RECOVERY, |world| world.audit.pending.is_empty())?;
        match &world.audit.last_answer {
            Some(Reply { body: Body::Settled(settled), .. })
                if settled.unserved.is_empty() && world.rigs.iter().all(is_ready) =>
            {
                return Ok(());
            }
            _ => recover(world)?,
        }
    }
    Err(format!("not everyone is served after the faults: {:?}", world.audit.last_answer))
}
