//! The conversation with the motors of one slide.

use std::time::Duration;

use super::flags::{self, Flags, MANUAL_CONTROL};
use super::poll::{Poll, Question};
use crate::finding::{Finding, Requirements, Severity};
use crate::protocol::{
    ARRIVAL_POLL, CRUISE_POLL, Cause, IDLE_POLL, Io, Machine, Observation, Order, RELEASE_DELAY, ReadingFilter, SILENCE,
};
use crate::spec::{PointMm, near};
use crate::text::whole;
use crate::zaber::ZaberSlide;
use crate::zaber::codec::{self, ZaberReply};
use crate::zaber::judge::{MotorSettings, Query};

/// What comes before a homing cycle: old flags are cleared, and motors are switched on if allowed.
#[derive(Clone, Copy, Debug)]
struct Preparation {
    may_enable: bool,
    /// Otherwise the devices' own reference is accepted.
    homes: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum MotorsTask {
    Identify,
    /// The slide cannot be used, and the pilot knows why.
    Rejected,
    Watch,
    Move(PointMm),
    Halt,
    Home,
}

#[derive(Debug)]
pub(super) struct SlideMotors {
    index: usize,
    slide: ZaberSlide,
    pub requirements: Requirements,
    task: MotorsTask,
    poll: Poll,
    /// Replies need not have checksums, so settings count once they have come twice.
    listed: MotorSettings,
    settings: Option<MotorSettings>,
    filter: ReadingFilter,
    reading: PointMm,
    busy: bool,
    flags: Flags,
    refusal: Option<Cause>,
    preparation: Option<Preparation>,
    /// Where the slide last stood, while the resolution was known to be as listed.
    last_rest: Option<PointMm>,
    /// When a knob was last seen being turned.
    knob_turned: Option<Duration>,
}

impl SlideMotors {
    pub fn new(index: usize, slide: ZaberSlide) -> Self {
        SlideMotors {
            index,
            reading: slide.spec.travel().low,
            slide,
            requirements: Requirements::default(),
            task: MotorsTask::Identify,
            poll: Poll::new(index),
            listed: MotorSettings::default(),
            settings: None,
            filter: ReadingFilter::default(),
            busy: false,
            flags: Flags::default(),
            refusal: None,
            preparation: None,
            last_rest: None,
            knob_turned: None,
        }
    }

    fn ask(&mut self, question: Question, io: &mut Io) {
        self.poll.start(question, &self.slide, io);
        if question == Question::Position {
            self.busy = false;
        }
    }

    pub fn restart(&mut self, io: &mut Io) {
        (self.task, self.poll.unanswered, self.preparation, self.last_rest) =
            (MotorsTask::Identify, Duration::ZERO, None, None);
        self.filter.expect(None);
        self.flags.clear();
        self.ask(Question::Setting(Query::ALL[0]), io);
        io.report(self.index, Observation::Restarted);
    }

    pub fn order(&mut self, order: Order, io: &mut Io) {
        let online = !matches!(self.task, MotorsTask::Identify | MotorsTask::Rejected);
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
            Order::Read | Order::Arm if self.poll.question == Question::Stop => {}
            Order::Read | Order::Arm => self.ask(Question::Position, io),
            Order::Go(target) => self.go(target, io),
            Order::Home { asked } => self.prepare(Preparation { may_enable: asked, homes: true }, io),
            Order::Unlock => self.prepare(Preparation { may_enable: true, homes: false }, io),
        }
    }

    fn prepare(&mut self, preparation: Preparation, io: &mut Io) {
        (self.task, self.refusal, self.preparation) = (MotorsTask::Home, None, Some(preparation));
        self.filter.expect(None);
        self.flags.clear();
        // Flags from before must not be blamed on this cycle.
        self.ask(Question::Warnings, io);
    }

    fn go_on_preparing(&mut self, preparation: Preparation, io: &mut Io) {
        let enables = preparation.may_enable && self.flags.has_driver_off();
        self.flags.clear();
        self.preparation = enables.then_some(Preparation { may_enable: false, ..preparation });
        let next = if preparation.homes { Question::Home } else { Question::Position };
        self.ask(if enables { Question::EnableDriver } else { next }, io);
    }

    /// Says something to every motor without waiting for answers.
    fn shout(&self, words: &str, io: &mut Io) {
        for (index, motor) in self.slide.motors().filter(|_| !io.passive) {
            let unused_id = self.poll.id(index).map_or(0, |id| (id + 50) % 100);
            codec::put_command(&mut io.bytes, (motor.device, motor.axis), unused_id, words, &[]);
        }
    }

