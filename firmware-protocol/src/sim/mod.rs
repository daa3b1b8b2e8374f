//! A real driver on an emulated bench, in virtual time, under the eye of a referee.

mod referee;

use std::collections::VecDeque;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use referee::Referee;
pub use referee::Violation;

use crate::emulator::{Bench, Dialect, Fault, Setup, Socket, Truth};
use crate::{Command, Driver, Event, Finding, Homing, Memory, Port, Spec, Status, ZaberAxis, ZaberSlide};

/// How long the state file takes to write.
const SAVE_TIME: Duration = Duration::from_millis(5);

/// One port from end to end. Calls other than [`Rig::advance`] act at [`Rig::now`].
pub struct Rig {
    port: Port,
    specs: Vec<Spec>,
    driver: Driver,
    bench: Bench,
    referee: Referee,
    now: Duration,
    open: bool,
    state_file: Vec<Memory>,
    saving: VecDeque<(Duration, usize, Memory)>,
    latest: Vec<Status>,
    statuses: VecDeque<(usize, Status)>,
    findings: Vec<(usize, Finding)>,
    trace: Option<String>,
}

impl Rig {
    /// A host and its controllers, all switched on at time zero.
    pub fn new(port: Port, setup: &Setup) -> Self {
        Rig::mismatched(port.clone(), &port, setup)
    }

    /// A host whose configuration is `port`, on controllers that suit `built_for`.
    pub fn mismatched(port: Port, built_for: &Port, setup: &Setup) -> Self {
        let specs: Vec<Spec> = port.specs().into_iter().cloned().collect();
        Rig {
            driver: Driver::new(&port, &[], Duration::ZERO),
            bench: Bench::new(built_for, setup),
            referee: Referee::new(&port, setup.settings.contains(&(13, 1.0))),
            now: Duration::ZERO,
            open: false,
            state_file: vec![Memory::Blank; specs.len()],
            saving: VecDeque::new(),
            latest: vec![Status::default(); specs.len()],
            statuses: VecDeque::new(),
            findings: Vec::new(),
            trace: None,
            specs,
            port,
        }
    }

