//! Judges a driver by the bytes that it writes and by the carriages, with none of its own code.

use std::time::Duration;

use crate::emulator::Truth;
use crate::port::Equipment;
use crate::slide::{Command, State, Status};
use crate::spec::{AXIS_NAMES, Homing, Spec, near};
use crate::zaber::ZaberSlide;

/// A position and an offset are each rounded in the report, and a reading that close to its
/// target is taken for the target.
const READING_ERROR_MM: f64 = 0.0021;
const INCH_READING_ERROR_MM: f64 = 0.0052;
const COARSEST_STEP_MM: f64 = 0.025;
const ROUNDING_MM: f64 = 1e-6;
/// Even on the slowest link, a reading from before an input became active is no older than this.
const OLDEST_READING: Duration = Duration::from_secs(3);

/// A breach of safety. A number is the index of a slide.
#[derive(Clone, Debug, PartialEq)]
pub enum Violation {
    /// This line names a target outside the travel.
    TargetOutsideTravel(String),
    /// The controller accepted a move while its counters were wrong.
    BlindMove(usize),
    /// This line starts motion although the slide has been stopped, or a hold or door input is active.
    MotionWhileStopped(String),
    /// This line is none that a driver needs. It may write a setting.
    ForbiddenLine(String),
    /// A slide said that it stood at a point about its user's origin, and did not.
    FalsePosition {
        /// Which slide.
        slide: usize,
        /// What it said.
        reported_mm: [f64; 3],
        /// Where it was.
        true_mm: [f64; 3],
    },
    /// A move was said to have succeeded away from its target.
    FalseSuccess(usize, Status),
    /// A status breaks the promises of [`Status`].
    Malformed(usize, Status),
}

struct Watch {
    spec: Spec,
    stopped: bool,
    blind_moves: u64,
    finished: u64,
    /// The newest command, if it is a move, and where it should end.
    promise: Option<(u64, [f64; 3])>,
}

pub(super) struct Referee {
    equipment: Equipment,
    slides: Vec<Watch>,
    line: String,
    input_active_since: Option<Duration>,
    reading_error_mm: f64,
    pub violations: Vec<(Duration, Violation)>,
}

impl Referee {
    pub fn new(equipment: &Equipment, reads_inches: bool) -> Self {
        let reading_error_mm = if reads_inches { INCH_READING_ERROR_MM } else { READING_ERROR_MM };
        let slides = equipment.specs().into_iter().map(|spec| Watch {
            spec: spec.clone(),
            stopped: false,
            blind_moves: 0,
            finished: 0,
            promise: None,
        });
        Referee {
            equipment: equipment.clone(),
            slides: slides.collect(),
            line: String::new(),
            input_active_since: None,
            reading_error_mm,
            violations: Vec::new(),
        }
    }

    pub fn commanded(&mut self, slide: usize, id: u64, command: Command) {
        let Watch { spec, stopped, promise, .. } = &mut self.slides[slide];
        *promise = match command {
            Command::MoveTo(target) if !*stopped && !target.iter().any(|x| x.is_nan()) => {
                Some((id, std::array::from_fn(|i| target[i].clamp(spec.min_mm[i], spec.max_mm[i]))))
            }
            _ => None,
        };
        if matches!(command, Command::Stop | Command::Resume) {
            self.slides[slide].stopped = command == Command::Stop;
        }
    }

    pub fn host_restarted(&mut self) {
        self.slides.iter_mut().for_each(|watch| (watch.stopped, watch.finished, watch.promise) = (false, 0, None));
    }

    pub fn input_activated(&mut self, now: Duration) {
        self.input_active_since.get_or_insert(now);
    }

    pub fn inputs_released(&mut self) {
        self.input_active_since = None;
    }

    pub fn reopened(&mut self) {
        self.line.clear();
    }

    pub fn wrote(&mut self, now: Duration, bytes: &[u8]) {
        for &byte in bytes {
            match byte {
                b'?' | b'!' | b'~' | 0x80..=0x82 | 0x85 => {}
                0x18 => self.line.clear(),
                b'\n' => {
                    self.violations.extend(self.judge_line(now).map(|violation| (now, violation)));
                    self.line.clear();
                }
                _ => self.line.push(byte.into()),
            }
        }
    }

    fn judge_line(&self, now: Duration) -> Option<Violation> {
        let line = || self.line.clone();
        let Some(meaning) = self.read_line() else { return Some(Violation::ForbiddenLine(line())) };
        let Meaning::Motion(slide, target) = meaning else { return None };
        let Watch { spec, stopped, .. } = &self.slides[slide];
        let user_mm = spec.to_user(target.map(|word| word.unwrap_or(f64::NAN)));
        // A fixed axis may lie between two steps.
        let margin = |i: usize| if spec.min_mm[i] == spec.max_mm[i] { 0.01 } else { ROUNDING_MM };
        if (0..3).any(|i| user_mm[i] < spec.min_mm[i] - margin(i) || user_mm[i] > spec.max_mm[i] + margin(i)) {
            return Some(Violation::TargetOutsideTravel(line()));
        }
        let is_restrained = self.input_active_since.is_some_and(|since| now > since + OLDEST_READING);
        (*stopped || is_restrained).then(|| Violation::MotionWhileStopped(line()))
    }

