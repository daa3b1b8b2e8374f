//! One user under tracking: whether a refresh is drift, a passer-by, a lasting change or only noise.

use std::sync::Arc;

use num_complex::Complex64;

use super::super::difference::{Difference, least_variance};
use super::super::evidence::Evidence;
use crate::channel::{Paths, Point, Region};
use crate::estimate::{Measurement, Tracker, noise_tail, paths_at};
use crate::kernels::algebra::mean_power;

/// So many unexpected refreshes in a row that agree with each other confirm a change. A passer-by looks different in each.
const CONFIRMING: usize = 4;
/// So many confirm it even if they disagree: the channel drifts faster than was believed.
const LONGEST_DISTURBANCE: usize = 12;
/// The differences between so many unexpected refreshes in a row show whether they are noise, however loud.
const UNRELATED: usize = 6;
/// Few values show that badly. So once they are noise, they stay so while it has this share of their power.
const STILL_NOISE: f64 = 0.2;
/// A refresh with less than this multiple of the noise's power holds no more signal than noise.
const ONLY_NOISE: f64 = 2.0;
/// The noise may be this much stronger than is believed.
const NOISE_DOUBT: f64 = 2.0;
/// A user is not taken for noise while it has this share of its earlier power.
const FADED: f64 = 0.25;
/// The noise's share of the power is taken to be this at first, if the survey has not shown it: −30 dB.
const USUAL_NOISE: f64 = 1e-3;
/// A model is off by this multiple of the power when it has nothing in common with the channel.
const UNRELATED_ERROR: f64 = 2.0;
/// The error that a move adds is not white either. Under an outage it is stated so many times larger.
const OUTAGE_MARGIN: f64 = 3.0;
/// No error at all has no logarithm.
const LEAST_ERROR: f64 = 1e-12;
/// Points on a region's diagonal at which its mean power is taken.
const POWER_POINTS: usize = 5;

/// What a user's newest refresh was.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    /// The tracker has taken it in.
    Tracked,
    /// It was as expected, but came while somebody else was disturbed.
    Waiting,
    /// It shows a change that is not yet confirmed.
    Disturbed,
    /// It is only noise.
    Unheard,
}

#[derive(Clone, Debug)]
pub struct Followed {
    evidence: Evidence,
    /// Where the model holds.
    pub window_m: Region,
    tracker: Tracker,
    /// The error of a survey's model that was too poor to follow. The tracker then knows one place only.
    poor_error: Option<f64>,
    /// The worst error since the model has gone, if it has.
    lost_error: Option<f64>,
    /// The tracker from before a change that cost the model. The room may go back to how it was.
    former: Option<Tracker>,
    /// The refreshes in a row that were not expected.
    unexpected: Vec<Measurement>,
    /// How many in a row were only noise.
    silent: usize,
    /// The newest refresh, or else the survey's last measurement.
    newest: Measurement,
    pub condition: Condition,
    /// Whether its rate is to be met with a given probability.
    pub has_outage: bool,
}

fn decibels(ratio: f64) -> f64 {
    10.0 * ratio.clamp(LEAST_ERROR, UNRELATED_ERROR).log10()
}

/// Guard subcarriers hold no channel, so they are filled in from their neighbours.
fn without_nulls(evidence: &Evidence, measured: &Measurement) -> Measurement {
    evidence.estimate().map_or_else(|| measured.clone(), |estimate| estimate.with_nulls_filled(measured))
}

