//! Whether users differ by more than the error in their channels.
//!
//! Noise makes any two channels differ, and enough power turns any difference into a rate. With exact channels, a set
//! of users can be served only if their channels have a rank above Σ ηₖ/(1 + ηₖ), or full rank under zero forcing. So a
//! set counts as separated only if error alone is unlikely to have lifted its rank from r, the highest that is too low.
//!
//! Divide each of its K channels by the deviation of its error at one of the N antennas. If the true rank is r, the
//! K − r smallest eigenvalues of HᴴH are error alone, and their sum has the gamma distribution of shape (K − r)(N − r).
//!
//! There are too many sets to test, so the combiners point out the suspects. Column a of A = (HᴴH + P⁻¹)⁻¹ gives a
//! user's combiner Ha: its channel, less the others' combination that comes nearest. If that is error alone,
//! ‖Ha‖²/Σⱼ|aⱼ|²σⱼ² has the gamma distribution of the dimensions that the others leave free, and the users with the
//! largest |aⱼ| are the set.
//!
//! Only error that differs from antenna to antenna counts. An error in a path's gain or departure leaves the channel in
//! the span of the same arrivals, so it adds no dimension.

use crate::kernels::algebra::{Matrix, column_energies, eigen, inner, pick_columns, product, scale_columns, solve};
use crate::solver::settings::Combining;

/// A sum must be above its mean d by this factor. On estimates of one plane wave, error alone reaches 3.3 times d…
const MEAN_MARGIN: f64 = 6.0;
/// …and above d + this·√d, which error alone exceeds less than once in 10,000 times: ln 10,000 = 1 + 8.2 at d = 1.
const TAIL_DEVIATIONS: f64 = 8.2;
/// The share of that bound which is asked against the ranks 1, 2 and 3. One dimension matters less to a larger set,
/// and ray-traced cells that can be served come as near to those ranks as 80, 26 and 3.6 times d.
const RANK_SHARES: [f64; 3] = [1.0, 1.0, 1.0 / 3.0];
/// A higher rank is tested only if it would cost this share of the rates. A smaller loss may go unnoticed.
const GRAVE_LOSS: f64 = 0.4;
/// Where r would cost less, a lower rank up to this is tested in its place. Beyond it the test cannot tell: ten users of
/// a ray-traced canyon, who can be served, come as near to a rank of 7 as error alone does.
const MOST_LOWER_RANK: usize = 5;
/// To bound the work, no more suspects and subbands are examined than these.
const MOST_SUSPECTS: usize = 4;
const MOST_SUBBANDS: usize = 8;
/// An exact user is given this share of the largest error in its set, as its channel is divided by that.
const LEAST_ERROR_SHARE: f64 = 1e-6;

/// Users that would be served together.
pub struct Separation<'a> {
    /// A matrix for each subband, with a column for each user.
    pub channels: &'a [Matrix],
    pub antennas: usize,
    /// σ²: the variance of each user's error at one antenna.
    pub variances: Vec<f64>,
    pub targets: &'a [f64],
    pub combining: Combining,
}

/// What a gamma variable of this shape is not taken to exceed.
fn upper_bound(shape: f64) -> f64 {
    (MEAN_MARGIN * shape).max(shape + TAIL_DEVIATIONS * shape.sqrt())
}