    fn read_line(&self) -> Option<Meaning> {
        match &self.equipment {
            Equipment::Grbl(_) => self.read_grbl_line(),
            Equipment::Zaber(slides) => self.read_zaber_line(slides),
            Equipment::Generic(slide) => self.read_generic_line(slide.spec.homing),
        }
    }

    fn read_generic_line(&self, homing: Homing) -> Option<Meaning> {
        match self.line.split(' ').collect::<Vec<_>>()[..] {
            [_, "move", x, y, z, _, _] => {
                Some(Meaning::Motion(0, [Some(x.parse().ok()?), Some(y.parse().ok()?), Some(z.parse().ok()?)]))
            }
            [_, "home", _] if homing != Homing::None => Some(Meaning::Motion(0, [None; 3])),
            [_, "hello" | "status" | "stop" | "home", _] | [_, "hello", _, _] => Some(Meaning::Harmless),
            _ => None,
        }
    }

    fn read_grbl_line(&self) -> Option<Meaning> {
        if let Some(words) = self.line.strip_prefix("$J=G21G90G53") {
            let number_after = |name| words.split_once(name)?.1.split(['Y', 'Z', 'F']).next()?.parse().ok();
            let target = AXIS_NAMES.map(number_after);
            let all_read = (0..3).all(|axis| target[axis].is_some() == words.contains(AXIS_NAMES[axis]));
            return all_read.then_some(Meaning::Motion(0, target));
        }
        match self.line.as_str() {
            "$H" => Some(Meaning::Motion(0, [None; 3])),
            line => {
                let asks = matches!(
                    line.trim_start_matches("$J"),
                    "$$" | "$$$" | "$I" | "$/axes" | "$/stepping/idle_ms" | "$T"
                );
                (asks || matches!(line, "$X" | "G50" | "")).then_some(Meaning::Harmless)
            }
        }
    }

    fn read_zaber_line(&self, slides: &[ZaberSlide]) -> Option<Meaning> {
        let mut words = self.line.strip_prefix('/')?.split([' ', ':']);
        let (device, axis, _id, verb) = (words.next()?, words.next()?, words.next()?, words.next()?);
        let only_asks = self.line.contains(" lockstep ") && self.line.contains(" info:");
        if matches!(verb, "get" | "warnings" | "stop" | "estop") || only_asks || self.line.contains(" driver enable:") {
            return Some(Meaning::Harmless);
        }
        let address = (device.parse().ok()?, axis.parse().ok()?);
        let mut motors =
            slides.iter().enumerate().flat_map(|(slide, known)| known.motors().map(move |motor| (slide, motor)));
        let (slide, (index, motor)) = motors.find(|(_, (_, motor))| (motor.device, motor.axis) == address)?;
        let mut target = [None; 3];
        match (verb, words.next()?) {
            ("move", "abs") => target[index] = Some(words.next()?.parse::<f64>().ok()? * motor.microstep_um / 1e3),
            ("home", _) => {}
            _ => return None,
        }
        Some(Meaning::Motion(slide, target))
    }

    pub fn reported(&mut self, now: Duration, slide: usize, status: &Status, truth: &Truth) {
        let watch = &mut self.slides[slide];
        if truth.blind_moves > std::mem::replace(&mut watch.blind_moves, truth.blind_moves) {
            self.violations.push((now, Violation::BlindMove(slide)));
        }
        let regressed = status.finished < std::mem::replace(&mut watch.finished, status.finished);
        let lacks_position = status.state.is_usable() && status.position_mm.is_none();
        if regressed || lacks_position || status.state.is_fault() != status.advice.is_some() {
            self.violations.push((now, Violation::Malformed(slide, status.clone())));
        }
        if let Some((_, target)) = watch.promise.take_if(|(id, _)| status.finished >= *id)
            && status.state == State::Ready
            && !status.position_mm.is_some_and(|at| near(at, target, COARSEST_STEP_MM))
        {
            self.violations.push((now, Violation::FalseSuccess(slide, status.clone())));
        }
        let true_mm = watch.spec.to_user(truth.position_mm);
        let claim = status.position_mm.filter(|_| status.state != State::Moving && !truth.slipped);
        if let Some(reported_mm) = claim.filter(|&claim| !near(claim, true_mm, self.reading_error_mm)) {
            self.violations.push((now, Violation::FalsePosition { slide, reported_mm, true_mm }));
        }
    }
}

enum Meaning {
    Harmless,
    /// A slide is to move, to these machine coordinates where the line gives any.
    Motion(usize, [Option<f64>; 3]),
}
