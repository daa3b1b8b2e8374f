//! A stage that speaks the generic protocol, and its carriage.

use std::array::from_fn;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::controller::{EmulatedController, Truth};
use super::fault::{Fault, Incident};
use super::profile::Profile;
use super::setup::Quirks;
use crate::generic::codec::{self, put_numbers};
use crate::generic::{GenericSlide, Token};
use crate::spec::{Bounds, Homing, PointMm, distance, near};
use crate::text::Lines;

const ACCELERATION_MM_S2: f64 = 1000.0;
const HOMING_SPEED_MM_S: f64 = 50.0;
const STEPS_PER_MM: f64 = 1000.0;
/// Its tolerance, before any scatter of its readings.
const TOLERANCE_MM: f64 = 0.005;
/// How far its range reaches beyond the slide's travel.
const SPARE_MM: f64 = 2.0;

#[derive(Clone, Copy, Debug)]
struct Run {
    to: PointMm,
    /// A frozen run has none.
    profile: Option<Profile>,
    speed_mm_s: f64,
    homes: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct StageFaults {
    /// An error that `home` does not clear.
    standing: Option<&'static str>,
    broken_switch: bool,
    frozen: bool,
    ends_short: bool,
    stalled: bool,
    stray_mm: f64,
}

pub(super) struct Stage {
    range: Bounds,
    homes: bool,
    token: Option<Token>,
    quirks: Quirks,
    random: Xoshiro256PlusPlus,
    /// The counters and the carriage at rest, or at the start of the run.
    counted: PointMm,
    carriage: PointMm,
    run: Option<Run>,
    is_homed: bool,
    error: Option<&'static str>,
    faults: StageFaults,
    boots_until: Duration,
    truth: Truth,
    input: Vec<u8>,
    lines: Lines,
    output: Vec<u8>,
}

impl Stage {
    pub fn suiting(slide: &GenericSlide, quirks: &Quirks, seed: u64) -> Self {
        let (Bounds { low, high }, homes) = (slide.spec.travel(), slide.spec.homing != Homing::None);
        Stage {
            range: Bounds { low: low.map(|mm| mm - SPARE_MM), high: high.map(|mm| mm + SPARE_MM) },
            homes,
            token: slide.token.clone(),
            quirks: quirks.clone(),
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            counted: [0.0; 3],
            carriage: if homes { low } else { [0.0; 3] },
            run: None,
            is_homed: false,
            error: None,
            faults: StageFaults::default(),
            boots_until: Duration::ZERO,
            truth: Truth::default(),
            input: Vec::new(),
            lines: Lines::default(),
            output: Vec::new(),
        }
    }

    fn stops(&self) -> bool {
        !self.quirks.no_stop && !self.quirks.deaf_in_motion
    }

    /// The counters and the carriage.
    fn at(&self, now: Duration) -> (PointMm, PointMm) {
        let Some(Run { to, profile: Some(profile), .. }) = self.run else { return (self.counted, self.carriage) };
        let share = profile.at(now).0 / distance(self.counted, to).max(f64::MIN_POSITIVE);
        let on_step = |mm: f64| (mm * STEPS_PER_MM).round() / STEPS_PER_MM;
        let counted = from_fn(|i| on_step(self.counted[i] + share * (to[i] - self.counted[i])));
        let is_stuck = |axis| axis == 0 && self.faults.stalled;
        let carriage =
            from_fn(|i| on_step(self.carriage[i] + if is_stuck(i) { 0.0 } else { counted[i] - self.counted[i] }));
        (counted, carriage)
    }

    /// Ends the run where it is, and gives it.
    fn stop_dead(&mut self, now: Duration) -> Option<Run> {
        (self.counted, self.carriage) = self.at(now);
        let run = self.run.take()?;
        self.truth.came_to_rest = Some(now);
        self.truth.slipped |= self.faults.stalled;
        Some(run)
    }

