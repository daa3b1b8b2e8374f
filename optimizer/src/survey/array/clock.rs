//! Keeping one phase for each user from step to step, which a model of an antenna's channel needs.
//!
//! A user that is not locked to the base station comes with a new phase in each step, the same at every antenna. An
//! antenna that stays shows that phase, so it can be taken out. That adds the antenna's noise, so it is done only if needed.

use super::super::evidence::Evidence;
use super::super::fault::Fault;
use super::super::state::{Clock, Survey};
use super::super::step::Step;
use super::super::tour::Window;
use crate::channel::Region;
use crate::estimate::{Measurement, Reads};
use crate::kernels::algebra::{Matrix, argmax, phasor, row_energies};

/// The phases wander if they differ this many times more than the rest does, in each real dimension. Noise changes all
/// alike, and so does somebody who walks through.
const PHASE_CONTRAST: f64 = 12.0;
/// And by more than this share of the power, which is 3°. Less is as harmless as noise at 25 dB.
const HARMLESS: f64 = 0.003;

/// For each user and subcarrier, the sum of later·conj(first) over some antennas.
fn overlaps<'a>(pairs: impl Iterator<Item = (&'a Measurement, &'a Measurement)>) -> Option<Matrix> {
    let each = pairs.map(|(first, later)| later.h.zip_map(&first.h, |later, first| later * first.conj()));
    each.reduce(|sum, overlap| sum + overlap)
}

impl Survey {
    /// Turns one step's measurements to the first step's phases, if the clock is not shared.
    pub(in crate::survey) fn turn_to_reference(&self, step: &mut [Measurement]) {
        let references = (0..step.len()).filter(|&antenna| self.windows[antenna].is_point());
        if let Clock::Referenced { .. } = self.clock
            && let Some(overlaps) = overlaps(references.map(|antenna| (&self.measurements(antenna)[0], &step[antenna])))
        {
            let turns = overlaps.map(|overlap| phasor(overlap).conj());
            step.iter_mut().for_each(|measured| measured.h.component_mul_assign(&turns));
        }
    }

    /// Finds out from the steps so far whether the clock is shared.
    pub(in crate::survey) fn watch_clock(&mut self) {
        if self.cell.array_scene().is_none() || self.reads != Reads::Channel || self.clock != Clock::Shared {
            return;
        }
        let has_reference = self.windows.iter().any(Window::is_point);
        if self.steps() == 1 && !has_reference && self.steps_left() > 1 {
            // With no antenna that stays, only a second step in place can show a wandering phase in time.
            self.measure_next(self.stood_m[0].clone());
        } else if self.do_phases_wander() {
            match (self.windows.len(), self.steps()) {
                // A lone antenna needs no phase.
                (1, _) if !has_reference => self.fall_back_on_gains(),
                _ if has_reference => self.take_reference(None),
                (_, 2) => self.hold_an_antenna(),
                _ => self.clock = Clock::Drifting,
            }
        }
    }

    /// ‖b − a‖² = (‖a‖² + ‖b‖² − 2|aᴴb|) + 2(|aᴴb| − Re aᴴb), and the second part is the phase's. Each step is compared
    /// with the first, on the antennas that stay or, if all stand where they did then, on all.
    fn do_phases_wander(&self) -> bool {
        let (mut of_phase, mut of_rest, mut energy) = (0.0, 0.0, 0.0);
        for step in 1..self.steps() {
            let are_all_back = self.are_same_places(&self.stood_m[step], &self.stood_m[0]);
            let unmoved = (0..self.windows.len()).filter(|&antenna| are_all_back || self.windows[antenna].is_point());
            let pairs = unmoved.map(|antenna| (&self.measurements(antenna)[0], &self.measurements(antenna)[step]));
            let Some(overlaps) = overlaps(pairs.clone()) else { continue };
            let both: f64 = pairs.clone().map(|(first, later)| first.h.norm_squared() + later.h.norm_squared()).sum();
            let aligned: f64 = overlaps.iter().map(|overlap| overlap.norm()).sum();
            of_phase += 2.0 * (aligned - overlaps.sum().re);
            of_rest += (both - 2.0 * aligned) / (2 * pairs.count() - 1) as f64;
            energy += both / 2.0;
        }
        of_phase > PHASE_CONTRAST * of_rest && of_phase > HARMLESS * energy
    }

    /// Keeps the antenna that hears its weakest user best where it stands, as the reference.
    fn hold_an_antenna(&mut self) {
        let weakest = |own: &Evidence| row_energies(&own.all()[0].h).into_iter().fold(f64::INFINITY, f64::min);
        let held = argmax(&self.evidence.iter().map(weakest).collect::<Vec<_>>());
        let at_m = self.windows[held].origin_m();
        self.windows[held] = Window::new(Region::point(at_m), self.scene.wavelength_m);
        for step in &mut self.ahead {
            let (Step::Measure { positions_m, .. } | Step::Finish { positions_m }) = step;
            positions_m[held] = at_m;
        }
        self.take_reference(Some(held));
    }

    fn take_reference(&mut self, held: Option<usize>) {
        self.clock = Clock::Referenced { held };
        let turned = |step: usize| {
            let mut measurements: Vec<Measurement> =
                self.evidence.iter().map(|own| own.fresh()[step].clone()).collect();
            self.turn_to_reference(&mut measurements);
            measurements
        };
        let steps: Vec<Vec<Measurement>> = (0..self.steps()).map(turned).collect();
        let unplaced = self.rig.lag();
        for (antenna, own) in self.evidence.iter_mut().enumerate() {
            own.rewrite(|all| {
                *all = steps.iter().map(|step| step[antenna].clone()).collect();
                (0, unplaced)
            });
        }
    }

    pub(in crate::survey) fn clock_warning(&self) -> Option<String> {
        const CURE: &str = "lock the users to the base station's clock, or add an antenna that stays";
        // To an array's antenna, the users are the receivers.
        let have_drifted = self.cell.array_scene().is_some() && self.rig.fault == Some(Fault::Receivers);
        match self.clock {
            Clock::Referenced { held: Some(held) } => Some(format!(
                "the users' phases change from step to step, so bs{held} was held as their reference and not placed: {CURE}"
            )),
            _ if have_drifted || self.clock == Clock::Drifting => Some(format!(
                "the users' phases drifted during the survey, so a better placement may have been missed: {CURE}"
            )),
            _ => None,
        }
    }
}