impl Followed {
    /// `resting_m` is where a user with no model stands. None if nothing was measured.
    pub fn new(evidence: Evidence, window_m: Region, resting_m: Point) -> Option<Followed> {
        let (sounding, model) = (&evidence.sounding, evidence.trusted());
        let newest = evidence.measured_at(resting_m).filter(|_| model.is_none()).or(sounding.measurements.last())?;
        let newest = without_nulls(&evidence, newest);
        let noise = evidence.noise_variance().unwrap_or(USUAL_NOISE * mean_power(&newest.h));
        let one_place = || Tracker::without_model(&newest, sounding.wavelength_m, &sounding.subcarriers_hz, noise);
        let surveyed_error = evidence.estimate().map_or(1.0, |estimate| 10f64.powf(estimate.model_error_db / 10.0));
        Some(Followed {
            tracker: model.map_or_else(one_place, Tracker::new),
            poor_error: model.is_none().then_some(surveyed_error),
            lost_error: None,
            former: None,
            unexpected: Vec::new(),
            silent: 0,
            has_outage: false,
            condition: Condition::Waiting,
            newest,
            evidence,
            window_m,
        })
    }

    pub fn shape(&self) -> (usize, usize) {
        self.newest.h.shape()
    }

    pub fn standing_m(&self) -> Point {
        self.newest.position_m
    }

    pub fn origin_m(&self) -> Point {
        self.evidence.origin_m
    }

    fn is_fixed(&self) -> bool {
        self.window_m.min == self.window_m.max
    }

    /// The part of `region_m` that the model covers, if that leaves any room to move.
    pub fn reach_m(&self, region_m: &Region) -> Option<Region> {
        region_m.intersection(&self.window_m).filter(|reach_m| reach_m.min != reach_m.max)
    }

    pub fn may_move(&self) -> bool {
        self.has_model() && self.condition == Condition::Tracked
    }

    fn has_model(&self) -> bool {
        self.poor_error.is_none() && self.lost_error.is_none()
    }

    /// Whether a survey would give it a model that it lacks.
    pub fn is_misfit(&self) -> bool {
        !self.has_model() && !self.is_fixed() && self.condition != Condition::Unheard
    }

    pub fn drifted(&self) -> f64 {
        self.tracker.drifted()
    }

    /// Whether the room may be in a passing state. A user whose model has gone can be restless for good.
    pub fn is_alarmed(&self) -> bool {
        match self.condition {
            Condition::Disturbed => self.has_model() || self.unexpected.len() < CONFIRMING,
            Condition::Unheard => self.silent < CONFIRMING,
            Condition::Tracked | Condition::Waiting => false,
        }
    }

    /// Finds out what a refresh is, and takes in a change that it confirms. Drift waits for [`Followed::learn`].
    pub fn judge(&mut self, measured: &Measurement) {
        let measured = &without_nulls(&self.evidence, measured);
        if self.tracker.latest().is_none() {
            self.start_at(measured.position_m);
        }
        self.newest = measured.clone();
        self.condition = if self.is_faint(measured) {
            self.unexpected.clear();
            Condition::Unheard
        } else if self.tracker.expects(measured) || self.goes_back(measured) {
            self.unexpected.clear();
            Condition::Waiting
        } else {
            self.unexpected.push(measured.clone());
            self.confirm()
        };
        self.silent = if self.condition == Condition::Unheard { self.silent + 1 } else { 0 };
    }

    /// The survey's measurement of this place tells the model's error here, so a change shows in the first refresh.
    fn start_at(&mut self, position_m: Point) {
        let surveyed = self.evidence.measured_at(position_m).map(|surveyed| without_nulls(&self.evidence, surveyed));
        let expected = surveyed.filter(|surveyed| self.tracker.expects(surveyed));
        if let Some(started) = expected.and_then(|surveyed| self.tracker.drifted_to(&surveyed)) {
            self.tracker = started;
        }
    }

    fn is_faint(&self, measured: &Measurement) -> bool {
        let (noise, before) =
            (self.tracker.noise_variance(), self.tracker.latest().map(|latest| mean_power(&latest.h)));
        let beyond_noise = NOISE_DOUBT * noise_tail(measured.h.len()) * noise;
        // A user that has always been weak is heard until it fades further.
        let heard_before = before.filter(|&before| before > beyond_noise || !self.evidence.is_only_noise());
        let limit = heard_before.map_or(beyond_noise, |before| beyond_noise.min(FADED * before));
        mean_power(&measured.h) <= limit.max(ONLY_NOISE * noise)
    }

