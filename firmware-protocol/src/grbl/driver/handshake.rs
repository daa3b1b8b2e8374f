//! Getting to know a controller: wait for it to rest, then put each question until its answer
//! repeats, since a garbled setting would falsify every position.

use std::time::Duration;

use super::homing::locked_unheard;
use super::lines::ACKNOWLEDGEMENT;
use super::{Grbl, Phase, Sent, WAKE_UP};
use crate::finding::{Finding, Severity};
use crate::grbl::answers::{self, BuildInfo, Condition, SettingList, YamlAxes, YamlIdleDelay};
use crate::grbl::codec::{self, GrblLine, RealTimeBytes, ReportedState, StatusReport};
use crate::grbl::dialect::Dialect;
use crate::grbl::position::PositionReader;
use crate::protocol::{CRUISE_POLL, IDLE_POLL, Io, Machine, Observation};
use crate::spec::Homing;

/// A stray acknowledgement ends an answer early, and a question that is garbled in any way is refused in the same words.
/// So an empty answer counts only after this many.
const EMPTY_ANSWERS: u32 = 8;
/// How long motion that was found under way may go on before it is ended by force. It has to
/// be less than the time after which a port that brings no progress is opened anew.
const BRAKING: Duration = Duration::from_secs(6);

/// An answer as it comes in. Its kind stands for the question.
#[derive(Clone, Debug, PartialEq)]
enum HandshakeAnswer {
    Settings(SettingList),
    Build(BuildInfo),
    Axes(Box<YamlAxes>),
    IdleDelay(YamlIdleDelay),
    Condition(Condition),
}

impl HandshakeAnswer {
    /// The line that asks for it, and the answer before anything has come.
    fn question(&self) -> (&'static [u8], HandshakeAnswer) {
        match self {
            HandshakeAnswer::Settings(_) => (codec::LIST_SETTINGS, HandshakeAnswer::Settings(SettingList::default())),
            HandshakeAnswer::Build(_) => (codec::BUILD_INFO, HandshakeAnswer::Build(BuildInfo::default())),
            HandshakeAnswer::Axes(_) => (codec::YAML_AXES, HandshakeAnswer::Axes(Box::default())),
            HandshakeAnswer::IdleDelay(_) => (codec::YAML_IDLE_DELAY, HandshakeAnswer::IdleDelay(YamlIdleDelay(None))),
            HandshakeAnswer::Condition(_) => (codec::CONDITION, HandshakeAnswer::Condition(Condition::default())),
        }
    }
}

#[derive(Debug)]
pub(super) struct Interview {
    sample: StatusReport,
    current: HandshakeAnswer,
    previous: Option<HandshakeAnswer>,
    empty_answers: u32,
    begun: bool,
}

impl Grbl {
    /// Deals with a status report that comes before the settings are known.
    pub(super) fn greet(&mut self, report: StatusReport, io: &mut Io) {
        self.poller.rest(IDLE_POLL);
        if matches!(report.mode, ReportedState::Jog | ReportedState::Run) {
            self.poller.rest(CRUISE_POLL);
            self.brake(report.mode, io);
            if self.holds.is_input_active() {
                return self.report_hold(None, false, io);
            }
            if io.now >= *self.moving_since.get_or_insert(io.now) + BRAKING {
                self.reset(io);
            }
            return;
        }
        self.moving_since = None;
        match (report.mode, &self.phase) {
            (ReportedState::Hold { .. }, Phase::Rejected) => self.restart(io),
            (ReportedState::Hold { resting }, _) if !self.needs_reset => self.on_pause(&report, resting, None, io),
            (ReportedState::Home | ReportedState::Dormant, _) if !self.needs_reset && !io.passive => self.reset(io),
            (ReportedState::Idle | ReportedState::Alarm, Phase::Hailing) => {
                (self.needs_reset, self.holds.is_own, self.reset_due) = (false, false, io.now + WAKE_UP);
                self.unwedge(io);
                // Half a line from an earlier host is refused along with this one.
                self.ask(HandshakeAnswer::Settings(SettingList::default()), report, io);
            }
            _ => {}
        }
    }

    fn ask(&mut self, blank: HandshakeAnswer, sample: StatusReport, io: &mut Io) {
        self.send(Sent::Question, blank.question().0, io);
        let interview = Interview { sample, current: blank, previous: None, empty_answers: 0, begun: false };
        self.phase = Phase::Interview(Box::new(interview));
    }

    pub(super) fn note_answer(&mut self, parsed: GrblLine, line: &[u8], io: &mut Io) {
        let Phase::Interview(interview) = &mut self.phase else { return };
        match (&mut interview.current, parsed) {
            (HandshakeAnswer::Settings(list), GrblLine::Setting(number, value)) => list.insert(number, value),
            (HandshakeAnswer::Settings(_), _) | (_, GrblLine::Setting(..)) => return,
            (HandshakeAnswer::Build(build), _) => build.insert(line),
            (HandshakeAnswer::Axes(axes), _) => axes.insert(line),
            (HandshakeAnswer::IdleDelay(delay), _) => delay.insert(line),
            (HandshakeAnswer::Condition(condition), _) => condition.insert(line),
        }
        if matches!(parsed, GrblLine::Setting(..)) && !std::mem::replace(&mut interview.begun, true) {
            // Replies keep their order, so status queries from before this line have been answered.
            self.poller.forget_older(io.now - self.sent_at, CRUISE_POLL);
        }
        self.line = Some((Sent::Question, io.now + ACKNOWLEDGEMENT));
    }