    fn set_off(&mut self, now: Duration, run: Run) {
        let profile = Profile::new(now, distance(self.counted, run.to), run.speed_mm_s, ACCELERATION_MM_S2);
        self.run = Some(Run { profile: (!self.faults.frozen).then_some(profile), ..run });
    }

    /// Changes the faults, and has a run go on under the new ones.
    fn change_faults(&mut self, now: Duration, faults: StageFaults) {
        let affects_run = (faults.frozen, faults.stalled) != (self.faults.frozen, self.faults.stalled);
        let run = if affects_run { self.stop_dead(now) } else { None };
        self.faults = faults;
        if let Some(run) = run {
            self.set_off(now, run);
        }
    }

    fn fail(&mut self, now: Duration, error: &'static str) {
        self.stop_dead(now);
        (self.error, self.is_homed) = (Some(error), false);
    }

    fn start_move(&mut self, now: Duration, mut to: PointMm, speed_mm_s: f64) {
        self.truth.move_received = Some(now);
        if !self.is_homed || self.run.is_some() {
            return;
        }
        to[0] += std::mem::take(&mut self.faults.stray_mm);
        let share = if self.faults.ends_short { 0.5 } else { 1.0 };
        let to = from_fn(|i| {
            (self.counted[i] + share * (to[i] - self.counted[i])).clamp(self.range.low[i], self.range.high[i])
        });
        self.truth.moves += 1;
        self.truth.blind_moves += u64::from(!near(self.counted, self.carriage, 1e-6) && !self.truth.slipped);
        self.set_off(now, Run { to, profile: None, speed_mm_s, homes: false });
    }

    fn start_homing(&mut self, now: Duration) {
        if self.run.is_some() {
            return;
        }
        self.error = self.faults.standing;
        self.is_homed = self.error.is_none() && !self.homes;
        if self.error.is_none() && self.homes {
            self.truth.homings += 1;
            let to = from_fn(|i| self.counted[i] + self.range.low[i] - self.carriage[i]);
            self.set_off(now, Run { to, profile: None, speed_mm_s: HOMING_SPEED_MM_S, homes: true });
        }
    }

    fn brake(&mut self, now: Duration) {
        self.truth.note_stop(now);
        match &mut self.run {
            Some(Run { profile: Some(profile), homes, .. }) => {
                profile.brake(now);
                *homes = false;
            }
            _ => drop(self.stop_dead(now)),
        }
    }

    fn read_lines(&mut self, now: Duration) {
        let (input, mut lines) = (std::mem::take(&mut self.input), std::mem::take(&mut self.lines));
        let mut rest = &input[..];
        while !(self.quirks.deaf_in_motion && self.run.is_some()) {
            let Some(line) = lines.next(&mut rest) else { break };
            self.obey(now, line);
        }
        (self.input, self.lines) = (rest.to_vec(), lines);
    }

    fn obey(&mut self, now: Duration, line: &[u8]) -> Option<()> {
        let (id, text) = codec::split_id(if self.quirks.no_checksums { line } else { codec::unseal(line)? })?;
        let mut words = codec::words(text);
        let verb = words.next()?;
        match verb {
            b"hello" | b"status" => {}
            b"move" => self.start_move(now, codec::point(&mut words)?, codec::number(words.next())?),
            b"home" => self.start_homing(now),
            b"stop" if self.stops() => self.brake(now),
            _ => return None,
        }
        let start = self.output.len();
        self.output.extend(format!("{id} ").bytes());
        if verb == b"hello" {
            self.put_greeting(words.next());
        } else {
            self.put_state(now);
        }
        if !self.quirks.no_checksums {
            codec::seal(&mut self.output, start);
        }
        self.output.extend_from_slice(b"\r\n");
        Some(())
    }

