//! Finds the waves: adds the likeliest one, fits all anew, and goes on while that pays.

use std::sync::atomic::{AtomicBool, Ordering};

use num_complex::Complex64;

use super::algebra::{folded, largest};
use super::aperture::{Dictionary, Domain, Frame, WaveVector, steering};
use super::likelihood::{Fit, Model, Wave};
use super::samples::Samples;

/// No model has more waves than this. Further paths count as diffuse scattering.
pub const MOST_WAVES: usize = 32;
/// The waves that are weighed exactly, after a cheaper look at all of them.
const SHORTLIST: usize = 48;
/// The cheaper look takes this many columns.
const GLANCED_COLUMNS: usize = 16;
/// A wave must raise the log-likelihood by this, beyond the logarithm of the number of candidates.
const PRICE: f64 = 3.0;
/// Waves that are added although they do not pay, in case the next one pays for all.
const PATIENCE: usize = 2;
/// Gains in log-likelihood at which polishing ends, between waves and at last.
const ROUGH: f64 = 2.0;
const FINE: f64 = 0.1;

pub struct Search<'a> {
    pub samples: &'a Samples,
    pub frame: &'a Frame,
    pub dictionary: Dictionary,
    domain: Domain,
    interrupt: &'a AtomicBool,
}

impl<'a> Search<'a> {
    pub fn new(samples: &'a Samples, frame: &'a Frame, domain: Domain, interrupt: &'a AtomicBool) -> Self {
        let dictionary = Dictionary::new(&samples.points, frame.candidates(domain));
        Search { samples, frame, dictionary, domain, interrupt }
    }

