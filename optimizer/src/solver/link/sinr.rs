//! The distribution of one user's SINR, when each amplitude behind its combiner has a Gaussian error.
//!
//! A received power |m + e|², with a = |m|² and an error of variance b, has the moment-generating function
//! x·exp(s·a·x), where x = 1/(1 − s·b). The users' errors are independent, so these multiply. Noise has the power 1.

use std::f64::consts::TAU;

/// The quadrature of [`Reception::mean_rate`], in ln t. Its error is about exp(−π²/step), and that of each end.
const QUADRATURE_STEP: f64 = 0.75;
const QUADRATURE_TOP: f64 = 14.0;
const QUADRATURE_BOTTOM: f64 = 1e-5;
/// An SINR that varies by less than this share of itself is as good as Gaussian.
const GAUSSIAN_SPREAD: f64 = 1e-3;
const MAX_STEPS: usize = 60;

/// One user's power behind a combiner.
#[derive(Clone, Copy, Default)]
pub struct Received {
    /// a
    pub steady: f64,
    /// b
    pub random: f64,
}

impl Received {
    pub fn mean(self) -> f64 {
        self.steady + self.random
    }

    fn variance(self) -> f64 {
        self.random * (2.0 * self.steady + self.random)
    }

    /// The first three derivatives at `s` of the logarithm of the moment-generating function.
    fn cumulants(self, s: f64) -> [f64; 3] {
        let x = (1.0 - s * self.random).recip();
        let (a, b) = (self.steady * x * x, self.random * x);
        [a + b, b * (2.0 * a + b), 2.0 * b * b * (3.0 * a + b)]
    }
}

/// The logarithm of the moment-generating function of the sum of `powers`.
fn log_generating(powers: impl Iterator<Item = Received>, s: f64) -> f64 {
    let (mut exponent, mut product) = (0.0, 1.0);
    for power in powers {
        let x = (1.0 - s * power.random).recip();
        (exponent, product) = (exponent + s * power.steady * x, product * x);
    }
    exponent + f64::ln(product)
}

/// The values of t in a quadrature, for powers whose sum has this mean.
fn nodes(mean: f64) -> impl Iterator<Item = f64> {
    let (bottom, shrink) = (QUADRATURE_BOTTOM / mean, (-QUADRATURE_STEP).exp());
    std::iter::successors(Some(QUADRATURE_TOP), move |t| Some(t * shrink)).take_while(move |&t| t > bottom)
}

/// The mean of ln(1 + the sum of `powers`), by the integral of [`Reception::mean_rate`].
pub fn mean_log(powers: &[Received]) -> f64 {
    let integrand = |t: f64| -log_generating(powers.iter().copied(), -t).exp_m1() * (-t).exp();
    QUADRATURE_STEP * nodes(1.0 + powers.iter().map(|power| power.mean()).sum::<f64>()).map(integrand).sum::<f64>()
}

/// What one user's combiner lets through.
pub struct Reception {
    pub signal: Received,
    /// Each user's, with nothing in the place of the user itself.
    pub interference: Vec<Received>,
}

impl Reception {
    /// The mean of the interference and the noise.
    pub fn disturbance(&self) -> f64 {
        1.0 + self.interference.iter().map(|power| power.mean()).sum::<f64>()
    }

    /// The mean of ln(1 + SINR). With M for the generating functions, that is ∫ e⁻ᵗ·Mᵢ(−t)·(1 − Mₛ(−t))/t dt from 0 up,
    /// since ln(B/A) = ∫ (e^(−At) − e^(−Bt))/t dt.
    pub fn mean_rate(&self) -> f64 {
        let nodes = nodes(self.signal.mean() + self.disturbance());
        let integrand = |t: f64| {
            let signal = log_generating([self.signal].into_iter(), -t);
            -signal.exp_m1() * (log_generating(self.interference.iter().copied(), -t) - t).exp()
        };
        QUADRATURE_STEP * nodes.map(integrand).sum::<f64>()
    }

