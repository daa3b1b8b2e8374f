//! A chain of Zaber devices, as seen from the serial port.

mod axis;
mod commands;

use std::time::Duration;

use axis::Motor;

use super::controller::{EmulatedController, Truth};
use super::fault::{Fault, Incident};
use super::setup::Quirks;
use crate::finding::Requirements;
use crate::spec::Homing;
use crate::text::{Lines, whole};
use crate::zaber::codec::{put_two_digits, seal, unseal};
use crate::zaber::{SPEED_SCALE, ZaberAxis, ZaberSlide};

#[derive(Debug)]
pub(crate) struct Devices {
    /// In order of device and axis.
    axes: Vec<Motor>,
    /// For each slide, its counters, and its position on the axes that have no motor.
    truths: Vec<Truth>,
    old_firmware: bool,
    quirks: Quirks,
    lines: Lines,
    data: Vec<u8>,
    output: Vec<u8>,
}

impl Devices {
    pub fn suiting(slides: &[ZaberSlide], old_firmware: bool, quirks: &Quirks) -> Self {
        let resolution = quirks.resolution.unwrap_or(Requirements::USUAL_RESOLUTION).max(1);
        let coarseness = f64::from(Requirements::USUAL_RESOLUTION) / f64::from(resolution);
        let mut axes = Vec::new();
        for (slide, ZaberSlide { spec, .. }) in slides.iter().enumerate() {
            axes.extend(slides[slide].motors().map(|(index, motor)| {
                let speed_mm_s = if old_firmware { spec.speed_mm_s } else { spec.speed_mm_s.max(100.0) };
                let length_mm = spec.travel().high[index].max(5.0) + 5.0;
                let motor = ZaberAxis { microstep_um: motor.microstep_um * coarseness, ..motor };
                let mut axis = Motor::new(motor, (slide, index), length_mm, speed_mm_s, spec.homing == Homing::None);
                let approach_speed = quirks.approach_speed_mm_s.map(|speed| speed * motor.steps_per_mm() * SPEED_SCALE);
                (axis.resolution, axis.approach_speed) = (resolution, approach_speed.unwrap_or(axis.max_speed).ceil());
                axis
            }));
        }
        axes.sort_by_key(|axis| (axis.motor.device, axis.motor.axis));
        let truths = slides.iter().map(|slide| slide.spec.travel().low);
        let truths = truths.map(|fixed| Truth { position_mm: fixed, counted_mm: fixed, ..Truth::default() }).collect();
        Devices {
            axes,
            truths,
            old_firmware,
            quirks: quirks.clone(),
            lines: Lines::default(),
            data: Vec::new(),
            output: Vec::new(),
        }
    }

    fn obey(&mut self, now: Duration, line: &[u8]) {
        let Some((body, sealed)) = unseal(line, b'/') else { return };
        let (mut words, mut count) = ([&b""[..]; 10], 0);
        for (slot, word) in words.iter_mut().zip(body.split(|&byte| byte == b' ').filter(|word| !word.is_empty())) {
            (*slot, count) = (word, count + 1);
        }
        let mut numbers = [None; 3];
        let given = numbers
            .iter_mut()
            .zip(words)
            .map_while(|(slot, word)| whole::<u8>(word).map(|number| *slot = Some(number)))
            .count();
        let (address, axis, id, words) =
            (numbers[0].unwrap_or(0), numbers[1].unwrap_or(0), numbers[2], &words[given..count]);
        for device in self.axes.chunk_by_mut(|a, b| a.motor.device == b.motor.device) {
            let number = device[0].motor.device;
            if (address != 0 && address != number) || now < device[0].boots_until {
                continue;
            }
            let chosen = device.iter().position(|known| known.motor.axis == axis).map(|index| index..index + 1);
            let exists = chosen.is_some() || axis == 0;
            let (all, has_lockstep) = (0..device.len(), self.quirks.lockstep && device.len() > 1);
            let axes = &mut device[chosen.unwrap_or(all)];
            self.data.clear();
            let outcome = match id {
                Some(100..) => Err("BADMESSAGEID"),
                _ if !exists => Err("BADAXIS"),
                _ => {
                    let device = commands::Addressee {
                        old_firmware: self.old_firmware,
                        as_a_whole: axis == 0,
                        has_lockstep,
                        serial_number: self.quirks.serial_numbers_from.saturating_add(number.into()),
                    };
                    commands::execute(now, words, axes, device, &mut self.data)
                }
            };
            for axis in axes.iter().filter(|_| outcome.is_ok()) {
                tally(&mut self.truths[axis.place.0], now, words, axis);
            }
            let (start, out) = (self.output.len(), &mut self.output);
            out.push(b'@');
            put_two_digits(out, number);
            out.extend_from_slice(&[b' ', b'0' + axis % 10, b' ']);
            if let Some(id @ ..100) = id {
                put_two_digits(out, id);
                out.push(b' ');
            }
            out.extend_from_slice(if outcome.is_ok() { b"OK " } else { b"RJ " });
            out.extend_from_slice(if axes.iter().any(Motor::is_busy) { b"BUSY " } else { b"IDLE " });
            out.extend(Motor::most_severe(axes).into_iter().chain([b' ']));
            out.extend_from_slice(outcome.err().map_or(&self.data, str::as_bytes));
            if sealed && !self.old_firmware {
                seal(out, start);
            }
            out.extend_from_slice(b"\r\n");
        }
    }
}