    pub(super) fn end_answer(&mut self, io: &mut Io) {
        let Phase::Interview(interview) = &mut self.phase else { return };
        let (question, blank) = interview.current.question();
        let answer = std::mem::replace(&mut interview.current, blank);
        let is_empty = answer == interview.current;
        (interview.empty_answers, interview.begun) = (if is_empty { interview.empty_answers + 1 } else { 0 }, false);
        let as_before = matches!(&answer, HandshakeAnswer::Settings(list) if *list == self.description.settings);
        let repeats = interview.previous.as_ref() == Some(&answer) || as_before;
        if !repeats || (is_empty && interview.empty_answers < EMPTY_ANSWERS) {
            interview.previous = Some(answer);
            return self.send(Sent::Question, question, io);
        }
        let sample = interview.sample;
        self.accept(answer, &sample);
        match self.next_question(io) {
            Some(blank) => self.ask(blank, sample, io),
            None => self.end_interview(&sample, io),
        }
    }

    fn accept(&mut self, answer: HandshakeAnswer, sample: &StatusReport) {
        let description = &mut self.description;
        match answer {
            HandshakeAnswer::Settings(list) => {
                if list != description.settings {
                    (description.build, self.left_out) = (None, [false; 3]);
                }
                description.build.take_if(|_| self.requirements.identity.is_some());
                let takes_printable = list.flag(answers::LEGACY_COMMANDS) != Some(false);
                self.real_time = if takes_printable { RealTimeBytes::PRINTABLE } else { RealTimeBytes::HIGH };
                (description.yaml, description.idle_delay, description.condition) = (None, None, None);
                (description.settings, description.columns) = (list, sample.position.values().len());
            }
            HandshakeAnswer::Build(build) => (description.build, self.had_build_info) = (Some(build), true),
            HandshakeAnswer::Axes(axes) => description.yaml = Some(*axes),
            HandshakeAnswer::IdleDelay(delay) => description.idle_delay = Some(delay),
            HandshakeAnswer::Condition(condition) => description.condition = Some(condition),
        }
        self.dialect = description.dialect();
    }

    fn next_question(&self, io: &Io) -> Option<HandshakeAnswer> {
        let is_fluidnc = self.dialect == Dialect::FluidNc;
        if self.lacks_build_info() && self.should_ask_build_info(io) {
            Some(HandshakeAnswer::Build(BuildInfo::default()))
        } else if is_fluidnc && self.description.yaml.is_none() {
            Some(HandshakeAnswer::Axes(Box::default()))
        } else if is_fluidnc && self.description.idle_delay.is_none() {
            Some(HandshakeAnswer::IdleDelay(YamlIdleDelay(None)))
        } else if is_fluidnc && self.description.condition.is_none() {
            Some(HandshakeAnswer::Condition(Condition::default()))
        } else {
            None
        }
    }

    /// The order of the axes matters only if they are listed.
    fn lacks_build_info(&self) -> bool {
        self.description.build.is_none() && (self.description.lists_axes() || self.requirements.identity.is_some())
    }

    /// Noise turns `$I` into `$H` by one bit. So while the slide must not home, the question is put
    /// off unless a verdict hangs on it. No position is believed before homing anyway.
    fn should_ask_build_info(&self, io: &Io) -> bool {
        let is_needed_now = io.passive || self.spec.homing == Homing::None || self.requirements.identity.is_some();
        io.may_home || is_needed_now || self.had_build_info || has_fatal(&self.judge().findings(false))
    }

    fn end_interview(&mut self, sample: &StatusReport, io: &mut Io) {
        let hides_condition =
            self.description.condition == Some(Condition::Untold) && sample.mode == ReportedState::Alarm;
        if hides_condition && self.spec.homing != Homing::None && !std::mem::replace(&mut self.heard_start, true) {
            // A reset moves nothing here, and makes it say whether its configuration is invalid.
            self.restart(io);
            return io.write(codec::RESET);
        }
        match self.description.condition {
            Some(Condition::Critical) => io.report(0, locked_unheard("its state is Critical")),
            Some(Condition::InvalidConfiguration) => self.configuration_is_invalid = true,
            Some(Condition::Other) => self.configuration_is_invalid = false,
            Some(Condition::Untold) | None => {}
        }
        self.locked = self.description.condition == Some(Condition::Critical);
        let inches = self.description.settings.flag(answers::INCHES);
        self.positions = PositionReader::new(inches, self.judge().driven_axes(), sample);
        (self.usual_switches, self.may_scale) = (None, self.dialect == Dialect::GrblHal);
        self.filter.expect(None);
        self.poller.hurry();
        self.identify(self.judge().findings(self.configuration_is_invalid), io);
    }

    pub(super) fn machine(&self) -> Machine {
        Machine { provisional: self.lacks_build_info(), ..self.judge().machine(self.positions.resolution_mm()) }
    }

    pub(super) fn identify(&mut self, findings: Vec<Finding>, io: &mut Io) {
        self.phase = if has_fatal(&findings) { Phase::Rejected } else { Phase::Online };
        io.report(0, Observation::Identified(self.machine(), findings));
    }
}

fn has_fatal(findings: &[Finding]) -> bool {
    findings.iter().any(|finding| finding.severity == Severity::Fatal)
}
