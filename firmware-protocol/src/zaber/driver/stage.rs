//! The conversation with the motors of one slide.

use std::time::Duration;

use super::flags::Flags;
use super::round::{Question, Round};
use crate::driver::protocol::{ARRIVAL_POLL, CRUISE_POLL, IDLE_POLL, Io, Machine, Order, Report, SILENCE, Witness};
use crate::spec::{Point, near};
use crate::text::{decimal, whole};
use crate::zaber::ZaberSlide;
use crate::zaber::codec::{self, Reply};
use crate::zaber::settings::{QUERIES, Settings};
use crate::{Finding, Severity};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Task {
    Identify,
    /// The slide cannot be used, and the pilot knows why.
    Rejected,
    Watch,
    Move(Point),
    Halt,
    Home,
}

#[derive(Debug)]
pub(super) struct Stage {
    index: usize,
    slide: ZaberSlide,
    task: Task,
    round: Round,
    /// Replies need not have checksums, so settings count once they have come twice.
    listed: Settings,
    settings: Option<Settings>,
    witness: Witness,
    reading: Point,
    busy: bool,
    flags: Flags,
    refusal: Option<String>,
    /// The flags are being cleared for a homing cycle.
    homes_next: bool,
}

impl Stage {
    pub fn new(index: usize, slide: ZaberSlide) -> Self {
        Stage {
            index,
            reading: slide.spec.travel().low,
            slide,
            task: Task::Identify,
            round: Round::new(index),
            listed: Settings::default(),
            settings: None,
            witness: Witness::default(),
            busy: false,
            flags: Flags::default(),
            refusal: None,
            homes_next: false,
        }
    }

    fn ask(&mut self, question: Question, io: &mut Io) {
        self.round.start(question, &self.slide, io);
        if question == Question::Position {
            self.busy = false;
        }
    }

    pub fn restart(&mut self, io: &mut Io) {
        (self.task, self.round.unanswered, self.homes_next) = (Task::Identify, Duration::ZERO, false);
        self.witness.expect(None);
        self.flags.clear();
        self.ask(Question::Setting(0), io);
        io.report(self.index, Report::Restarted);
    }

    pub fn order(&mut self, order: Order, io: &mut Io) {
        let online = !matches!(self.task, Task::Identify | Task::Rejected);
        match order {
            Order::Halt if online => self.halt(io),
            Order::Halt => self.shout("stop", io),
            Order::Abort => {
                self.shout("estop", io);
                self.restart(io);
            }
            Order::Identify => self.restart(io),
            _ if !online => {}
            // A stop must not be forgotten before every motor has confirmed it.
            Order::Read | Order::Arm if self.round.question == Question::Stop => {}
            Order::Read | Order::Arm => self.ask(Question::Position, io),
            Order::Go(target) => self.go(target, io),
            Order::Home | Order::Unlock => {
                (self.task, self.refusal) = (Task::Home, None);
                self.witness.expect(None);
                self.flags.clear();
                // Flags from before must not be blamed on this cycle.
                self.ask(if order == Order::Home { Question::Warnings } else { Question::Position }, io);
                self.homes_next = order == Order::Home;
            }
        }
    }

    /// Says something to every motor without waiting for answers.
    fn shout(&self, words: &str, io: &mut Io) {
        for (index, motor) in self.slide.motors().filter(|_| !io.passive) {
            let unused_id = self.round.id(index).map_or(0, |id| (id + 50) % 100);
            codec::put_command(&mut io.bytes, (motor.device, motor.axis), unused_id, words, &[]);
        }
    }

    fn halt(&mut self, io: &mut Io) {
        (self.task, self.homes_next) = (Task::Halt, false);
        self.witness.interrupt();
        self.ask(Question::Stop, io);
    }

    fn go(&mut self, target: Point, io: &mut Io) {
        self.task = Task::Move(target);
        self.witness.expect(Some(target));
        self.ask(Question::Move, io);
        for (index, motor) in self.slide.motors() {
            let speed =
                self.settings.and_then(|settings| settings.speed_argument(index, motor, self.slide.spec.speed_mm_s));
            let arguments = [target[index] * motor.steps_per_mm(), speed.unwrap_or(0.0)];
            let arguments = &arguments[..1 + usize::from(speed.is_some())];
            let id = self.round.id(index).unwrap_or(0);
            codec::put_command(&mut io.bytes, (motor.device, motor.axis), id, "move abs", arguments);
        }
        io.report(self.index, Report::MoveStarted);
    }

    pub fn receive(&mut self, reply: &Reply, io: &mut Io) {
        let Some(index) = self.round.awaits(reply, &self.slide) else { return };
        let device = reply.address.0;
        let refusal =
            || format!("device {device} refuses with {}", reply.data[..reply.data.len().min(40)].escape_ascii());
        match self.round.question {
            Question::Setting(column) => {
                self.listed.0[index][column] = decimal(reply.data).map(|(value, _)| value).filter(|_| reply.accepted);
            }
            Question::Position => {
                let Some((steps, motor)) = whole::<i64>(reply.data).zip(self.slide.axes[index]) else {
                    return;
                };
                self.reading[index] = steps as f64 / motor.steps_per_mm();
                self.busy |= reply.busy;
                self.flags.note(device, reply.flag);
            }
            Question::Warnings => {
                let listed = reply.data.split(|&byte| byte == b' ').filter_map(codec::flag);
                listed.chain([reply.flag]).for_each(|flag| self.flags.note(device, flag));
            }
            Question::Move if !reply.accepted => io.report(self.index, Report::Refused(refusal())),
            Question::Home if !reply.accepted => self.refusal = Some(refusal()),
            Question::Move | Question::Home | Question::Stop => {}
        }
        if self.round.close(index) {
            self.end_round(io);
        }
    }