    fn halt(&mut self, io: &mut Io) {
        (self.task, self.preparation) = (MotorsTask::Halt, None);
        self.filter.interrupt();
        self.ask(Question::Stop, io);
    }

    fn go(&mut self, target: PointMm, io: &mut Io) {
        self.task = MotorsTask::Move(target);
        self.filter.expect(Some(target));
        self.ask(Question::Move, io);
        for (index, motor) in self.slide.motors() {
            let speed =
                self.settings.and_then(|settings| settings.speed_argument(index, motor, self.slide.spec.speed_mm_s));
            let arguments = [target[index] * motor.steps_per_mm(), speed.unwrap_or(0.0)];
            let arguments = &arguments[..1 + usize::from(speed.is_some())];
            let id = self.poll.id(index).unwrap_or(0);
            codec::put_command(&mut io.bytes, (motor.device, motor.axis), id, "move abs", arguments);
        }
        io.report(self.index, Observation::MoveStarted);
    }

    pub fn receive(&mut self, reply: &ZaberReply, io: &mut Io) {
        let Some(index) = self.poll.awaits(reply, &self.slide) else { return };
        let Some(motor) = self.slide.axes[index] else { return };
        let device = motor.device;
        let refusal = || flags::refusal(device, reply.data);
        let figure = |query: Query| query.read(reply.data, motor).filter(|_| reply.accepted);
        match self.poll.question {
            Question::Setting(query) => self.listed.set(index, query, figure(query)),
            Question::Resolution => self.listed.set(index, Query::Resolution, figure(Query::Resolution)),
            Question::Position => {
                let Some(steps) = whole::<i64>(reply.data) else { return };
                self.reading[index] = steps as f64 / motor.steps_per_mm();
                self.busy |= reply.busy;
                if reply.busy && reply.flag == MANUAL_CONTROL {
                    self.knob_turned = Some(io.now);
                }
                self.flags.note(device, reply.flag);
            }
            Question::Warnings => {
                let listed = reply.data.split(|&byte| byte == b' ').filter_map(codec::flag);
                listed.chain([reply.flag]).for_each(|flag| self.flags.note(device, flag));
            }
            Question::Move if !reply.accepted => {
                io.report(self.index, Observation::Refused { cause: refusal(), certain: false })
            }
            Question::Home if !reply.accepted => self.refusal = Some(refusal()),
            Question::Move | Question::Home | Question::Stop | Question::EnableDriver => {}
        }
        if self.poll.close(index) {
            self.end_poll(io);
        }
    }

    fn end_poll(&mut self, io: &mut Io) {
        if let Some(preparation) = self.preparation {
            return self.go_on_preparing(preparation, io);
        }
        self.knob_turned.take_if(|seen| io.now >= *seen + RELEASE_DELAY);
        match self.poll.question {
            Question::Setting(query) => self.go_on_listing(query, io),
            Question::Resolution if self.settings != Some(self.listed) => {
                io.report(self.index, Observation::Lost("a device's resolution has changed"));
                self.restart(io);
            }
            Question::Position if self.knob_turned.is_some() => self.on_knob(io),
            Question::Position if self.busy => self.on_motion(io),
            Question::Position if self.flags.want_clearing() => self.ask(Question::Warnings, io),
            Question::Position | Question::Warnings => self.on_rest(io),
            Question::Resolution | Question::Move | Question::Stop | Question::Home | Question::EnableDriver => {
                self.ask(Question::Position, io);
            }
        }
    }

    fn go_on_listing(&mut self, answered: Query, io: &mut Io) {
        if let Some(next) = answered.next() {
            self.ask(Question::Setting(next), io);
        } else if self.settings.replace(self.listed) != Some(self.listed) {
            self.ask(Question::Setting(Query::ALL[0]), io);
        } else {
            self.identify(self.listed.machine(&self.slide), self.listed.findings(&self.slide, &self.requirements), io);
        }
    }

    /// Somebody is steering a motor by hand. That is not fought, but a move of ours is stopped.
    fn on_knob(&mut self, io: &mut Io) {
        let was_driving = matches!(self.task, MotorsTask::Move(_) | MotorsTask::Home);
        self.filter.interrupt();
        self.flags.clear();
        (self.task, self.poll.due) = (MotorsTask::Watch, self.poll.started + IDLE_POLL / 4);
        if was_driving {
            self.halt(io);
        }
        let advice = "a device's knob is being turned (NC); the slide is used again a few seconds after it has stopped";
        io.report(self.index, Observation::Held { at: None, advice, needs_operator: false });
    }

