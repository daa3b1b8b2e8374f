//! Finds the waves: adds the likeliest one, fits all anew, and goes on while the likelihood rises by more than a penalty.

use num_complex::Complex64;

use super::aperture::{Dictionary, Domain, PrincipalAxes, WaveVector, steering};
use super::grating_lobes::{DECISIVE, Lobe, grating_lobes};
use super::growth::{gain_at, likeliest_wave};
use super::likelihood::{Fit, MOST_WAVES, Model};
use super::samples::{Components, Samples};
use super::subspace::waves_in_span;
use crate::estimate::input::progress::Watch;
use crate::kernels::algebra::{argmax, argsort_descending, energy, inner, pick_rows, row_energies, row_products};

/// A wave must raise the log-likelihood by this, beyond the logarithm of the number of candidates.
const PENALTY: f64 = 3.0;
/// Waves that are added although they gain less than the penalty, in case the next one makes up for them.
const LOOK_AHEAD: usize = 2;
/// From so many points on, a wave stands out of chance even among as many others.
const POINTS_TO_TELL: f64 = 32.0;
/// The best of n waves gains about ln n by chance, and up to this factor more if the signal's components are unequal.
const BEYOND_CHANCE: f64 = 1.5;
/// Times that the search goes on after waves were moved to their lobes.
const MOST_RETRIES: usize = 3;
/// Gains in log-likelihood at which refining ends, between waves and at last.
const ROUGH: f64 = 2.0;
const FINE: f64 = 0.1;
/// They hold up to so many draws.
const USUAL_DRAWS: f64 = 48.0;
/// And the most steps that each takes.
const ROUGH_STEPS: usize = 12;
const FINE_STEPS: usize = 40;
/// Right after a wave is added, it ends at this share of what that wave gained.
const EARLY_STOP: f64 = 0.3;

pub struct Search<'a> {
    pub samples: &'a Samples,
    pub frame: &'a PrincipalAxes,
    pub dictionary: Dictionary,
    domain: Domain,
    watch: &'a Watch<'a>,
}

impl<'a> Search<'a> {
    pub fn new(samples: &'a Samples, frame: &'a PrincipalAxes, domain: Domain, watch: &'a Watch<'a>) -> Self {
        let dictionary = Dictionary::new(&samples.points, frame.candidates(domain));
        Search { samples, frame, dictionary, domain, watch }
    }

