//! Seeded schedules of commands and faults, in virtual time.
//!
//! `MOVANT_SEEDS=0..1000000` runs other seeds. A failing seed prints every byte that was exchanged.

use std::time::Duration;

use firmware_protocol::emulator::{Fault, Incident};
use firmware_protocol::sim::Rig;
use firmware_protocol::{Command, Homing, State};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Longer than any command may take: the longest is homing that times out.
const PATIENCE: Duration = Duration::from_secs(200);

struct Schedule {
    rig: Rig,
    random: Xoshiro256PlusPlus,
    id: u64,
}

impl Schedule {
    fn command(&mut self, command: Command) {
        self.id += 1;
        self.rig.command(0, self.id, command);
    }

    fn wait(&mut self, time: Duration, done: impl Fn(&Schedule) -> bool) -> bool {
        let until = self.rig.now() + time;
        while !done(self) && self.rig.advance(until).is_some() {}
        done(self)
    }

    fn finish(&mut self) -> Result<(), String> {
        let finished = self.wait(PATIENCE, |schedule| schedule.rig.status(0).finished == schedule.id);
        finished.then_some(()).ok_or_else(|| format!("command {} never finished", self.id))
    }

    fn target(&mut self) -> [f64; 3] {
        match self.random.random_range(0..8) {
            0 => [0.0; 3],
            _ => [(); 3].map(|()| self.random.random_range(-12.0..12.0)),
        }
    }

    fn storm(&mut self) -> Result<(), String> {
        for _ in 0..30 {
            match self.random.random_range(0..26) {
                0..=9 => {
                    let target = self.target();
                    self.command(Command::MoveTo(target));
                }
                10 => self.command(Command::Stop),
                11 | 12 => self.command(Command::Resume),
                13 | 14 => self.command(Command::Home),
                15..=18 => self.rig.inject(0, Fault::random(self.random.random())),
                19..=21 => self.rig.heal(),
                22 => self.finish()?,
                23 | 24 => self.rig.provoke(0, Incident::random(self.random.random())),
                _ => {
                    self.rig.restart_host();
                    self.id = 0;
                }
            }
            let longest_us = [5_000, 100_000, 600_000, 4_000_000][self.random.random_range(..4_usize)];
            let pause = Duration::from_micros(self.random.random_range(0..longest_us));
            self.wait(pause, |_| false);
        }
        Ok(())
    }

    /// The operator is called only for what is documented to need one.
    fn recover(&mut self) -> Result<(), String> {
        self.rig.heal();
        self.command(Command::Resume);
        self.wait(Duration::from_secs(30), |_| false);
        self.finish()?;
        self.wait(PATIENCE, |schedule| schedule.rig.status(0).state != State::Homing);
        let by_hand = self.rig.specs()[0].homing != Homing::Auto;
        // A stray that is still to come may cost the position once more.
        for _ in 0..2 {
            let state = self.rig.status(0).state;
            let lost_in_a_move = state == State::MoveFailed && self.rig.status(0).position_mm.is_none();
            if matches!(state, State::Limit | State::HomingFailed | State::Alarm)
                || lost_in_a_move
                || (by_hand && state == State::Unhomed)
            {
                self.command(Command::Home);
                self.finish()?;
            }
            let target = self.target();
            self.command(Command::MoveTo(target));
            self.finish()?;
            let at = self.rig.true_position_mm(0);
            if self.rig.status(0).state == State::Ready
                && (0..3).all(|i| (at[i] - target[i].clamp(-10.0, 10.0)).abs() < 0.013)
            {
                return Ok(());
            }
            self.wait(Duration::from_secs(10), |_| false);
        }
        Err(format!("no recovery: {:?}", self.rig.status(0)))
    }
}

fn run(seed: u64, record: bool) -> Result<(), String> {
    let mut schedule = Schedule { rig: Rig::random(seed), random: Xoshiro256PlusPlus::seed_from_u64(!seed), id: 0 };
    if record {
        schedule.rig.record();
    }
    let outcome = schedule.storm().and_then(|()| schedule.recover());
    print!("{}", schedule.rig.trace());
    schedule.rig.violations().first().map_or(outcome, |violation| Err(format!("{violation:?}")))
}

#[test]
fn a_reset_that_clears_an_offset_is_not_taken_for_arrival_at_zero() {
    assert_eq!(run(249_839, false), Ok(()));
}

#[test]
fn no_schedule_breaks_safety_and_all_recover() {
    let seeds = std::env::var("MOVANT_SEEDS").unwrap_or_else(|_| "0..3000".into());
    let (first, end) = seeds.split_once("..").expect("MOVANT_SEEDS is FIRST..END");
    let seeds = first.parse::<u64>().unwrap()..end.parse().unwrap();
    let failures: Vec<_> = seeds.filter_map(|seed| Some((seed, run(seed, false).err()?))).take(30).collect();
    if let Some(&(seed, _)) = failures.first() {
        println!("{:?}", run(seed, true));
    }
    let summary: Vec<_> = failures.iter().map(|(seed, why)| format!("seed {seed}: {why}")).collect();
    assert!(failures.is_empty(), "{}", summary.join("\n"));
}