    fn identify(&mut self, machine: Machine, findings: Vec<Finding>, io: &mut Io) {
        if findings.iter().any(|finding| finding.severity == Severity::Fatal) {
            (self.task, self.poll.due) = (MotorsTask::Rejected, Duration::MAX);
        } else {
            self.task = MotorsTask::Watch;
            self.ask(Question::Position, io);
        }
        io.report(self.index, Observation::Identified(machine, findings));
    }

    fn on_motion(&mut self, io: &mut Io) {
        self.filter.interrupt();
        self.flags.clear();
        let last_stretch = 2.0 * CRUISE_POLL.as_secs_f64() * self.slide.spec.speed_mm_s;
        let interval = match self.task {
            MotorsTask::Move(target) if !near(self.reading, target, last_stretch) => CRUISE_POLL,
            MotorsTask::Home => 2 * CRUISE_POLL,
            _ => ARRIVAL_POLL,
        };
        self.poll.due = self.poll.started + interval;
        if self.task == MotorsTask::Watch {
            self.halt(io);
        }
        if self.task != MotorsTask::Home {
            io.report(self.index, Observation::Moving(self.reading));
        }
    }

    fn on_rest(&mut self, io: &mut Io) {
        let Some(at) = self.filter.confirm(self.reading, 1e-9) else {
            return self.ask(Question::Position, io);
        };
        // A new resolution changes the count of a motor that stands still.
        if self.last_rest.replace(at).is_some_and(|before| before != at) && self.task == MotorsTask::Watch {
            return self.ask(Question::Resolution, io);
        }
        let task = std::mem::replace(&mut self.task, MotorsTask::Watch);
        let fell_short = matches!(task, MotorsTask::Move(target) if !near(at, target, self.listed.machine(&self.slide).tolerance_mm));
        let unreferenced = self.flags.lack_reference(self.slide.spec.homing);
        let fault = self.flags.fault(task == MotorsTask::Home, fell_short);
        let news = match (task, self.refusal.take()) {
            (MotorsTask::Home, Some(refusal)) => {
                Observation::NotHomed(Cause { what: format!("homing failed: {}", refusal.what), ..refusal })
            }
            (MotorsTask::Home, None) if unreferenced || fault.is_some() => {
                Observation::NotHomed(Cause::new("the devices stay unreferenced", Cause::CHECK_THE_SWITCHES))
            }
            (MotorsTask::Home, None) => Observation::Homed(at, self.listed.machine(&self.slide)),
            _ if unreferenced => Observation::Unreferenced { on_switch: false },
            _ => Observation::Resting { at, unbroken: true },
        };
        let warnings = self.flags.warnings().filter(|_| fault.is_none()).map(Observation::Warning).collect::<Vec<_>>();
        warnings.into_iter().chain(fault).chain([news]).for_each(|report| io.report(self.index, report));
        self.flags.clear();
        self.poll.due = self.poll.started + IDLE_POLL;
    }

    /// `heard` is when any device on the chain last replied.
    pub fn tick(&mut self, heard: Option<Duration>, io: &mut Io) {
        if io.now < self.poll.due {
            return;
        }
        if self.poll.is_over() || self.poll.question == Question::Move {
            return self.ask(Question::Position, io);
        }
        if self.poll.unanswered < SILENCE {
            return self.poll.repeat(&self.slide, io);
        }
        let chain_works = heard.is_some_and(|heard| io.now < heard + 2 * SILENCE);
        let absent = self.slide.motors().find(|&(index, _)| self.poll.id(index).is_some());
        if let Some((_, motor)) = absent.filter(|_| chain_works && self.task == MotorsTask::Identify) {
            let message = format!(
                "device {} does not answer, though others on the chain do; check its power and cable, and `devices`",
                motor.device
            );
            let finding = Finding::new(Severity::Fatal, "device_missing", message);
            return self.identify(self.listed.machine(&self.slide), vec![finding], io);
        }
        if matches!(self.task, MotorsTask::Move(_) | MotorsTask::Halt | MotorsTask::Home) {
            self.shout("stop", io);
        }
        io.report(self.index, Observation::Silent);
        self.restart(io);
    }

    pub fn deadline(&self) -> Duration {
        self.poll.due
    }
}