    fn goes_back(&mut self, measured: &Measurement) -> bool {
        let fits = |former: &mut Tracker| {
            former.expects(measured) && former.drifted_to(measured).is_some_and(|next| next.holds())
        };
        let Some(former) = self.former.take_if(fits) else { return false };
        (self.tracker, self.lost_error) = (former, None);
        true
    }

    fn confirm(&mut self) -> Condition {
        let last = |count: usize| self.unexpected.len().checked_sub(count).map(|first| &self.unexpected[first..]);
        let difference = |pair: &[Measurement]| {
            let power = (mean_power(&pair[0].h) + mean_power(&pair[1].h)) / 2.0;
            Difference::between(&pair[0].h, &pair[1].h).variance() / power.max(f64::MIN_POSITIVE)
        };
        let noise_share = |run: &[Measurement]| run.windows(2).map(difference).sum::<f64>() / (run.len() - 1) as f64;
        let limit = if self.silent > 0 { STILL_NOISE } else { ONLY_NOISE.recip() };
        if last(UNRELATED).is_some_and(|run| noise_share(run) > limit) {
            self.unexpected.drain(..self.unexpected.len() - UNRELATED);
            return Condition::Unheard;
        }
        let replayed = |run: &[Measurement], must_agree: bool| {
            run[1..].iter().try_fold(self.tracker.jumped_to(&run[0])?, |tracker, next| {
                (!must_agree || tracker.expects(next)).then(|| tracker.drifted_to(next))?
            })
        };
        let agreed = last(CONFIRMING).and_then(|run| replayed(run, true));
        let Some(changed) = agreed.or_else(|| replayed(last(LONGEST_DISTURBANCE)?, false)) else {
            self.unexpected.drain(..self.unexpected.len().saturating_sub(LONGEST_DISTURBANCE));
            return Condition::Disturbed;
        };
        let before = std::mem::replace(&mut self.tracker, changed);
        if self.has_model() && !self.tracker.holds() {
            self.former = Some(before);
        }
        self.unexpected.clear();
        Condition::Tracked
    }

    /// Takes in the refresh that was judged, if it was expected and the room `is_calm`.
    pub fn learn(&mut self, is_calm: bool) {
        let is_due = is_calm && self.condition == Condition::Waiting;
        if let Some(drifted) = is_due.then(|| self.tracker.drifted_to(&self.newest)).flatten() {
            (self.tracker, self.condition) = (drifted, Condition::Tracked);
        }
        self.former.iter_mut().for_each(Tracker::skip);
        if self.condition != Condition::Tracked {
            self.tracker.skip();
        } else if self.poor_error.is_none() && (self.lost_error.is_some() || !self.tracker.holds()) {
            self.lost_error = Some(self.tracker.error().max(self.lost_error.unwrap_or(0.0)));
        }
    }

    /// How far a new measurement in the window is expected to lie from the model, relative to its power.
    fn error_db(&self) -> f64 {
        let stale = UNRELATED_ERROR * (1.0 - (-self.tracker.drifted() / 2.0).exp());
        let error = match (self.poor_error, self.lost_error) {
            _ if self.is_fixed() => 0.0,
            (Some(surveyed), _) => surveyed + stale,
            (None, Some(lost)) => lost,
            (None, None) => self.tracker.error(),
        };
        decibels(error + self.tracker.noise_share())
    }

