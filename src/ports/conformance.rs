//! The checks that every protocol and controller must pass, through the daemon's own port task.

use std::array::from_fn;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use firmware_protocol::{Command, Memory, State, Status};
use tokio::sync::mpsc;

use super::{Slides, StateFile};
use crate::config::slide::{HomingMode, Protocol, SlideConfig};

/// A little over the step of the coarsest slide that makes sense.
const TOLERANCE_MM: f64 = 0.03;
/// The driver gives up on everything sooner.
const PATIENCE: Duration = Duration::from_secs(3700);
/// How long a controller may be silent because it is booting.
const BOOT: Duration = Duration::from_secs(15);
/// A generic stage need not keep to the speed that it is given. A shorter move may be over before a stop arrives.
const SHORTEST_TO_INTERRUPT: Duration = Duration::from_millis(500);

type PositionMm = [f64; 3];

/// Runs the checks on `configs[slide]`, up to the first failure. `tell` gets each one's name, and the position after it.
pub async fn run(
    configs: &[SlideConfig],
    slide: usize,
    state_file: &Path,
    interrupted: impl Future<Output = ()>,
    mut tell: impl FnMut(&str, &Result<PositionMm>),
) -> Result<()> {
    let (config, state_file) = (&configs[slide], StateFile::open(state_file, configs)?.for_slide(slide));
    refuse_if_latched(&config.user, &state_file)?;
    let span_mm = (0..3).map(|i| config.max_mm[i] - config.min_mm[i]).fold(0.0, f64::max);
    ensure!(span_mm >= 2.0, "the checks need 2 mm of travel to interrupt a move in");
    // Slow enough to be interrupted early, even on a busy host.
    let config = SlideConfig { speed_mm_s: config.speed_mm_s.min(span_mm), ..config.clone() };
    let (sender, statuses) = mpsc::channel(64);
    let slides = Slides::spawn(std::slice::from_ref(&config), &state_file, sender);
    let mut checker = Checker { config, slides, statuses, status: Status::default(), id: 0, crossing: Duration::ZERO };
    let checks = async {
        for (check, name) in CHECKS {
            let outcome = checker.check(check).await;
            let excuse = checker.why_moves_run_on().filter(|_| matches!(check, Check::Redirect | Check::Stop));
            tell(&excuse.map_or(name.into(), |why| format!("{name} (only after the move: {why})")), &outcome);
            if outcome.is_err() {
                break;
            }
        }
    };
    let finished = tokio::select! {
        () = checks => true,
        () = interrupted => false,
    };
    checker.slides.shutdown().await;
    ensure!(finished, "interrupted");
    Ok(())
}

/// The checks home and move the slide, which would override what only an operator may clear.
fn refuse_if_latched(user: &str, state_file: &StateFile) -> Result<()> {
    ensure!(!state_file.was_stopped(), "a stop is latched: start the daemon, run `movant resume`, and end it again");
    if let Memory::Waiting(fault) = state_file.recall(0) {
        bail!(
            "the slide of {user} has the latched fault {}: remove its cause, start the daemon, run `movant home {user}`, \
             and end it again",
            fault.name()
        );
    }
    Ok(())
}

#[derive(Clone, Copy)]
enum Check {
    Connect,
    Corners,
    Repeat,
    SmallMove,
    Clamp,
    Redirect,
    Flood,
    Stop,
    Latch,
    StopHoming,
    Return,
}

const CHECKS: [(Check, &str); 11] = [
    (Check::Connect, "connects and finds its position"),
    (Check::Corners, "reaches both corners of its travel"),
    (Check::Repeat, "ends a move of no length"),
    (Check::SmallMove, "makes a small move"),
    (Check::Clamp, "clamps a target beyond its travel"),
    (Check::Redirect, "turns round in mid-move"),
    (Check::Flood, "ends at the last of many targets"),
    (Check::Stop, "stops in mid-move and keeps its position"),
    (Check::Latch, "stays stopped until resumed"),
    (Check::StopHoming, "homes again after a stop during homing"),
    (Check::Return, "returns to the middle"),
];

struct Checker {
    config: SlideConfig,
    slides: Slides,
    statuses: mpsc::Receiver<(usize, Status)>,
    status: Status,
    id: u64,
    /// How long a move from one corner to the other took.
    crossing: Duration,
}

impl Checker {
    async fn check(&mut self, check: Check) -> Result<PositionMm> {
        match check {
            Check::Connect => self.connect().await?,
            Check::Corners => {
                self.visit(0.0).await?;
                let started = Instant::now();
                self.visit(1.0).await?;
                self.crossing = started.elapsed();
            }
            Check::Repeat => self.visit(1.0).await?,
            Check::SmallMove => self.visit(0.97).await?,
            Check::Clamp => {
                self.send(Command::MoveTo(self.config.min_mm.map(|low| low - 1000.0)));
                self.arrive(self.along(0.0)).await?;
            }
            Check::Redirect => {
                self.set_off().await?;
                self.send(Command::MoveTo(self.along(0.0)));
                let (is_at_far_end, id) = (self.is_near(self.along(1.0)), self.id);
                self.wait(|status| status.finished >= id || status.position_mm.is_some_and(&is_at_far_end)).await?;
                ensure!(
                    self.status.finished >= id || self.why_moves_run_on().is_some(),
                    "the stale move ran to its end"
                );
                self.arrive(self.along(0.0)).await?;
            }
            Check::Flood => {
                for step in 0..40 {
                    self.send(Command::MoveTo(self.along(f64::from(step * 7 % 10) / 10.0)));
                    tokio::time::sleep(Duration::from_millis(10)).await;
                }
                self.visit(0.0).await?;
            }
            Check::Stop => {
                self.set_off().await?;
                self.send(Command::Stop);
                let ran_on = self.is_near(self.along(1.0))(self.rest().await?);
                ensure!(!ran_on || self.why_moves_run_on().is_some(), "the move ran to its end");
            }
            Check::Latch => {
                let stopped_at = self.rest().await?;
                let is_at_far_end = self.is_near(self.along(1.0))(stopped_at);
                self.send(Command::MoveTo(self.along(if is_at_far_end { 0.0 } else { 1.0 })));
                self.arrive(stopped_at).await?;
                self.send(Command::Resume);
                self.visit(0.8).await?;
            }
            Check::StopHoming => self.stop_homing().await?,
            Check::Return => self.visit(0.5).await?,
        }
        self.rest().await
    }

