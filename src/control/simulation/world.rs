//! `Control` wired to rigs and a solver, as the daemon wires it to ports and a thread.

use std::collections::VecDeque;
use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use firmware_protocol::emulator::Fault;
use firmware_protocol::sim::Rig;
use firmware_protocol::{Command, State, Status};
use message::{Body, Request};
use optimizer::scenario::Scenario;
use optimizer::solver::{Admission, Algorithm};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::audit::ScheduleAudit;
use super::radio::ExactRadio;
use super::restraint::Verdict;
use super::surveyor::{Response, Surveyor};
use crate::config::Config;
use crate::config::slide::SlideConfig;
use crate::control::planning::CachedSolver;
use crate::control::{Action, Control, Event, Input, Job, SHUTTING_DOWN};

/// A mistake in the wiring, for the simulation to catch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bug {
    TakesTargetForPosition,
    KeepsLostPosition,
    SwapsUsers,
    DropsStops,
    ForgetsStopAtRestart,
    HomesDuringHold,
    DropsMeasurements,
    ForgetsSuperseded,
}

/// A client's connection.
pub type ClientId = u64;

/// The operator has a connection of their own, since replies on it may wait for the disk.
const OPERATOR: ClientId = 0;
const BASE_STATION: ClientId = 1;

/// A write of the stop latch that is under way.
struct DiskWrite {
    done: Duration,
    is_latched: bool,
    fails: bool,
}

pub struct World {
    pub now: Duration,
    pub rigs: Vec<Rig>,
    pub audit: ScheduleAudit,
    config: Arc<Config>,
    control: Control<ClientId>,
    started: Duration,
    solver: CachedSolver,
    /// With when it is done, and whether it has been interrupted.
    job: Option<(Job, Duration, bool)>,
    surveyor: Option<Surveyor>,
    stop_on_disk: bool,
    disk_write: Option<DiskWrite>,
    reports: VecDeque<(usize, Status)>,
    rng: Xoshiro256PlusPlus,
    bug: Option<Bug>,
    trace: Option<String>,
}

impl World {
    pub fn new(seed: u64, bug: Option<Bug>) -> World {
        let rigs: Vec<Rig> = (0..2 + seed % 2).map(|slide| Rig::random(3 * seed + slide)).collect();
        let slide = |index| SlideConfig::new(Scenario::user_id(index), "");
        let mut config = Config { slides: (0..rigs.len()).map(slide).collect(), ..Config::default() };
        // What matters here is that plans move the slides about, not that they are good.
        let solver = &mut config.solver;
        (solver.algorithm, solver.threads, solver.mdd.max_iterations) = (Algorithm::MmseMdd, 1, 2);
        solver.travel_db_per_wavelength = 0.0;
        if seed.is_multiple_of(5) {
            solver.admission = Admission::AllOrNothing;
        }
        config.control.measure_timeout_s = 2.try_into().unwrap();
        let config = Arc::new(config);
        World {
            now: Duration::ZERO,
            audit: ScheduleAudit::new(config.clone(), ExactRadio::new(rigs.len(), seed)),
            control: Control::new(config.clone(), false),
            started: Duration::ZERO,
            solver: CachedSolver::new(config.solver.clone()),
            job: None,
            surveyor: None,
            stop_on_disk: false,
            disk_write: None,
            reports: VecDeque::new(),
            rng: Xoshiro256PlusPlus::seed_from_u64(!seed),
            trace: None,
            rigs,
            config,
            bug,
        }
    }

    pub fn record(&mut self) {
        self.trace = Some(String::new());
        self.rigs.iter_mut().for_each(Rig::record);
    }

    pub fn trace(&self) -> String {
        let rigs = self.rigs.iter().enumerate().map(|(slide, rig)| format!("slide {slide}\n{}", rig.trace()));
        format!("{}control\n{}", rigs.collect::<String>(), self.trace.as_deref().unwrap_or_default())
    }

