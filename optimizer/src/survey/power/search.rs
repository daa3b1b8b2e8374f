//! The steps of a survey from power readings: a short tour, then one reading at a time where each map says, and last
//! the peak. It ends where it took its last reading, so the rates are those of that reading.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::super::evidence::Evidence;
use super::super::state::{Progress, Survey};
use super::super::step::{Stage, Step};
use super::super::tour::{Window, shortened};
use super::aim::{most_promising, stronger_place};
use super::readings::Readings;
use crate::channel::Point;
use crate::estimate::{GainEstimate, Measurement, Reads, are_power_readings, estimate_gains_watched};

/// The first tour costs little travel, but learns nothing as it goes. It has a share of the steps, and spans a share of
/// each side. In a small window it keeps off the faces, where half of what a reading shows would lie outside.
const SMALL_TOUR: (f64, f64) = (0.2, 0.7);
const WIDE_TOUR: (f64, f64) = (0.5, 1.0);
/// A window is wide if more places in it than this fade independently: a plane of over 2.7 × 2.7 wavelengths.
const WIDE: usize = 40;
/// The first tour's fewest and most stops.
const TOURED: (usize, usize) = (5, 32);
/// One step in so many is kept for the peak, and at most this many: one to go there, and the rest to confirm it.
const CLOSING: (usize, usize) = (16, 4);
/// A reading that misses the map by so many deviations, and by so many dB, is taken again.
const SURPRISING: (f64, f64) = (4.5, 2.0);
/// Readings in place that show whether a lone antenna has a clock.
const CLOCK_REPEATS: usize = 2;

#[derive(Clone, Copy, PartialEq)]
enum Wish {
    Search(Point),
    /// Go to the peak, or read a place again.
    Confirm(Point),
    Rest,
}

impl Survey {
    /// Makes it a survey of what the radio `reads`. With [`Reads::GainDb`] only the magnitudes of the measurements
    /// count, and each antenna goes where its own signal is strongest.
    #[must_use]
    pub fn reading(mut self, reads: Reads) -> Survey {
        if reads == Reads::GainDb {
            self.read_gains();
        }
        self
    }

    /// What the measurements are taken for. Those with no phase, and one antenna's with no shared clock, turn a survey
    /// to [`Reads::GainDb`] by themselves.
    pub fn reads(&self) -> Reads {
        self.reads
    }

    /// From power readings, each surveyed antenna's map as of the last [`Survey::next_step`].
    pub fn gain_estimates(&self) -> Vec<Option<Arc<GainEstimate>>> {
        self.gains.clone()
    }

    /// A map of the gain has no wrong directions to fear, so it covers the whole region from the start.
    fn read_gains(&mut self) {
        self.reads = Reads::GainDb;
        self.windows.iter_mut().for_each(Window::take_whole);
        for antenna in &mut self.evidence {
            let recalled = antenna.recalled;
            antenna.rewrite(|all| {
                all.iter_mut().for_each(Measurement::drop_phases);
                (recalled, 0)
            });
        }
    }

    pub(in crate::survey) fn fall_back_on_gains(&mut self) {
        self.read_gains();
        (self.has_lost_phase, self.rig) = (true, Default::default());
        self.ahead.clear();
        self.has_toured = self.first_refinement().is_some();
        self.progress = match self.first_refinement() {
            Some(first_step) => Progress::Refining { first_step, last: None },
            None => Progress::Sounding { earlier: None },
        };
    }

    /// Turns to power readings if the measurements are no more, or plans the readings that would show it.
    pub(in crate::survey) fn recognise_power_readings(&mut self) {
        // Users that are kept have channels, and cannot be served beside power readings.
        let has_kept = self.scene.users.len() > self.evidence.len();
        if self.reads != Reads::Channel || has_kept || self.steps() == 0 || matches!(self.progress, Progress::Recalling)
        {
            return;
        }
        // The phases of an array's antennas matter to each other, even if each has only one value.
        let is_lone = self.cell.array_scene().is_none() || self.evidence.len() == 1;
        let is_single = is_lone && self.evidence[0].all()[0].h.len() == 1;
        let is_real = |own: &Evidence| own.all().iter().flat_map(|at| &at.h).all(|value| value.im == 0.0);
        let is_power = |own: &Evidence| (is_lone || is_real(own)) && are_power_readings(&own.sounding, own.estimate());
        let is_unexplained = |(own, window): (&Evidence, &Window)| {
            !window.is_point() && own.predictive().is_none() && own.repeats.len() < CLOCK_REPEATS
        };
        if self.evidence.iter().any(is_power) {
            self.fall_back_on_gains();
        } else if is_single
            && self.steps_left() > CLOCK_REPEATS
            && self.evidence.iter().zip(&self.windows).any(is_unexplained)
        {
            self.measure_next(self.standing_m().to_vec());
        }
    }

