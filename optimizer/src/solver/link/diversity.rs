//! How far the errors of different subbands average out in a user's rate.
//!
//! In a subband, let y be user j's amplitude behind the combiner and e its error. To first order the rate changes by
//! d·(2·Re(ȳe) + |e|²), where d is its slope by that user's received power. If the errors of two subbands have the
//! covariance κ, their changes have the covariance d·d′·(2·Re(ȳy′κ) + |κ|²).

use num_complex::Complex64;

use super::powers::Powers;
use super::uncertain::{CombinerKind, UncertainChannels, UncertainUser};
use crate::kernels::algebra::{Matrix, inner};

/// Covariances are taken between no more subbands than this, which understates what a very wide band averages out.
const PROBES: usize = 16;
/// Where the covariances would take more multiplications than this, no averaging is counted on.
const MOST_WORK: usize = 200_000_000;

/// One of the subbands that are compared.
struct Probe<'a> {
    offset_hz: f64,
    combiners: &'a Matrix,
    /// ȳ for user j behind combiner k, in row j, column k, before the coherence.
    amplitudes: Matrix,
    /// For each combiner, the slope by its own user's received power and that by any other's.
    slopes: Vec<[f64; 2]>,
}

/// For each user, the deviation of its mean rate over the band, as a share of its mean deviation in one subband.
pub fn diversities(uncertain: &UncertainChannels, Powers { snr, combiners }: &Powers, work: &mut f64) -> Vec<f64> {
    let (users, count) = (snr.len(), combiners.len().min(PROBES));
    let antennas = combiners[0].nrows();
    let entries: usize = uncertain.users.iter().map(|user| user.model.paths.ncols() + antennas).sum();
    let multiplications = count * users * entries * (count + antennas);
    if count == 1 || multiplications > MOST_WORK {
        return vec![1.0; users];
    }
    *work += multiplications as f64 / 2.0;
    let probe = |index: usize| probe_at(uncertain, (2 * index + 1) * combiners.len() / (2 * count), snr, combiners);
    let probes: Vec<Probe> = (0..count).map(probe).collect();
    let mut covariances = vec![vec![0.0; count * count]; users];
    for (j, user) in uncertain.users.iter().enumerate() {
        add_covariances(&mut covariances, &probes, (j, user), snr[j]);
    }
    let diversity = |covariances: &Vec<f64>| {
        let deviations: f64 = covariances.iter().step_by(count + 1).map(|variance| variance.sqrt()).sum();
        (covariances.iter().sum::<f64>().sqrt() / deviations).min(1.0)
    };
    covariances.iter().map(diversity).collect()
}

fn probe_at<'a>(uncertain: &UncertainChannels, subband: usize, snr: &[f64], combiners: &'a [Matrix]) -> Probe<'a> {
    let combiners = &combiners[subband];
    let amplitudes = inner(&uncertain.channels[subband], combiners);
    let receptions = uncertain.receptions(&amplitudes, combiners, snr, CombinerKind::Cautious);
    let slopes = receptions.iter().map(|reception| {
        let own = (reception.signal.mean() + reception.disturbance()).recip();
        [own, own - reception.disturbance().recip()]
    });
    Probe { offset_hz: uncertain.offsets_hz[subband], combiners, amplitudes, slopes: slopes.collect() }
}

/// Adds what the error of user `j` causes to each user's covariances between the probes.
fn add_covariances(covariances: &mut [Vec<f64>], probes: &[Probe], (j, user): (usize, &UncertainUser), snr: f64) {
    let UncertainUser { paths, model, spread } = user;
    let phases = |probe: &Probe| -> Vec<Complex64> {
        (0..model.path_shares.len()).map(|path| paths.delay_phase(path, probe.offset_hz)).collect()
    };
    let phases: Vec<Vec<Complex64>> = probes.iter().map(phases).collect();
    // bₗᴴw for each path, in a row a path.
    let leaks: Vec<Matrix> = probes.iter().map(|probe| inner(&model.paths, probe.combiners)).collect();
    for (f, first) in probes.iter().enumerate() {
        for (g, second) in probes[..=f].iter().enumerate() {
            let turns: Vec<Complex64> = phases[f].iter().zip(&phases[g]).map(|(a, b)| a * b.conj()).collect();
            // An error at the antennas is taken to change over the band as the channel does.
            let likeness: Complex64 = turns.iter().zip(&model.path_shares).map(|(turn, share)| turn * share).sum();
            for (k, covariances) in covariances.iter_mut().enumerate() {
                let on_paths: Complex64 =
                    pairs(&leaks[f], &leaks[g], k).zip(&turns).map(|(pair, turn)| pair * turn).sum();
                let at_antennas = pairs(first.combiners, second.combiners, k).zip(&spread.antenna_variances);
                let at_antennas: Complex64 = at_antennas.map(|(pair, variance)| pair * variance).sum();
                let kappa = on_paths * (spread.path_variance + spread.arrival_variance) + at_antennas * likeness;
                let means = first.amplitudes[(j, k)] * second.amplitudes[(j, k)].conj() * spread.coherence;
                let slopes = first.slopes[k][usize::from(j != k)] * second.slopes[k][usize::from(j != k)];
                let covariance = snr * snr * slopes * (2.0 * (means * kappa).re + kappa.norm_sqr());
                covariances[f * probes.len() + g] += if f == g { covariance } else { 2.0 * covariance };
            }
        }
    }
}

/// conj(a)·b for the entries of column `k`.
fn pairs<'a>(a: &'a Matrix, b: &'a Matrix, k: usize) -> impl Iterator<Item = Complex64> + 'a {
    let column = |matrix: &'a Matrix| &matrix.as_slice()[k * matrix.nrows()..][..matrix.nrows()];
    column(a).iter().zip(column(b)).map(|(a, b)| a.conj() * b)
}