    /// A search on the same samples, for waves in another domain.
    pub fn over(&self, domain: Domain) -> Search<'a> {
        Search::new(self.samples, self.frame, domain, self.watch)
    }

    pub fn interrupted(&self) -> bool {
        self.watch.is_interrupted()
    }

    /// The waves that show in the signal's span, and the rest of the power as noise and scattering.
    pub fn first_guess(&self, rotations: Option<Vec<Complex64>>) -> Model {
        let waves = waves_in_span(self.samples, rotations.as_deref(), self.frame, &self.dictionary, self.domain);
        let Components { rank, floor, .. } = self.samples.components;
        let missing = 1.0 - waves.len() as f64 / rank.max(1) as f64;
        let rest = floor + missing * missing * (self.samples.power() - floor).max(0.0);
        // Only real directions go with diffuse scattering.
        let diffuse = if self.domain == self.frame.physical() { rest / 2.0 } else { 0.0 };
        Model { noise: rest - diffuse, diffuse, waves, domain: self.domain, rotations }
    }

    /// The best model that can be reached from `start`.
    pub fn run(&self, start: Model) -> Option<Fit> {
        let mut fit = Fit::new(start, self.samples)?;
        if !fit.model.waves.is_empty() {
            fit = self.refined(fit, ROUGH);
        }
        fit = self.pruned(self.grown(fit));
        for _ in 0..if self.has_missed_the_signal(&fit) { 0 } else { MOST_RETRIES } {
            let Some(better) = self.with_grating_lobes(&fit) else { break };
            fit = self.pruned(self.grown(self.pruned(better)));
        }
        Some(self.with_most_noise(self.refined_fully(fit)))
    }

    /// Whether the waves hold under half of a signal that has few dimensions. They are then no lobes of the right ones.
    fn has_missed_the_signal(&self, fit: &Fit) -> bool {
        let components = &self.samples.components;
        components.has_rank() && 2.0 * (fit.model.noise + fit.model.diffuse) > self.samples.power() + components.floor
    }

    /// Between points far apart, scattering looks like noise. It costs many paths, and taken for scattering, noise
    /// would be trusted. So the scattering goes unless it gains as much as a wave must.
    /// Otherwise as much of it as the likelihood allows is counted as noise.
    fn with_most_noise(&self, fit: Fit) -> Fit {
        /// Shares of the scattering to try as noise, and the log-likelihood that each may lose.
        const SHARES: [(f64, f64); 5] = [(1.0, 5.0), (0.3, 0.5), (0.1, 0.5), (0.03, 0.5), (0.01, 0.5)];
        let Model { noise, diffuse, .. } = fit.model;
        let moved = |(share, allowed): (f64, f64)| {
            let model = Model { noise: noise + share * diffuse, diffuse: (1.0 - share) * diffuse, ..fit.model.clone() };
            let possible = share == 1.0 || model.noise < self.samples.components.floor;
            possible.then(|| Fit::new(model, self.samples)).flatten().filter(|moved| moved.cost < fit.cost + allowed)
        };
        SHARES.into_iter().find_map(moved).unwrap_or(fit)
    }

    /// The cost with each wave's penalty, by which models of different sizes are compared.
    pub fn penalised_cost(&self, fit: &Fit) -> f64 {
        fit.cost + self.penalty() * fit.model.waves.len() as f64
    }

    fn penalty(&self) -> f64 {
        PENALTY + (self.dictionary.vectors.len() as f64).ln()
    }

    fn refined(&self, fit: Fit, tolerance: f64) -> Fit {
        let steps = if tolerance < ROUGH { FINE_STEPS } else { ROUGH_STEPS };
        // With many draws, the same gain is a smaller change of the model.
        let tolerance = tolerance.max(tolerance.min(ROUGH) * self.samples.draws() / USUAL_DRAWS);
        fit.refined(self.samples, self.frame.step(), tolerance, if self.interrupted() { 0 } else { steps })
    }

    /// `fit` at the top of its likelihood, with the waves that it has.
    pub fn refined_fully(&self, fit: Fit) -> Fit {
        self.refined(fit, FINE)
    }

    /// L waves that span a signal of rank r at M points meet 2r(M − L) conditions with 2L angles. With too few
    /// conditions to spare, some directions would meet them whatever the signal.
    fn most_waves(&self) -> usize {
        let (points, components) = (self.samples.points.len(), &self.samples.components);
        let rank = if components.rank == 0 { components.energies.len() } else { components.rank };
        // Free vectors only show where the real ones are, and a search on those goes on.
        let most = if self.domain == self.frame.physical() { MOST_WAVES } else { MOST_WAVES.min(rank + 2) };
        (points * rank / (rank + 3)).max(rank + 1).min(points - 2).min(most)
    }

    fn grown(&self, mut fit: Fit) -> Fit {
        /// The share of the penalty that a new wave must gain before the others move: while the fit is more than
        /// twice the noise floor from the measurements, and once it is nearer.
        const PROMISING: (f64, f64) = (0.15, 0.6);
        let most = self.most_waves();
        let (given, mut best, mut by_chance) = (fit.model.waves.len(), fit.clone(), 0);
        while fit.model.waves.len() < most.min(best.model.waves.len() + LOOK_AHEAD + 1) && !self.interrupted() {
            self.watch.count_round();
            let (wave, gain) = likeliest_wave(&fit, self.samples, &self.dictionary, self.frame.step());
            // The gain grows once the other waves make room, but not from nothing.
            let unexplained = fit.model.noise + fit.model.diffuse > 2.0 * self.samples.components.floor;
            if gain < self.penalty() * if unexplained { PROMISING.0 } else { PROMISING.1 } {
                break;
            }
            // With no shared clock, chance gives waves without end. They must not outnumber the others.
            by_chance += usize::from(self.is_by_chance(&fit, gain));
            if 2 * by_chance > fit.model.waves.len() + LOOK_AHEAD + 1 {
                break;
            }
            let mut model = fit.model.clone();
            model.waves.push(wave);
            let Some(next) = Fit::new(model, self.samples) else { break };
            // While waves still gain much, more are to come and will move this one again.
            fit = self.refined(next, ROUGH.max(EARLY_STOP * gain));
            if self.penalised_cost(&fit) < self.penalised_cost(&best) {
                best = fit.clone();
            }
        }
        if best.model.waves.len() > given { self.refined(best, ROUGH) } else { best }
    }

    /// Whether the best of the dictionary's waves would `gain` as much from a signal that holds none of them.
    ///
    /// A signal of low rank is worth fewer draws than it has columns. With R = W·YYᴴ·Wᴴ at M points, the ratio along a
    /// random direction has the variance ‖R − I‖²/M², where independent draws would give 1/draws.
    fn is_by_chance(&self, fit: &Fit, gain: f64) -> bool {
        let points = self.samples.points.len() as f64;
        let variance = || {
            let (whole, squares) = (energy(&fit.whitened_y), energy(&inner(&fit.whitened_y, &fit.whitened_y)));
            (squares - 2.0 * whole + points) / (points * points)
        };
        let by_chance = BEYOND_CHANCE * (self.dictionary.vectors.len() as f64).ln();
        points >= POINTS_TO_TELL && gain < by_chance * self.samples.draws() * variance()
    }

    fn grating_lobes(&self, fit: &Fit) -> Vec<Vec<Lobe>> {
        grating_lobes(fit, &self.samples.points, self.frame, &self.dictionary)
    }

    /// A better fit with some waves moved to their lobes, if there is one. While other waves are still missing, a
    /// wave is easily taken for its lobe, and no small step leads from one to the other.
    fn with_grating_lobes(&self, fit: &Fit) -> Option<Fit> {
        /// Noise passes this signal-to-noise ratio one time in seven.
        const WORTH_TRYING: f64 = 2.0;
        const MOST_TRIES: usize = 8;
        let lobes = self.grating_lobes(fit).into_iter().enumerate();
        let (waves, vectors): (Vec<usize>, Vec<WaveVector>) =
            lobes.flat_map(|(wave, all)| all.into_iter().map(move |lobe| (wave, lobe.vector))).unzip();
        // If the lobe is the right one, the residual has its shape over the points and the wave's over the antennas.
        let (alpha, steering) = (fit.alpha(), steering(&self.samples.points, &vectors));
        let gains = pick_rows(&inner(&fit.steering, &alpha), &waves);
        let seen = row_products(&inner(&steering, &alpha), &gains);
        let expected = fit.expected(&steering).into_iter().zip(row_energies(&gains));
        let ratios: Vec<f64> =
            seen.iter().zip(expected).map(|(seen, (a, b))| self.samples.draws() * seen.norm_sqr() / (a * b)).collect();

        let mut best: Option<Fit> = None;
        for lobe in argsort_descending(&ratios).into_iter().take(MOST_TRIES).filter(|&lobe| ratios[lobe] > WORTH_TRYING)
        {
            let so_far = best.as_ref().unwrap_or(fit);
            let mut model = so_far.model.clone();
            model.waves[waves[lobe]].vector = vectors[lobe];
            // The other waves have moved to suit the wrong one, so the right one looks worse at first.
            let tried = Fit::new(model, self.samples).map(|tried| self.refined(tried, ROUGH));
            best = tried.filter(|tried| tried.cost < so_far.cost - ROUGH).or(best);
        }
        best
    }

    /// The power of the waves that would fit as well in quite another direction, as on a grid that is too coarse.
    pub fn aliased_power(&self, fit: &Fit) -> f64 {
        let values = self.samples.y.len() as f64 / (fit.model.noise + fit.model.diffuse);
        let with_lobes = fit.model.powers().zip(self.grating_lobes(fit));
        with_lobes
            .filter(|(power, lobes)| lobes.iter().any(|lobe| lobe.mismatch * power * values < DECISIVE))
            .map(|pair| pair.0)
            .sum()
    }

    /// What each wave adds to the log-likelihood. At its best power, its ρ against the others is 1/(1 − p·s).
    fn contributions(&self, fit: &Fit) -> Vec<f64> {
        let expected = fit.expected(&fit.steering);
        fit.model
            .powers()
            .zip(expected)
            .map(|(power, s)| self.samples.draws() * gain_at((1.0 - power * s).max(1e-12).recip()))
            .collect()
    }

    /// The factor by which a cross-validation is too hopeful because the waves were picked with every point in view.
    ///
    /// A strong wave would have been picked anyway. A marginal one owes about its penalty to chance, and a value's
    /// log-likelihood is minus the logarithm of its error.
    pub fn selection_bias(&self, fit: &Fit) -> f64 {
        /// A wave is marginal if it gains under this many penalties.
        const MARGINAL: f64 = 8.0;
        let marginal = self.contributions(fit).into_iter().filter(|&gain| gain < MARGINAL * self.penalty()).count();
        (marginal as f64 * self.penalty() / self.samples.y.len() as f64).min(2.0).exp()
    }

    /// Drops waves that later ones have made needless.
    fn pruned(&self, mut fit: Fit) -> Fit {
        // The loss is reckoned with the other waves held still, so it is worth trying well above the penalty.
        const WORTH_TRYING: f64 = 30.0;
        while !fit.model.waves.is_empty() && !self.interrupted() {
            let contributions = self.contributions(&fit);
            let weakest = argmax(&contributions.iter().map(|gain| -gain).collect::<Vec<_>>());
            if contributions[weakest] > WORTH_TRYING * self.penalty() {
                break;
            }
            let mut model = fit.model.clone();
            model.waves.remove(weakest);
            match Fit::new(model, self.samples).map(|smaller| self.refined(smaller, ROUGH)) {
                Some(smaller) if self.penalised_cost(&smaller) < self.penalised_cost(&fit) => fit = smaller,
                _ => break,
            }
        }
        fit
    }
}