    async fn connect(&mut self) -> Result<()> {
        let booted = self.wait(|status| !matches!(status.state, State::Connecting | State::Silent));
        let _ = tokio::time::timeout(BOOT, booted).await;
        // Without switches, homing would vouch for a position that nobody has looked at.
        if self.config.homing != HomingMode::None {
            self.send(Command::Home);
        }
        self.rest().await.map(drop)
    }

    async fn stop_homing(&mut self) -> Result<()> {
        self.send(Command::Home);
        if self.config.homing != HomingMode::None {
            tokio::time::sleep(Duration::from_millis(50)).await;
            self.send(Command::Stop);
            self.finish().await?;
            ensure!(matches!(self.status.state, State::Unhomed | State::Ready), "{}", self.describe());
            self.send(Command::Resume);
            self.send(Command::Home);
        }
        self.rest().await.map(drop)
    }

    /// Why a move cannot be expected to be cut short, if it cannot.
    fn why_moves_run_on(&self) -> Option<&'static str> {
        if self.slides.abilities(0).is_some_and(|abilities| !abilities.stops) {
            return Some("the stage has no stop");
        }
        let is_too_quick = self.config.protocol == Protocol::Generic && self.crossing < SHORTEST_TO_INTERRUPT;
        is_too_quick.then_some("the stage is too quick to interrupt")
    }

    /// A test of whether a reading is at `place`. A generic stage is held to the tolerance that it gives.
    fn is_near(&self, place: PositionMm) -> impl Fn(PositionMm) -> bool + use<> {
        let stated = self.slides.abilities(0).filter(|_| self.config.protocol == Protocol::Generic);
        let tolerance_mm = stated.map_or(TOLERANCE_MM, |abilities| abilities.tolerance_mm);
        move |at| (0..3).all(|i| (at[i] - place[i]).abs() <= tolerance_mm)
    }

    /// A point on the diagonal of the travel.
    fn along(&self, share: f64) -> PositionMm {
        from_fn(|i| self.config.min_mm[i] + share * (self.config.max_mm[i] - self.config.min_mm[i]))
    }

    fn send(&mut self, command: Command) {
        self.id += 1;
        self.slides.command(0, self.id, command);
    }

    async fn wait(&mut self, done: impl Fn(&Status) -> bool) -> Result<()> {
        while !done(&self.status) {
            let next = tokio::time::timeout(PATIENCE, self.statuses.recv()).await;
            self.status = next.ok().flatten().context("the slide reports nothing")?.1;
        }
        Ok(())
    }

    async fn finish(&mut self) -> Result<()> {
        let id = self.id;
        self.wait(|status| status.finished >= id).await
    }

    fn describe(&self) -> String {
        let advice = self.status.advice.as_deref().unwrap_or("no more is known");
        format!("the slide is {}: {}", self.status.state.name(), advice.replace("{user}", &self.config.user))
    }

    /// Waits for the last command to succeed.
    async fn rest(&mut self) -> Result<PositionMm> {
        self.finish().await?;
        match self.status {
            Status { state: State::Ready, position_mm: Some(at), .. } => Ok(at),
            _ => bail!("{}", self.describe()),
        }
    }

    async fn arrive(&mut self, expected: PositionMm) -> Result<()> {
        let at = self.rest().await?;
        ensure!(self.is_near(expected)(at), "it stands at {at:?} mm, not at {expected:?}");
        Ok(())
    }

    async fn visit(&mut self, share: f64) -> Result<()> {
        self.send(Command::MoveTo(self.along(share)));
        self.arrive(self.along(share)).await
    }

    /// Starts from the lower corner to the upper one, and returns once the carriage is under way.
    async fn set_off(&mut self) -> Result<()> {
        self.send(Command::MoveTo(self.along(1.0)));
        let (is_at_start, id) = (self.is_near(self.along(0.0)), self.id);
        // A generic stage need not tell where it is while it moves.
        let patience = if self.config.protocol == Protocol::Generic { self.crossing / 4 } else { 2 * PATIENCE };
        let has_left = |status: &Status| status.finished >= id || status.position_mm.is_some_and(|at| !is_at_start(at));
        tokio::time::timeout(patience, self.wait(has_left)).await.unwrap_or(Ok(()))?;
        let is_under_way = self.status.state == State::Moving;
        ensure!(is_under_way || self.why_moves_run_on().is_some(), "it was never seen under way; {}", self.describe());
        Ok(())
    }
}