    /// A search on the same samples, for waves in another domain.
    pub fn over(&self, domain: Domain) -> Search<'a> {
        Search::new(self.samples, self.frame, domain, self.interrupt)
    }

    pub fn interrupted(&self) -> bool {
        self.interrupt.load(Ordering::Relaxed)
    }

    /// A model with no waves. Only real directions go with diffuse scattering.
    pub fn empty_model(&self, turns: Option<Vec<Complex64>>) -> Model {
        let half = self.samples.power() / 2.0;
        let diffuse = if self.domain == self.frame.physical() { half } else { 0.0 };
        Model { noise: 2.0 * half - diffuse, diffuse, waves: Vec::new(), domain: self.domain, turns }
    }

    /// The best model that can be reached from `start`.
    pub fn run(&self, start: Model) -> Option<Fit> {
        let mut fit = Fit::new(start, self.samples)?;
        if !fit.model.waves.is_empty() {
            fit = self.polished(fit, ROUGH);
        }
        let fit = self.polished(self.pruned(self.grown(fit)), FINE);
        // Between points far apart, scattering looks like noise. It costs many paths, so it must pay as a wave does.
        let plain = Model { noise: fit.model.noise + fit.model.diffuse, diffuse: 0.0, ..fit.model.clone() };
        Some(Fit::new(plain, self.samples).filter(|plain| plain.cost < fit.cost + PRICE).unwrap_or(fit))
    }

    /// The cost with each wave's price, by which models of different sizes are compared.
    pub fn priced(&self, fit: &Fit) -> f64 {
        fit.cost + self.price() * fit.model.waves.len() as f64
    }

    fn price(&self) -> f64 {
        PRICE + (self.dictionary.vectors.len() as f64).ln()
    }

    fn polished(&self, fit: Fit, tolerance: f64) -> Fit {
        let steps = if self.interrupted() {
            0
        } else if tolerance < ROUGH {
            40
        } else {
            12
        };
        fit.polished(self.samples, self.frame.step(), tolerance, steps)
    }

    fn grown(&self, mut fit: Fit) -> Fit {
        let most = MOST_WAVES.min(self.samples.points.len() - 2);
        let mut best = fit.clone();
        while fit.model.waves.len() < most.min(best.model.waves.len() + PATIENCE + 1) && !self.interrupted() {
            let (wave, gain) = self.likeliest_wave(&fit);
            // The gain grows once the other waves make room, but not from nothing.
            let unexplained = fit.model.noise + fit.model.diffuse > 2.0 * self.samples.components.floor;
            if gain < self.price() * if unexplained { 0.15 } else { 0.6 } {
                break;
            }
            let mut model = fit.model.clone();
            model.waves.push(wave);
            let Some(next) = Fit::new(model, self.samples) else { break };
            fit = self.polished(next, ROUGH);
            if self.priced(&fit) < self.priced(&best) {
                best = fit.clone();
            }
        }
        best
    }

    /// Adding p·aaᴴ to K, where s is expected along a and q is seen, lowers a draw's cost by pq/(1 + ps) − ln(1 + ps).
    /// That is greatest at p = (q − s)/s², where it is ρ − 1 − ln ρ with ρ = q/s.
    fn likeliest_wave(&self, fit: &Fit) -> (Wave, f64) {
        let shortlist = self.dictionary.strongest(&folded(&fit.alpha(), GLANCED_COLUMNS), SHORTLIST);
        let (expected, seen) = fit.expected_and_seen(&steering(&self.samples.points, &shortlist));
        let ratios: Vec<f64> = seen.iter().zip(&expected).map(|(seen, expected)| (seen / expected).max(1.0)).collect();
        let best = largest(&ratios);
        (Wave { vector: shortlist[best], power: (ratios[best] - 1.0) / expected[best] }, self.gain(ratios[best]))
    }

    fn gain(&self, ratio: f64) -> f64 {
        self.samples.draws() * (ratio - 1.0 - ratio.ln())
    }

    /// The power of the waves that would fit as well in quite another direction, as on a grid that is too coarse.
    pub fn aliased_power(&self, fit: &Fit) -> f64 {
        /// Two directions are told apart if the log-likelihood differs by this.
        const DECISIVE: f64 = 3.0;
        let (points, model) = (&self.samples.points, &fit.model);
        let (mut rivals, mut first) = (vec![(0.0, WaveVector::zeros()); model.waves.len()], 0);
        self.dictionary.correlate(&fit.steering, |block| {
            for ((rival, wave), column) in rivals.iter_mut().zip(&model.waves).zip(block.column_iter()) {
                for (overlap, vector) in column.iter().zip(&self.dictionary.vectors[first..]) {
                    if overlap.norm_sqr() > rival.0 && self.frame.resolves(&(vector - wave.vector)) {
                        *rival = (overlap.norm_sqr(), *vector);
                    }
                }
            }
            first += block.nrows();
        });
        let count = points.len() as f64;
        let is_aliased = |wave: &Wave, rival: WaveVector| {
            let offset =
                self.domain.nearest(wave.vector + self.frame.nearest_lobe(points, rival - wave.vector)) - wave.vector;
            let unlike = 1.0 - steering(points, &[offset]).sum().norm_sqr() / (count * count);
            let loss = self.samples.draws() * count * unlike * wave.power / (model.noise + model.diffuse);
            self.frame.resolves(&offset) && unlike < 0.1 && loss < DECISIVE
        };
        let rivalled = model.waves.iter().zip(rivals).filter(|(_, rival)| rival.0 > 0.3 * count * count);
        rivalled.filter(|(wave, rival)| is_aliased(wave, rival.1)).map(|(wave, _)| wave.power).sum()
    }

    /// Drops waves that later ones have made needless.
    fn pruned(&self, mut fit: Fit) -> Fit {
        // The loss is reckoned with the other waves held still, so it is worth trying well above the price.
        const WORTH_TRYING: f64 = 6.0;
        while !fit.model.waves.is_empty() && !self.interrupted() {
            // At its best power, a wave's ρ against the model without it is 1/(1 − p·s).
            let expected = fit.expected_and_seen(&fit.steering).0;
            let spare: Vec<f64> = fit.model.powers().zip(expected).map(|(power, s)| 1.0 - power * s).collect();
            let weakest = largest(&spare);
            if self.gain(spare[weakest].max(1e-12).recip()) > WORTH_TRYING * self.price() {
                break;
            }
            let mut model = fit.model.clone();
            model.waves.remove(weakest);
            match Fit::new(model, self.samples).map(|smaller| self.polished(smaller, ROUGH)) {
                Some(smaller) if self.priced(&smaller) < self.priced(&fit) => fit = smaller,
                _ => break,
            }
        }
        fit
    }
}