    fn end_round(&mut self, io: &mut Io) {
        match self.round.question {
            Question::Setting(column) if column + 1 < QUERIES.len() => self.ask(Question::Setting(column + 1), io),
            Question::Setting(_) if self.settings.replace(self.listed) != Some(self.listed) => {
                self.ask(Question::Setting(0), io);
            }
            Question::Setting(_) => {
                self.identify(self.listed.machine(&self.slide), self.listed.review(&self.slide), io)
            }
            Question::Warnings if std::mem::take(&mut self.homes_next) => {
                self.flags.clear();
                self.ask(Question::Home, io);
            }
            Question::Position if self.busy => self.on_motion(io),
            Question::Position if self.flags.want_clearing() => self.ask(Question::Warnings, io),
            Question::Position | Question::Warnings => self.on_rest(io),
            Question::Move | Question::Stop | Question::Home => self.ask(Question::Position, io),
        }
    }

    fn identify(&mut self, machine: Machine, findings: Vec<Finding>, io: &mut Io) {
        if findings.iter().any(|finding| finding.severity == Severity::Fatal) {
            (self.task, self.round.due) = (Task::Rejected, Duration::MAX);
        } else {
            self.task = Task::Watch;
            self.ask(Question::Position, io);
        }
        io.report(self.index, Report::Identified(machine, findings));
    }

    fn on_motion(&mut self, io: &mut Io) {
        self.witness.interrupt();
        self.flags.clear();
        let last_stretch = 2.0 * CRUISE_POLL.as_secs_f64() * self.slide.spec.speed_mm_s;
        let interval = match self.task {
            Task::Move(target) if !near(self.reading, target, last_stretch) => CRUISE_POLL,
            Task::Home => 2 * CRUISE_POLL,
            _ => ARRIVAL_POLL,
        };
        self.round.due = self.round.started + interval;
        if self.task == Task::Watch {
            self.halt(io);
        }
        if self.task != Task::Home {
            io.report(self.index, Report::Moving(self.reading));
        }
    }

    fn on_rest(&mut self, io: &mut Io) {
        let Some(at) = self.witness.confirm(self.reading, 1e-9) else {
            return self.ask(Question::Position, io);
        };
        let task = std::mem::replace(&mut self.task, Task::Watch);
        let fell_short =
            matches!(task, Task::Move(target) if !near(at, target, self.listed.machine(&self.slide).tolerance_mm));
        let unreferenced = self.flags.lack_reference(self.slide.spec.homing);
        let fault = self.flags.fault(task == Task::Home, fell_short);
        let news = match (task, self.refusal.take()) {
            (Task::Home, Some(refusal)) => Report::NotHomed(format!("homing failed: {refusal}")),
            (Task::Home, None) if unreferenced || fault.is_some() => {
                Report::NotHomed("the devices stay unreferenced".into())
            }
            (Task::Home, None) => Report::Homed(at),
            _ if unreferenced => Report::Unreferenced { on_switch: false },
            _ => Report::Resting { at, unbroken: true },
        };
        let warnings = self.flags.warnings().filter(|_| fault.is_none()).map(Report::Warning).collect::<Vec<_>>();
        warnings.into_iter().chain(fault).chain([news]).for_each(|report| io.report(self.index, report));
        self.flags.clear();
        self.round.due = self.round.started + IDLE_POLL;
    }

    /// `heard` is when any device on the chain last replied.
    pub fn tick(&mut self, heard: Option<Duration>, io: &mut Io) {
        if io.now < self.round.due {
            return;
        }
        if self.round.is_over() || self.round.question == Question::Move {
            return self.ask(Question::Position, io);
        }
        if self.round.unanswered < SILENCE {
            return self.round.repeat(&self.slide, io);
        }
        let chain_works = heard.is_some_and(|heard| io.now < heard + 2 * SILENCE);
        let absent = self.slide.motors().find(|&(index, _)| self.round.id(index).is_some());
        if let Some((_, motor)) = absent.filter(|_| chain_works && self.task == Task::Identify) {
            let message = format!(
                "device {} does not answer, though others on the chain do; check its power and cable, and `devices`",
                motor.device
            );
            let finding = Finding::new(Severity::Fatal, "device_missing", message);
            return self.identify(self.listed.machine(&self.slide), vec![finding], io);
        }
        if matches!(self.task, Task::Move(_) | Task::Halt | Task::Home) {
            self.shout("stop", io);
        }
        io.report(self.index, Report::Silent);
        self.restart(io);
    }

    pub fn deadline(&self) -> Duration {
        self.round.due
    }
}