    fn put_greeting(&mut self, offered: Option<&[u8]>) {
        let (stops, out) = (self.stops(), &mut self.output);
        if self.token.as_ref().is_some_and(|token| offered != Some(token.as_str().as_bytes())) {
            return out.extend_from_slice(b"denied");
        }
        let tolerance = [TOLERANCE_MM + 2.0 * self.quirks.scatter_mm];
        for (key, numbers) in
            [("stage min", &self.range.low[..]), (" max", &self.range.high), (" tolerance", &tolerance)]
        {
            out.extend(key.bytes());
            put_numbers(out, numbers);
        }
        let name = format!(" name {}", self.quirks.label);
        let options = [(" stop", stops), (" home", self.homes), (&name, !self.quirks.label.is_empty())];
        out.extend(options.into_iter().filter(|&(_, has)| has).flat_map(|(words, _)| words.bytes()));
    }

    fn put_state(&mut self, now: Duration) {
        let (word, has_position) = match (self.error, self.run) {
            (Some(error), _) => return self.output.extend(format!("error {error}").bytes()),
            (_, Some(_)) => ("busy", self.is_homed && !self.quirks.hides_motion),
            _ if self.is_homed => ("idle", true),
            _ => ("unhomed", false),
        };
        self.output.extend(word.bytes());
        if has_position {
            let reading = self.at(now).0.map(|mm| mm + self.quirks.scatter_mm * self.random.random_range(-1.0..1.0));
            put_numbers(&mut self.output, &reading);
        }
    }
}

impl EmulatedController for Stage {
    fn receive(&mut self, now: Duration, bytes: &[u8]) {
        if now >= self.boots_until {
            self.input.extend_from_slice(bytes);
            self.read_lines(now);
        }
    }

    fn next_event(&self) -> Duration {
        self.run.and_then(|run| run.profile).map_or(Duration::MAX, |profile| profile.end())
    }

    fn advance(&mut self, now: Duration) {
        if now < self.next_event() {
            return;
        }
        if self.stop_dead(now).is_some_and(|run| run.homes) {
            if self.faults.broken_switch {
                self.fail(now, "no home switch was found");
            } else {
                (self.counted, self.is_homed, self.truth.slipped) = (self.carriage, true, false);
            }
        }
        self.read_lines(now);
    }

    fn output(&mut self) -> &mut Vec<u8> {
        &mut self.output
    }

    fn inject(&mut self, now: Duration, _slide: Option<usize>, fault: Fault) {
        let mut faults = self.faults;
        match fault {
            Fault::Reset { boot, .. } => {
                self.stop_dead(now);
                (self.counted, self.is_homed, self.error, self.boots_until) = ([0.0; 3], false, None, now + boot);
                (self.input, self.lines) = Default::default();
            }
            Fault::Limit => self.fail(now, faults.standing.insert("a limit switch is closed")),
            Fault::Alarm => self.fail(now, "the motor's driver is too hot"),
            Fault::BrokenSwitch => faults.broken_switch = true,
            Fault::Freeze => faults.frozen = true,
            Fault::EndShort => faults.ends_short = true,
            Fault::Stall => faults.stalled = true,
            Fault::Stray(mm) => faults.stray_mm = mm,
            _ => {}
        }
        self.change_faults(now, faults);
        self.read_lines(now);
    }

    fn provoke(&mut self, now: Duration, _slide: usize, incident: Incident) {
        if incident == Incident::EmergencyStop {
            let error = *self.faults.standing.insert("the emergency stop is pressed");
            self.fail(now, error);
            self.read_lines(now);
        }
    }

    fn heal(&mut self, now: Duration) {
        self.change_faults(now, StageFaults::default());
    }

    fn truth(&self, now: Duration, _slide: usize) -> Truth {
        let ((counted_mm, position_mm), moving) = (self.at(now), self.run.is_some_and(|run| run.profile.is_some()));
        Truth { position_mm, counted_mm, moving, ..self.truth }
    }

    fn align(&mut self, _now: Duration, _slide: usize) {
        (self.carriage, self.truth.slipped) = (self.counted, false);
    }

    fn chatter(&self) -> &'static [&'static [u8]] {
        &[b"starting up\r\n", b"idle 1 2 3\r\n", b"debug: x=12\r\n", b"\0\xff\xfe\r\n"]
    }
}