    /// The channel where the antenna stands, with the variance of one of its values.
    ///
    /// The filter's error is the smaller, but it lies in a few directions. An outage is reckoned for a white error, so
    /// it is given the measurement itself.
    fn standing(&self) -> (Measurement, f64) {
        match self.tracker.latest().filter(|_| self.condition == Condition::Tracked && !self.has_outage) {
            Some(latest) => (latest, self.tracker.variance_at(self.standing_m())),
            None => {
                // Under fast drift the filter can hardly tell noise, while the survey has measured some places twice.
                let repeated = least_variance(self.evidence.repeats.iter().map(|repeat| repeat.difference));
                let noise = self.tracker.noise_variance().max(repeated.map_or(0.0, |(variance, _)| variance));
                (self.tracker.aligned(&self.newest), noise)
            }
        }
    }

    /// Paths that give `channel` at its place. They are the whole model, if there is one and it can give that.
    fn paths_through(&self, channel: &Measurement, variance: f64) -> Paths {
        let noise = self.tracker.noise_variance();
        let bent = self
            .has_model()
            .then(|| self.tracker.paths_through(channel))
            .filter(|(paths, missed)| *missed < noise && paths.departures.len() <= self.evidence.most_paths);
        let own = || (paths_at(channel, &self.evidence.sounding.subcarriers_hz, noise), 0.0);
        let (paths, missed) = bent.unwrap_or_else(own);
        self.with_errors(paths, (variance + missed) / mean_power(&channel.h).max(f64::MIN_POSITIVE))
    }

    fn with_errors(&self, paths: Paths, error: f64) -> Paths {
        let paths = Paths { error_db: Some(self.error_db()), model_error_db: Some(decibels(error)), ..paths };
        self.evidence.limited(paths, &self.window_m)
    }

    /// The channel for an antenna that stays.
    pub fn paths_here(&self) -> Paths {
        let (channel, variance) = self.standing();
        let mut paths = self.paths_through(&channel, variance);
        if self.condition == Condition::Unheard {
            paths.response.gains_mut().fill(Complex64::ZERO);
        }
        paths
    }

    /// The model for an antenna that may go anywhere in its window.
    pub fn paths_anywhere(&self) -> Paths {
        self.with_errors(self.tracker.paths_through(&self.standing().0).0, self.tracker.error())
    }

    /// The model for an antenna that goes to `target_m`, with the error there relative to the power on the way.
    pub fn paths_towards(&self, target_m: Point) -> Paths {
        let ((channel, here), start_m) = (self.standing(), self.standing_m());
        let added = (self.tracker.variance_at(target_m) - self.tracker.variance_at(start_m)).max(0.0);
        let variance = here + added * if self.has_outage { OUTAGE_MARGIN } else { 1.0 };
        let (paths, missed) = self.tracker.paths_through(&channel);
        let on_the_way =
            (0..POWER_POINTS).map(|point| start_m.lerp(&target_m, point as f64 / (POWER_POINTS - 1) as f64));
        let power = on_the_way.map(|at_m| self.tracker.power_at(at_m)).sum::<f64>() / POWER_POINTS as f64;
        self.with_errors(paths, (variance + missed) / power.max(f64::MIN_POSITIVE))
    }

    /// The channel at the user's origin, with its error. None unless a measurement there still says something.
    pub fn at_origin(&self) -> Option<Arc<Paths>> {
        let (channel, variance) = match self.condition {
            Condition::Unheard => return None,
            _ if self.evidence.is_same_place(self.standing_m(), self.origin_m()) => self.standing(),
            Condition::Disturbed => return None,
            _ if self.lost_error.is_some() => return None,
            _ => {
                let surveyed = self.evidence.origin_measurement()?;
                let raw = || (without_nulls(&self.evidence, surveyed).h, self.tracker.noise_variance());
                let denoised = self.evidence.trusted().map(|model| model.denoise(surveyed));
                let (h, then) = denoised.map_or_else(raw, |denoised| (denoised.h, denoised.variance));
                let (carried, since) = self.tracker.carried(&Measurement { position_m: surveyed.position_m, h });
                (carried, then.min(self.tracker.noise_variance()) + since)
            }
        };
        Some(Arc::new(self.paths_through(&channel, variance)))
    }
}
