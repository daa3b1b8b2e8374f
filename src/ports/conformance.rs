//! The checks that every protocol and controller must pass, through the daemon's own port task.

use std::array::from_fn;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use firmware_protocol::{Command, Memory, State, Status};
use tokio::sync::mpsc;

use super::{Slides, StateFile};
use crate::config::slide::{HomingMode, SlideConfig};

/// A little over the step of the coarsest slide that makes sense.
const TOLERANCE_MM: f64 = 0.03;
/// The driver gives up on everything sooner.
const PATIENCE: Duration = Duration::from_secs(3700);
/// How long a controller may be silent because it is booting.
const BOOT: Duration = Duration::from_secs(15);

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
    let mut checker = Checker { config, slides, statuses, status: Status::default(), id: 0 };
    let checks = async {
        for (check, name) in CHECKS {
            let outcome = checker.check(check).await;
            tell(name, &outcome);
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
}

impl Checker {
    async fn check(&mut self, check: Check) -> Result<PositionMm> {
        match check {
            Check::Connect => self.connect().await?,
            Check::Corners => {
                self.visit(0.0).await?;
                self.visit(1.0).await?;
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
                let (far, id) = (self.along(1.0), self.id);
                self.wait(|status| status.finished >= id || status.position_mm.is_some_and(|at| near(at, far))).await?;
                ensure!(self.status.finished >= id, "the stale move ran to its end");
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
                ensure!(!near(self.rest().await?, self.along(1.0)), "the move ran to its end");
            }
            Check::Latch => {
                let stopped_at = self.rest().await?;
                self.send(Command::MoveTo(self.along(1.0)));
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
        ensure!(near(at, expected), "it stands at {at:?} mm, not at {expected:?}");
        Ok(())
    }

    async fn visit(&mut self, share: f64) -> Result<()> {
        self.send(Command::MoveTo(self.along(share)));
        self.arrive(self.along(share)).await
    }

    /// Starts from the lower corner to the upper one, and returns once the carriage is under way.
    async fn set_off(&mut self) -> Result<()> {
        self.send(Command::MoveTo(self.along(1.0)));
        let (start, id) = (self.along(0.0), self.id);
        self.wait(|status| status.finished >= id || status.position_mm.is_some_and(|at| !near(at, start))).await?;
        ensure!(self.status.state == State::Moving, "it was never seen under way; {}", self.describe());
        Ok(())
    }
}

fn near(a: PositionMm, b: PositionMm) -> bool {
    (0..3).all(|i| (a[i] - b[i]).abs() <= TOLERANCE_MM)
}