impl Separation<'_> {
    /// Whether the users are separated by more than their error. `snr` are their least powers. Adds to `work`.
    pub fn is_significant(&self, snr: &[f64], work: &mut f64) -> bool {
        let users = snr.len();
        if users == 1 || self.variances.iter().all(|&variance| variance == 0.0) {
            return true;
        }
        // Channels so alike that rounding swamps A differ by less than any error.
        let Some(suspects) = self.suspects(snr, work) else { return false };
        // Every small set, then larger ones by a quarter, and at last everybody.
        let sizes =
            || std::iter::successors(Some(2), |&size| (size < users).then(|| users.min(size + (size / 4).max(1))));
        suspects.iter().all(|order| sizes().all(|size| self.has_the_rank(&order[..size], work)))
    }

    fn subbands(&self) -> impl ExactSizeIterator<Item = &Matrix> {
        let (all, count) = (self.channels.len(), self.channels.len().min(MOST_SUBBANDS));
        (0..count).map(move |index| &self.channels[(2 * index + 1) * all / (2 * count)])
    }

    /// For each user whose combiner may be error alone, all users by their weight in that combiner.
    fn suspects(&self, snr: &[f64], work: &mut f64) -> Option<Vec<Vec<usize>>> {
        let users = snr.len();
        let (mut energies, mut weights) = (vec![0.0; users], vec![vec![0.0; users]; users]);
        for channels in self.subbands() {
            *work += (users * users * (channels.nrows() + users)) as f64;
            let mut loaded = inner(channels, channels);
            if self.combining == Combining::Mmse {
                (0..users).for_each(|k| loaded[(k, k)].re += snr[k].recip());
            }
            let inverse = solve(&loaded, &Matrix::identity(users, users))?;
            for (k, energy) in column_energies(&product(channels, &inverse)).into_iter().enumerate() {
                let scale = inverse[(k, k)].norm_sqr().recip();
                energies[k] += scale * energy;
                weights[k].iter_mut().zip(&inverse.column(k)).for_each(|(weight, a)| *weight += scale * a.norm_sqr());
            }
        }
        let free =
            self.antennas as f64 - (0..users).map(|user| self.combining.dimensions(self.targets[user])).sum::<f64>();
        let clearance = |k: usize| {
            let error: f64 = weights[k].iter().zip(&self.variances).map(|(weight, variance)| weight * variance).sum();
            (energies[k] / (error * upper_bound(free + 1.0)), k)
        };
        let mut suspects: Vec<(f64, usize)> = (0..users).map(clearance).filter(|suspect| suspect.0 < 1.0).collect();
        suspects.sort_by(|a, b| a.0.total_cmp(&b.0));
        let by_weight = |&(_, k): &(f64, usize)| {
            let mut order: Vec<usize> = (0..users).collect();
            order.sort_by(|&a, &b| weights[k][b].total_cmp(&weights[k][a]));
            order
        };
        Some(suspects.iter().take(MOST_SUSPECTS).map(by_weight).collect())
    }

    /// Whether the channels of `set` have the rank that its rates need, beyond what error would give.
    fn has_the_rank(&self, set: &[usize], work: &mut f64) -> bool {
        let needed: f64 = set.iter().map(|&user| self.combining.dimensions(self.targets[user])).sum();
        let (size, largest) = (set.len(), set.iter().map(|&user| self.variances[user]).fold(0.0, f64::max));
        // With the rank r, each user would get −ln(1 − r/K) nats.
        let rate = set.iter().map(|&user| self.targets[user].ln_1p()).sum::<f64>() / size as f64;
        let is_grave = |rank: usize| -(1.0 - rank as f64 / size as f64).ln() < (1.0 - GRAVE_LOSS) * rate;
        let highest = (needed as usize).min(size - 1);
        let is_tested = |&rank: &usize| {
            rank <= RANK_SHARES.len() || (is_grave(rank) && (rank == highest || rank <= MOST_LOWER_RANK))
        };
        let Some(too_low) = (1..=highest).rfind(is_tested).filter(|_| largest > 0.0) else {
            return true;
        };
        let share = RANK_SHARES[too_low.min(RANK_SHARES.len()) - 1];
        let scales = || set.iter().map(|&user| self.variances[user].max(LEAST_ERROR_SHARE * largest).sqrt().recip());
        let beyond = |channels: &Matrix| {
            let whitened = scale_columns(pick_columns(channels, set.iter().copied()), scales());
            let mut values = eigen(inner(&whitened, &whitened)).0;
            values.sort_by(f64::total_cmp);
            values[..size - too_low].iter().sum::<f64>()
        };
        *work += (self.subbands().len() * size * size * (self.antennas + 4 * size)) as f64;
        let found = self.subbands().map(beyond).sum::<f64>() / self.subbands().len() as f64;
        found > share * upper_bound(((size - too_low) * (self.antennas - too_low)) as f64)
    }
}