    /// One slide with a travel of ±10 mm, of any protocol, dialect, homing mode and axis order.
    pub fn random(seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let homing = [Homing::Auto, Homing::Auto, Homing::Manual, Homing::None][random.random_range(..4_usize)];
        let zaber = random.random_ratio(1, 4);
        let spec = Spec {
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
        let oddities = [(1, 25.0), (10, 2.0), (13, 1.0), (20, 0.0), (21, 0.0), (100, 266.667), (101, 80.0)];
        let setup = Setup {
            dialect,
            settings: oddities.into_iter().filter(|_| random.random_ratio(1, 5)).collect(),
            old_firmware: random.random(),
            boot_on_open: (!zaber && random.random_ratio(1, 4)).then_some(Duration::from_millis(1600)),
            latency: Duration::from_micros(random.random_range(0..4000)),
            seed,
        };
        let axes = [1, 2, 3].map(|device| Some(ZaberAxis { device, axis: 1, microstep_um: 0.47625 }));
        Rig::new(if zaber { Port::Zaber(vec![ZaberSlide { spec, axes }]) } else { Port::Grbl(spec) }, &setup)
    }

    /// The slides' geometry and homing modes.
    pub fn specs(&self) -> &[Spec] {
        &self.specs
    }

    /// The virtual time.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// When something next happens: `now` while statuses wait to be taken.
    pub fn next_event_time(&self) -> Duration {
        let busy = !self.statuses.is_empty() || self.driver.has_events();
        if busy { self.now } else { self.next_timer().max(self.now) }
    }

    fn next_timer(&self) -> Duration {
        let save = self.saving.front().map_or(Duration::MAX, |&(time, ..)| time);
        self.driver.deadline().min(self.bench.next_event()).min(save)
    }

    /// Runs until a slide reports, and stops the clock there; or else until `to`.
    pub fn advance(&mut self, to: Duration) -> Option<(usize, Status)> {
        self.pump();
        while self.statuses.is_empty() {
            let next = self.next_timer();
            if next > to {
                self.now = self.now.max(to);
                break;
            }
            self.now = self.now.max(next);
            self.bench.advance(self.now);
            while let Some((_, slide, memory)) = self.saving.pop_front_if(|(time, ..)| *time <= self.now) {
                self.state_file[slide] = memory;
                self.driver.remembered(self.now, slide);
            }
            if self.bench.output().is_empty() && self.driver.deadline() <= self.now {
                self.driver.tick(self.now);
            }
            self.pump();
        }
        self.statuses.pop_front()
    }

    /// Gives a command. The operator who homes a slide without switches also puts its carriage right.
    pub fn command(&mut self, slide: usize, id: u64, command: Command) {
        self.note(format_args!("command {id} for slide {slide}: {command:?}"));
        self.referee.commanded(slide, id, command);
        self.driver.command(self.now, slide, id, command);
        self.pump();
    }

    /// See [`Driver::allow_unasked_homing`].
    pub fn allow_unasked_homing(&mut self, is_allowed: bool) {
        self.note(format_args!("unasked homing allowed: {is_allowed}"));
        self.driver.allow_unasked_homing(self.now, is_allowed);
        self.pump();
    }

    /// Starts a fault. A reset is skipped at the moment when an operator vouches for the counters,
    /// since no host can tell which counters were meant.
    pub fn inject(&mut self, slide: usize, fault: Fault) {
        if matches!(fault, Fault::Reset { .. }) && self.is_vouched_for(slide) {
            return;
        }
        self.note(format_args!("fault on slide {slide}: {fault:?}"));
        self.bench.inject(self.now, slide, fault);
        if self.open && self.bench.socket() != Socket::Free {
            self.open = false;
            self.driver.closed(self.now, false, "the link was lost");
        }
        self.pump();
    }

    /// Ends every fault.
    pub fn heal(&mut self) {
        self.note(format_args!("healed"));
        self.bench.heal(self.now);
        self.pump();
    }

    /// Hands the host bytes that no controller sent.
    pub fn forge_reply(&mut self, bytes: &[u8]) {
        self.bench.output().extend_from_slice(bytes);
        self.pump();
    }

    /// Hands the controller bytes that the host did not send, as a second client would.
    pub fn forge_command(&mut self, bytes: &[u8]) {
        self.note(format_args!("forged > {}", bytes.escape_ascii()));
        self.bench.send(self.now, bytes);
        self.pump();
    }

    /// Kills the host and starts it again. Only what had reached the state file is kept.
    pub fn restart_host(&mut self) {
        self.note(format_args!("host restarted with {:?}", self.state_file.clone()));
        self.bench.disconnect(self.now);
        self.driver = Driver::new(&self.port, &self.state_file, self.now);
        self.open = false;
        self.saving.clear();
        self.statuses.clear();
        self.latest.fill(Status::default());
        self.referee.host_restarted();
        self.pump();
    }

    /// What is really the case with a slide, in machine coordinates.
    pub fn truth(&self, slide: usize) -> Truth {
        self.bench.truth(self.now, slide)
    }

    /// Where a carriage really is, in millimetres about its user's origin.
    pub fn true_position_mm(&self, slide: usize) -> [f64; 3] {
        self.specs[slide].to_user(self.truth(slide).position_mm)
    }

    /// What a slide last reported.
    pub fn status(&self, slide: usize) -> &Status {
        &self.latest[slide]
    }

    /// The driver's objections and warnings so far.
    pub fn findings(&self) -> &[(usize, Finding)] {
        &self.findings
    }

    /// Every breach of safety so far.
    pub fn violations(&self) -> &[(Duration, Violation)] {
        &self.referee.violations
    }

    /// Keeps a log of every byte and event from now on, for [`Rig::trace`].
    pub fn record(&mut self) {
        self.trace = Some(String::new());
    }

    /// The log since [`Rig::record`].
    pub fn trace(&self) -> &str {
        self.trace.as_deref().unwrap_or_default()
    }

    fn is_vouched_for(&self, slide: usize) -> bool {
        self.specs[slide].homing == Homing::None && self.driver.wants_home(slide)
    }

    fn note(&mut self, what: std::fmt::Arguments) {
        note(&mut self.trace, self.now, what);
    }

    /// Carries bytes and events until all is quiet at this instant.
    fn pump(&mut self) {
        loop {
            for slide in 0..self.specs.len() {
                if self.is_vouched_for(slide) {
                    self.bench.align(self.now, slide);
                }
            }
            if let Some(event) = self.driver.next_event() {
                self.handle(event);
            } else if !self.driver.output().is_empty() {
                let bytes = self.driver.output();
                note(&mut self.trace, self.now, format_args!("> {}", bytes.escape_ascii()));
                self.referee.wrote(self.now, bytes);
                self.bench.send(self.now, bytes);
                bytes.clear();
            } else if !self.bench.output().is_empty() {
                let bytes = self.bench.output();
                note(&mut self.trace, self.now, format_args!("< {}", bytes.escape_ascii()));
                self.driver.receive(self.now, bytes);
                bytes.clear();
            } else {
                return;
            }
        }
    }

    fn handle(&mut self, event: Event) {
        self.note(format_args!("{event:?}"));
        match event {
            Event::Open => {
                self.open = self.bench.socket() == Socket::Free;
                if self.open {
                    self.bench.connect(self.now);
                    self.referee.reopened();
                    self.driver.opened(self.now);
                } else {
                    self.driver.closed(self.now, self.bench.socket() == Socket::Occupied, "the port cannot be opened");
                }
            }
            Event::Status(slide, status) => {
                self.referee.reported(self.now, slide, &status, &self.bench.truth(self.now, slide));
                self.latest[slide].clone_from(&status);
                self.statuses.push_back((slide, status));
            }
            Event::Remember(slide, memory) => self.saving.push_back((self.now + SAVE_TIME, slide, memory)),
            Event::Surveyed(slide, findings) => {
                self.findings.extend(findings.into_iter().map(|finding| (slide, finding)))
            }
            Event::Warning(slide, finding) => self.findings.push((slide, finding)),
            Event::MoveStarted(_) => {}
        }
    }
}

fn note(trace: &mut Option<String>, now: Duration, what: std::fmt::Arguments) {
    if let Some(trace) = trace {
        trace.push_str(&format!("{:10.1} {what}\n", now.as_secs_f64() * 1e3));
    }
}