    pub(in crate::survey) fn search_gains(&mut self, interrupt: &AtomicBool) {
        let all_steps = self.budget.points + self.budget.refinements;
        if !std::mem::replace(&mut self.has_toured, true) && self.plan_spread(all_steps) {
            return;
        }
        let earlier = self.gains.clone();
        let believed = |(own, window): (&Evidence, &Window)| Readings::new(own).believed(window.bounds_m());
        let soundings: Vec<_> = self.evidence.iter().zip(&self.windows).map(believed).collect();
        let maps = estimate_gains_watched(&soundings, interrupt, &self.fit_progress);
        self.gains = maps.into_iter().map(|map| map.ok().map(Arc::new)).collect();
        let (left, closing) =
            (self.most_steps().saturating_sub(self.steps()), (all_steps / CLOSING.0).clamp(1, CLOSING.1));
        let wish = |antenna: usize| self.wish(antenna, earlier[antenna].as_deref(), left, closing);
        let wishes: Vec<Wish> = (0..self.evidence.len()).map(wish).collect();
        let is_searching = wishes.iter().any(|wish| matches!(wish, Wish::Search(_)));
        if wishes.iter().all(|wish| *wish == Wish::Rest) {
            return self.ahead.push_back(Step::Finish { positions_m: self.standing_m().to_vec() });
        }
        self.has_run_out |= is_searching && left == closing + 1;
        let is_sounded = self.steps_left() == 0 || (!is_searching && self.budget.refinements >= CLOSING.1);
        if is_sounded && self.first_refinement().is_none() {
            self.progress = Progress::Refining { first_step: self.steps(), last: None };
        }
        let place_m = |(wish, &standing_m): (Wish, &Point)| match wish {
            Wish::Search(place_m) | Wish::Confirm(place_m) => place_m,
            Wish::Rest => standing_m,
        };
        self.measure_next(wishes.into_iter().zip(self.standing_m()).map(place_m).collect());
    }

    /// `earlier` is the antenna's map before its last reading. Of the steps `left`, the last are `closing`.
    fn wish(&self, antenna: usize, earlier: Option<&GainEstimate>, left: usize, closing: usize) -> Wish {
        let (evidence, standing_m) = (&self.evidence[antenna], self.standing_m()[antenna]);
        let (readings, last) = (Readings::new(evidence), &evidence.all()[evidence.all().len() - 1]);
        let is_surprising = |map: &GainEstimate| {
            let expected = map.predict(&[last.position_m])[0];
            let tolerated_db = SURPRISING.0 * expected.deviation_db.hypot(map.noise_db);
            // A weak place that was expected to be weak does not matter, and noise is many decibels there.
            let mean_db = 10.0 * (evidence.mean_power() * last.h.nrows() as f64).log10();
            last.total_gain_db().max(expected.gain_db) > mean_db
                && (last.total_gain_db() - expected.gain_db).abs() > tolerated_db.max(SURPRISING.1)
        };
        let is_doubtful =
            readings.is_last_disputed() || (!readings.is_last_repeated() && earlier.is_some_and(is_surprising));
        let map = match &self.gains[antenna] {
            _ if left == 0 => return Wish::Rest,
            _ if is_doubtful && left > 1 => return Wish::Confirm(standing_m),
            Some(map) => map,
            // Nothing has been heard anywhere.
            None => return Wish::Rest,
        };
        let searched_m = (left > closing).then(|| most_promising(map, standing_m, left - closing)).flatten();
        let stronger_m = || stronger_place(map, standing_m, readings.is_last_repeated(), left == 1);
        let unsettled_m = (!readings.is_last_settled()).then_some(standing_m);
        searched_m.map(Wish::Search).or_else(|| stronger_m().or(unsettled_m).map(Wish::Confirm)).unwrap_or(Wish::Rest)
    }

    /// Puts the first tour ahead, unless earlier readings stand for it. Each antenna takes its own shortest way.
    fn plan_spread(&mut self, all_steps: usize) -> bool {
        let cells = self.windows.iter().map(|window| window.fading_cells(self.scene.wavelength_m)).max().unwrap_or(1);
        let (of_steps, of_sides) = if cells > WIDE { WIDE_TOUR } else { SMALL_TOUR };
        let wanted = ((of_steps * all_steps as f64).round() as usize).clamp(TOURED.0, TOURED.1).min(cells);
        let count = wanted
            .saturating_sub(self.fewest_points())
            .min(self.steps_left())
            .min(all_steps.saturating_sub(self.steps() + 1));
        let count = count.max(usize::from(self.steps() == 0));
        let tour = |((own, window), &standing_m): ((&Evidence, &Window), &Point)| {
            let measured_m = own.all().iter().map(|reading| reading.position_m).collect();
            let mut stops: Vec<Vec<Point>> =
                window.far_apart_m(measured_m, count, of_sides).into_iter().map(|at_m| vec![at_m]).collect();
            // The origin comes first, as what a fixed antenna would get.
            let origin = (self.steps() == 0).then(|| stops.remove(0));
            let onward = shortened(stops, origin.as_deref().unwrap_or(&[standing_m]));
            origin.into_iter().chain(onward).flatten().collect::<Vec<Point>>()
        };
        let tours: Vec<Vec<Point>> = self.evidence.iter().zip(&self.windows).zip(self.standing_m()).map(tour).collect();
        let step = |stop: usize| Step::Measure {
            stage: Stage::Sounding,
            positions_m: tours.iter().map(|tour| tour[stop]).collect(),
        };
        self.ahead = (0..count).map(step).collect();
        count > 0
    }

    /// What is to be said of a survey from power readings.
    pub(in crate::survey) fn gain_warnings(&self) -> Vec<String> {
        let readings: Vec<Readings> = self.evidence.iter().map(Readings::new).collect();
        let was_disturbed = |step: &usize| {
            self.evidence.iter().zip(&readings).any(|(own, readings)| readings.is_contradicted(own.recalled + step))
        };
        let steps: Vec<String> = (0..self.steps()).filter(was_disturbed).map(|step| step.to_string()).collect();
        let disturbed = (!steps.is_empty()).then(|| {
            format!(
                "the readings of steps {} did not repeat, and were left out: if nobody walked through, look for \
                 automatic gain control, stale buffers or a loose cable",
                steps.join(", ")
            )
        });
        let users = self.cell.array_scene().unwrap_or(&self.scene).users.len();
        let lost_phase = self.has_lost_phase.then(|| crate::estimate::Warning::PowerOnly.to_string());
        lost_phase
            .into_iter()
            .chain((users > 1).then(|| crate::estimate::NO_INTERFERENCE.into()))
            .chain(disturbed)
            .collect()
    }
}
