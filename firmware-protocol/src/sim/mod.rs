//! A real driver on an emulated bench, in virtual time, under the eye of a referee.

mod random;
mod referee;

use std::collections::VecDeque;
use std::time::Duration;

use referee::Referee;
pub use referee::Violation;

use crate::driver::{Driver, Event, Memory};
use crate::emulator::{Bench, Fault, Incident, Quirks, Setup, Socket, Truth};
use crate::finding::{Finding, Requirements};
use crate::port::{Equipment, Port};
use crate::slide::{Command, Status};
use crate::spec::{Homing, Spec};

/// How long the state file takes to write.
const SAVE_TIME: Duration = Duration::from_millis(5);

/// One port from end to end. Calls other than [`Rig::advance`] act at [`Rig::now`].
pub struct Rig {
    equipment: Equipment,
    specs: Vec<Spec>,
    requirements: Vec<Requirements>,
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
        Rig::with_quirks(port, built_for, setup, &Quirks::default())
    }

    /// Like [`Rig::mismatched`], on a machine that is out of the ordinary.
    pub fn with_quirks(port: Port, built_for: &Port, setup: &Setup, quirks: &Quirks) -> Self {
        Rig::of(port.into(), &built_for.clone().into(), setup, quirks)
    }

    /// As [`Rig::with_quirks`], for any protocol.
    pub fn of(equipment: Equipment, built_for: &Equipment, setup: &Setup, quirks: &Quirks) -> Self {
        let specs: Vec<Spec> = equipment.specs().into_iter().cloned().collect();
        Rig {
            driver: Driver::of(&equipment, &[], Duration::ZERO),
            requirements: Vec::new(),
            bench: Bench::of(built_for, setup, quirks),
            referee: Referee::new(&equipment, setup.settings.contains(&(13, 1.0))),
            now: Duration::ZERO,
            open: false,
            state_file: vec![Memory::Blank; specs.len()],
            saving: VecDeque::new(),
            latest: vec![Status::default(); specs.len()],
            statuses: VecDeque::new(),
            findings: Vec::new(),
            trace: None,
            specs,
            equipment,
        }
    }

    /// See [`Driver::requiring`]. The requirements outlast restarts of the host.
    #[must_use]
    pub fn requiring(self, requirements: &[Requirements]) -> Self {
        Rig { driver: self.driver.requiring(requirements), requirements: requirements.to_vec(), ..self }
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

    /// Starts an incident.
    pub fn provoke(&mut self, slide: usize, incident: Incident) {
        self.note(format_args!("incident on slide {slide}: {incident:?}"));
        if matches!((&self.equipment, incident), (Equipment::Grbl(_), Incident::HoldInput | Incident::Door)) {
            self.referee.input_activated(self.now);
        }
        self.bench.provoke(self.now, slide, incident);
        self.pump();
    }

    /// Ends every fault and incident.
    pub fn heal(&mut self) {
        self.referee.inputs_released();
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
        self.replace_driver();
        self.pump();
    }

    /// As [`Rig::restart_host`], for a host that has stored a stop and gives it before it opens the port.
    pub fn restart_host_stopped(&mut self) {
        self.replace_driver();
        for slide in 0..self.specs.len() {
            self.referee.commanded(slide, 0, Command::Stop);
            self.driver.command(self.now, slide, 0, Command::Stop);
        }
        self.pump();
    }

    fn replace_driver(&mut self) {
        self.note(format_args!("host restarted with {:?}", self.state_file.clone()));
        self.bench.disconnect(self.now);
        self.driver = Driver::of(&self.equipment, &self.state_file, self.now).requiring(&self.requirements);
        self.open = false;
        self.saving.clear();
        self.statuses.clear();
        self.latest.fill(Status::default());
        self.referee.host_restarted();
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