    /// Gives the request's `seq`.
    pub fn request(&mut self, request: Request) -> Verdict<u64> {
        let seq = self.audit.asked(self.now, &request, self.control.latch.is_set());
        let client = if matches!(request, Request::Stop | Request::Resume) { OPERATOR } else { BASE_STATION };
        let is_move = matches!(request, Request::Move { .. });
        let is_answer = matches!(&request, Request::Measurement(measurement) if measurement.step.is_some());
        if matches!(request, Request::Survey(_)) {
            // One client cannot be measuring for one survey as it asks for the next.
            self.surveyor = None;
        }
        self.input(Input::Request { client, seq: Some(seq), request })?;
        if is_answer {
            self.audit.answer_sent(seq)?;
        }
        if is_move && self.audit.pending.contains_key(&seq) {
            self.audit.restraints.move_accepted(self.now);
        }
        Ok(seq)
    }

    pub fn inject(&mut self, slide: usize, fault: Fault) {
        self.rigs[slide].inject(0, fault);
    }

    /// As SIGTERM does.
    pub fn terminate(&mut self) -> Verdict<()> {
        self.input(Input::Halt(SHUTTING_DOWN))?;
        self.run_until(Duration::from_secs(2), |world| !world.control.owes_acknowledgement()).map(drop)
    }

    /// The daemon is killed and started again. Its clients' connections die with it.
    pub fn restart(&mut self) -> Verdict<()> {
        let stopped = self.stop_on_disk && self.bug != Some(Bug::ForgetsStopAtRestart);
        self.rigs.iter_mut().for_each(if stopped { Rig::restart_host_stopped } else { Rig::restart_host });
        (self.control, self.started) = (Control::new(self.config.clone(), stopped), self.now);
        (self.job, self.disk_write, self.surveyor) = (None, None, None);
        self.reports.clear();
        self.audit.restarted(self.now, stopped)?;
        self.input(Input::Tick)
    }

    /// Whether `is_done` came true within `patience`.
    pub fn run_until(&mut self, patience: Duration, is_done: impl Fn(&World) -> bool) -> Verdict<bool> {
        let end = self.now + patience;
        while !is_done(self) && self.now < end {
            let tick = self.control.deadline().map(|deadline| self.started + deadline);
            let job_done = self.job.as_ref().map(|(_, done, _)| *done);
            let timers = self
                .rigs
                .iter()
                .map(Rig::next_event_time)
                .chain(tick)
                .chain(job_done)
                .chain(self.disk_write.as_ref().map(|write| write.done));
            let timers = timers.chain(self.surveyor.as_ref().map(|surveyor| surveyor.due));
            self.now = timers.fold(end, Duration::min).max(self.now);
            self.catch_up(false);
            while let Some((slide, status)) = self.reports.pop_front() {
                self.audit.restraints.reported(self.now, slide, &status);
                let (slide, status) = self.miswired(slide, status);
                self.input(Input::Slide(slide, status))?;
            }
            if let Some((job, _, interrupted)) = self.job.take_if(|(_, done, _)| *done <= self.now) {
                let outcome = job.run(&mut self.solver, &AtomicBool::new(interrupted));
                self.input(Input::Done(outcome))?;
            }
            if let Some(DiskWrite { is_latched, fails, .. }) = self.disk_write.take_if(|write| write.done <= self.now) {
                self.stop_on_disk = if fails { self.stop_on_disk } else { is_latched };
                self.input(Input::StopStored(if fails { Err("the disk is full".into()) } else { Ok(()) }))?;
            }
            if let Some(surveyor) = self.surveyor.take_if(|surveyor| surveyor.due <= self.now) {
                self.let_act(surveyor)?;
            }
            if tick == Some(self.now) {
                self.input(Input::Tick)?;
            }
        }
        self.catch_up(true);
        self.audit.check(self.now, &self.rigs)?;
        Ok(is_done(self))
    }

    fn let_act(&mut self, mut surveyor: Surveyor) -> Verdict<()> {
        self.catch_up(true);
        match surveyor.act(&self.audit.radio, &self.rigs, &mut self.rng) {
            Response::Later(wrong_answer) => {
                self.surveyor = Some(surveyor);
                wrong_answer.map_or(Ok(()), |answer| self.request(answer).map(drop))
            }
            Response::Answers(answer) => self.request(answer).map(drop),
            Response::HangsUp => self.input(Input::ClientLeft(BASE_STATION)),
            Response::Stalls => Ok(()),
        }
    }