/// Counts a command that `axis` has accepted.
fn tally(truth: &mut Truth, now: Duration, words: &[&[u8]], axis: &Motor) {
    match words {
        [b"move", ..] => {
            let (counted, carriage) = axis.at(now);
            (truth.moves, truth.move_received) = (truth.moves + 1, Some(now));
            truth.blind_moves += u64::from(counted != carriage && !axis.slipped);
        }
        [b"stop" | b"estop"] => truth.note_stop(now),
        [b"home"] => truth.homings += 1,
        [b"set", ..] => truth.settings_written += 1,
        _ => {}
    }
}

impl EmulatedController for Devices {
    fn receive(&mut self, now: Duration, mut bytes: &[u8]) {
        let mut lines = std::mem::take(&mut self.lines);
        while let Some(line) = lines.next(&mut bytes) {
            self.obey(now, line);
        }
        self.lines = lines;
    }

    fn next_event(&self) -> Duration {
        self.axes.iter().map(Motor::next_event).min().unwrap_or(Duration::MAX)
    }

    fn advance(&mut self, now: Duration) {
        self.axes.iter_mut().filter(|axis| now >= axis.next_event()).for_each(|axis| axis.proceed(now));
    }

    fn output(&mut self) -> &mut Vec<u8> {
        &mut self.output
    }

    /// A fault strikes the slide's first motor, and a reset that motor's whole device.
    fn inject(&mut self, now: Duration, slide: Option<usize>, fault: Fault) {
        let Some(first) = self.axes.iter().position(|axis| slide.is_none_or(|slide| slide == axis.place.0)) else {
            return;
        };
        let axis = &mut self.axes[first];
        axis.update(now);
        match fault {
            Fault::Reset { boot, .. } => {
                let device = axis.motor.device;
                let struck = self.axes.iter_mut().filter(|axis| slide.is_none() || axis.motor.device == device);
                struck.for_each(|axis| axis.power_cycle(now, boot));
            }
            Fault::Limit => {
                axis.faults.on_limit = true;
                axis.stop_dead(now);
                axis.set(*b"FE", true);
            }
            Fault::Alarm => {
                axis.stop_dead(now);
                axis.set(*b"FS", true);
            }
            Fault::Hold => axis.faults.parked = true,
            Fault::BrokenSwitch => axis.faults.broken_sensor = true,
            Fault::EndShort => axis.faults.ends_short = true,
            Fault::Stall => axis.faults.stalled = true,
            Fault::Stray(mm) => axis.faults.stray = (mm.clamp(-1e4, 1e4) * axis.motor.steps_per_mm()) as i64,
            Fault::Freeze => axis.freeze(now),
            _ => {}
        }
    }

    fn provoke(&mut self, now: Duration, slide: usize, incident: Incident) {
        let Some(axis) = self.axes.iter_mut().find(|axis| axis.place.0 == slide) else { return };
        let steps = |mm: f64| (mm.clamp(-1e4, 1e4) * axis.motor.steps_per_mm()) as i64;
        match incident {
            Incident::Knob(mm) => axis.turn_knob(now, steps(mm)),
            Incident::Push(mm) => axis.push(now, steps(mm)),
            Incident::DisableDriver | Incident::EmergencyStop if !self.old_firmware => {
                axis.faults.emergency_stop |= incident == Incident::EmergencyStop;
                axis.stop_dead(now);
                axis.set(if incident == Incident::EmergencyStop { *b"FH" } else { *b"FO" }, true);
            }
            _ => {}
        }
    }

    fn heal(&mut self, now: Duration) {
        for axis in &mut self.axes {
            axis.update(now);
            axis.faults = Default::default();
            axis.set(*b"NC", false);
            axis.proceed(now);
        }
    }

    fn truth(&self, now: Duration, slide: usize) -> Truth {
        let mut truth = self.truths.get(slide).copied().unwrap_or_default();
        for axis in self.axes.iter().filter(|axis| axis.place.0 == slide) {
            let ((counted, carriage), scale) = (axis.at(now), axis.motor.steps_per_mm());
            truth.counted_mm[axis.place.1] = counted as f64 / scale;
            truth.position_mm[axis.place.1] = carriage as f64 / scale;
            truth.moving |= axis.is_turning();
            truth.slipped |= axis.slipped;
            truth.came_to_rest = truth.came_to_rest.max(axis.came_to_rest);
        }
        truth
    }

    /// Devices that are never homed have absolute encoders, so only a push can put them out.
    fn align(&mut self, _now: Duration, slide: usize) {
        self.axes.iter_mut().filter(|axis| axis.place.0 == slide).for_each(Motor::align);
    }

    fn chatter(&self) -> &'static [&'static [u8]] {
        &[b"!01 1 IDLE --\r\n", b"#01 0 cont 12\r\n", b"@01 1 OK IDLE -- 12345\r\n", b"\0\xff\xfe\r\n"]
    }
}