    /// The SINR that is missed as rarely as a standard normal variable exceeds `z`. Each of `shares` gets that user's
    /// share of the disturbance in such a miss.
    ///
    /// The SINR is under 1/θ when X = 1 + I − θS is above zero. Let K be the logarithm of the generating function of X,
    /// and K′(s) = 0. The saddlepoint approximation gives that the probability of a normal variable above
    /// w + ln(s·√K″/w)/w, where w = ±√(−2K) has the sign of s. Newton's method on ln θ brings that to `z`.
    pub fn quantile(&self, z: f64, shares: &mut [f64]) -> f64 {
        let (signal, disturbance) = (self.signal.mean(), self.disturbance());
        let of_interference: f64 = self.interference.iter().map(|power| power.variance()).sum();
        let spread = (self.signal.variance() / signal.powi(2) + of_interference / disturbance.powi(2)).sqrt();
        let (mut theta, mut s) = (disturbance / signal * (z * spread.min(1.0)).exp(), 0.0);
        for _ in 0..if spread > GAUSSIAN_SPREAD { MAX_STEPS } else { 0 } {
            // A signal with no error at all could leave K′ without a root.
            let random = self.signal.random.max(1e-9 * signal);
            let own = Received { steady: -theta * self.signal.steady, random: -theta * random };
            let (second, third);
            (s, second, third) = self.saddlepoint(own, s);
            let terms = self.interference.iter().copied().chain([own]);
            let w = (-2.0 * (s + log_generating(terms, s))).max(0.0).sqrt().copysign(s);
            // At w = 0 these are the limits of the two quotients.
            let (correction, s_over_w) = match w.abs() < 1e-2 {
                true => (third / (6.0 * second.powf(1.5)), second.sqrt().recip()),
                false => ((s * second.sqrt() / w).ln() / w, s / w),
            };
            let step = ((z - w - correction) / (s_over_w * -own.cumulants(s)[0])).clamp(-1.0, 1.0);
            if !step.is_finite() {
                break;
            }
            theta *= step.exp();
            if step.abs() < 1e-6 {
                break;
            }
        }
        shares.iter_mut().zip(&self.interference).for_each(|(share, power)| *share = power.cumulants(s)[0]);
        let tilted = 1.0 + shares.iter().sum::<f64>();
        shares.iter_mut().for_each(|share| *share /= tilted);
        if signal > 0.0 { theta.recip() } else { 0.0 }
    }

    /// The s at which K′ = 0, with K″ and K‴ there. `own` is −θS. K is convex between the nearest poles.
    fn saddlepoint(&self, own: Received, guess: f64) -> (f64, f64, f64) {
        let widest = self.interference.iter().fold(f64::MIN_POSITIVE, |widest, power| power.random.max(widest));
        let (mut low, mut high) = (own.random.recip(), widest.recip());
        let (mut s, mut sums) = (if low < guess && guess < high { guess } else { 0.0 }, [0.0; 3]);
        for _ in 0..MAX_STEPS {
            sums = self.interference.iter().fold(own.cumulants(s), |sums, power| {
                let terms = power.cumulants(s);
                [sums[0] + terms[0], sums[1] + terms[1], sums[2] + terms[2]]
            });
            let step = -(1.0 + sums[0]) / sums[1];
            if step * step * sums[1] < 1e-16 {
                break;
            }
            *(if step > 0.0 { &mut low } else { &mut high }) = s;
            s = if low < s + step && s + step < high { s + step } else { (low + high) / 2.0 };
        }
        (s, sums[1], sums[2])
    }
}

/// The z that a standard normal variable exceeds with this probability, which is at most a half.
pub fn normal_quantile(probability: f64) -> f64 {
    let mut z: f64 = 0.0;
    for _ in 0..MAX_STEPS {
        // Φ(z) = 1/2 + φ(z)·(z + z³/3 + z⁵/(3·5) + …)
        let density = (-z * z / 2.0).exp() / TAU.sqrt();
        let series = (1..MAX_STEPS).rev().fold(1.0, |sum, n| 1.0 + sum * z * z / (2 * n + 1) as f64) * z;
        z += (0.5 - probability) / density - series;
    }
    z
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;
    use rand::RngExt;
    use rand_distr::StandardNormal;

    use super::*;

    #[test]
    fn the_mean_and_the_quantiles_are_those_of_sampled_errors() {
        assert!((normal_quantile(0.05) - 1.644_853_627).abs() < 1e-8);
        let rng = &mut crate::solver::tests::rng(1);
        let mut sample = |Received { steady, random }| {
            let error = Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * (random / 2.0).sqrt();
            (error + steady.sqrt()).norm_sqr()
        };
        let cases: [&[(f64, f64)]; 4] = [
            &[(10.0, 0.1), (0.1, 0.2), (0.0, 0.05), (0.3, 0.0)],
            &[(10.0, 3.0)],
            &[(0.0, 5.0), (0.0, 2.0)],
            &[(1e4, 0.0), (1.0, 30.0)],
        ];
        for case in cases {
            let mut powers: Vec<_> = case.iter().map(|&(steady, random)| Received { steady, random }).collect();
            let reception = Reception { signal: powers.remove(0), interference: powers.clone() };
            let sinr = |_| sample(reception.signal) / (1.0 + powers.iter().map(|&power| sample(power)).sum::<f64>());
            let sinrs: Vec<f64> = (0..200_000).map(sinr).collect();
            let mean = sinrs.iter().map(|sinr| sinr.ln_1p()).sum::<f64>() / 2e5;
            assert!((reception.mean_rate() - mean).abs() < 0.01, "{case:?}: {} for {mean}", reception.mean_rate());
            for outage in [0.5, 0.05, 0.005] {
                let quantile = reception.quantile(normal_quantile(outage), &mut vec![0.0; powers.len()]);
                let missed = sinrs.iter().filter(|&&sinr| sinr < quantile).count() as f64 / 2e5;
                assert!((missed / outage - 1.0).abs() < 0.12, "{case:?}: {missed} for {outage}");
            }
        }
    }
}