    /// Brings the rigs' clocks up to now: all of them, or those with something due.
    fn catch_up(&mut self, all: bool) {
        for (slide, rig) in self.rigs.iter_mut().enumerate() {
            if all || rig.next_event_time() <= self.now {
                self.reports.extend(std::iter::from_fn(|| rig.advance(self.now)).map(|(_, status)| (slide, status)));
            }
        }
    }

    fn miswired(&self, slide: usize, status: Status) -> (usize, Status) {
        let known = &self.control.testbed.slides[slide];
        let position_mm = known.bound_for_m().map(|at| (at * 1e3).into());
        match self.bug {
            Some(Bug::TakesTargetForPosition) if status.state == State::Moving => {
                (slide, Status { state: State::Ready, position_mm, finished: u64::MAX, advice: None })
            }
            Some(Bug::KeepsLostPosition) => {
                (slide, Status { position_mm: status.position_mm.or(position_mm), ..status })
            }
            Some(Bug::SwapsUsers) => ((slide + 1) % self.rigs.len(), Status { finished: u64::MAX, ..status }),
            _ => (slide, status),
        }
    }

    fn input(&mut self, input: Input<ClientId>) -> Verdict<()> {
        for action in self.control.handle(self.now - self.started, input) {
            self.catch_up(true);
            match action {
                Action::Command { command: Command::Stop, .. } if self.bug == Some(Bug::DropsStops) => {}
                Action::Command { slide, id, command } => {
                    self.audit.commanded(slide, id, command)?;
                    self.rigs[slide].command(0, id, command);
                }
                Action::AllowUnaskedHoming(_) if self.bug == Some(Bug::HomesDuringHold) => {}
                Action::AllowUnaskedHoming(is_allowed) => {
                    self.rigs.iter_mut().for_each(|rig| rig.allow_unasked_homing(is_allowed));
                }
                Action::StoreStop(is_latched) => {
                    let longest_us = if self.rng.random_ratio(1, 10) { 3_000_000 } else { 10_000 };
                    let done = self.now + Duration::from_micros(self.rng.random_range(0..longest_us));
                    let write = DiskWrite { done, is_latched, fails: self.rng.random_ratio(1, 10) };
                    if self.disk_write.replace(write).is_some() {
                        return Err("two writes are out at once".into());
                    }
                }
                Action::Start(job) => {
                    let longest_us = if matches!(job, Job::Plan(_)) { 40_000 } else { 3000 };
                    let done = self.now + Duration::from_micros(self.rng.random_range(0..longest_us));
                    if self.job.replace((job, done, false)).is_some() {
                        return Err("two jobs are out at once".into());
                    }
                }
                Action::Interrupt => self.job.iter_mut().for_each(|(_, _, interrupted)| *interrupted = true),
                Action::Reply(_, reply) => {
                    if let Some(trace) = &mut self.trace {
                        write!(trace, "{:10.1} {}", self.now.as_secs_f64() * 1e3, reply.to_line()).unwrap();
                    }
                    if let Body::Measure { step, users, .. } = &reply.body {
                        let slides = users.iter().filter_map(|user| self.config.slide_of(&user.id)).collect();
                        self.surveyor = Some(Surveyor::asked(*step, slides, self.now, &mut self.rng));
                    }
                    if !(self.bug == Some(Bug::ForgetsSuperseded) && matches!(reply.body, Body::Superseded { .. })) {
                        self.audit.answered(reply, &self.rigs)?;
                    }
                }
                Action::Tell(Event::Measured(_), _) if self.bug == Some(Bug::DropsMeasurements) => {}
                Action::Tell(event, _) => self.audit.told(&event, &self.rigs)?,
                Action::Subscribe(_) | Action::Recall(_) => {}
            }
        }
        Ok(())
    }
}
