//! A filter for each speed of drift, since the speed is not known and may change.
//!
//! The filter that has predicted best is believed. One that has fallen far behind starts again from that one's state,
//! as in Viterbi's algorithm, so that each is ready for the moment when the room takes up its speed.

use super::filter::{Drift, Filter};
use super::span::Split;

/// In square radians a measurement: a still room, and then half decades.
const SPEEDS: [f64; 11] = [0.0, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3];
/// The speeds at which paths may also fade, with steps in amplitude as large as those in phase.
const FADING_SPEEDS: [f64; 5] = [3e-5, 3e-4, 3e-3, 3e-2, 0.3];
/// The step in amplitude of a path that only turns, relative to that in phase.
const LEAST_FADING: f64 = 1e-3;
/// Faster drift looks like a passer-by, so it is not believed before it has been seen.
const FASTEST_AT_FIRST: f64 = 1e-2;
/// The negative log-probability that the speed changes at one measurement: once in 3,000.
const SWITCH_COST: f64 = 8.0;
/// A filter whose log-likelihood is further behind than this is not asked what may come next.
const PLAUSIBLE: f64 = 5.0;
/// A slow filter takes for noise what a faster one takes for drift. It keeps up to this multiple of that one's noise.
const NOISE_KEPT: f64 = 4.0;

#[derive(Clone, Debug)]
struct Hypothesis {
    drift: Drift,
    filter: Filter,
    /// The log-likelihood of the measurements, less that of the best hypothesis.
    score: f64,
}

#[derive(Clone, Debug)]
pub struct Bank {
    hypotheses: Vec<Hypothesis>,
    best: usize,
}

impl Bank {
    /// All start from `filter`, with nothing known of the speed.
    pub fn new(filter: &Filter) -> Bank {
        let turning = SPEEDS.map(|speed| Drift { speed, fading: LEAST_FADING });
        let fading = FADING_SPEEDS.map(|speed| Drift { speed, fading: 1.0 });
        let hypothesis = |drift: Drift| {
            // A still room is likelier than any one speed, and fading is less likely than turning.
            let doubt = f64::from(drift.speed > 0.0) + drift.fading;
            let score = if drift.speed > FASTEST_AT_FIRST { -SWITCH_COST } else { -doubt };
            Hypothesis { drift, filter: filter.clone(), score }
        };
        Bank { hypotheses: turning.into_iter().chain(fading).map(hypothesis).collect(), best: 0 }
    }

    /// All start from `filter`, and keep what is known of the speed.
    pub fn restarted(&self, filter: &Filter) -> Bank {
        let restarted = |old: &Hypothesis| Hypothesis { filter: filter.clone(), ..*old };
        Bank { hypotheses: self.hypotheses.iter().map(restarted).collect(), best: self.best }
    }

    pub fn believed(&self) -> (&Filter, Drift) {
        (&self.hypotheses[self.best].filter, self.hypotheses[self.best].drift)
    }

    /// The fastest drift that the measurements so far leave possible.
    pub fn fastest(&self) -> Drift {
        let plausible = self.hypotheses.iter().filter(|hypothesis| hypothesis.score > -PLAUSIBLE);
        let power = |drift: &Drift| drift.speed * (1.0 + drift.fading);
        let drifts = plausible.map(|hypothesis| hypothesis.drift);
        drifts.fold(self.believed().1, |fastest, drift| if power(&drift) > power(&fastest) { drift } else { fastest })
    }

    /// The bank after `step`, which gives a filter's log-likelihood and channel, with the believed filter's channel.
    pub fn updated(&self, step: impl Fn(&mut Filter, Drift) -> Option<(f64, Split)>) -> Option<(Bank, Split)> {
        let (mut hypotheses, mut found) = (self.hypotheses.clone(), None::<(usize, f64, Split)>);
        for (index, hypothesis) in hypotheses.iter_mut().enumerate() {
            let Some((likelihood, channel)) = step(&mut hypothesis.filter, hypothesis.drift) else {
                hypothesis.score = f64::NEG_INFINITY;
                continue;
            };
            hypothesis.score += likelihood;
            if found.as_ref().is_none_or(|(_, score, _)| hypothesis.score > *score) {
                found = Some((index, hypothesis.score, channel));
            }
        }
        let (best, best_score, channel) = found?;
        let believed = hypotheses[best].filter.clone();
        for hypothesis in &mut hypotheses {
            hypothesis.score -= best_score;
            if hypothesis.score < -SWITCH_COST {
                let noise = hypothesis.filter.noise.min(NOISE_KEPT * believed.noise).max(believed.noise);
                (hypothesis.filter, hypothesis.score) = (believed.clone(), -SWITCH_COST);
                hypothesis.filter.noise = noise;
            }
        }
        Some((Bank { hypotheses, best }, channel))
    }
}
