//! What many waves' channels show of the base station, with no geometry given.
//!
//! Three regularities are looked for. The channels may fill only some dimensions of the antennas' space. One wave may
//! be equally strong at all antennas, but for each antenna's own gain. Its phase may rise evenly along the rows and
//! columns of the antennas' order, but for each antenna's own phase. A channel is moved towards each only as far as
//! noise explains its distance from it, so a base station that has none of them loses next to nothing.

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::kernels::algebra::{
    Matrix, argmax, argsort_descending, cis_turns, eigen, inner, outer, phasor, product, row_energies, scale_rows,
};

/// With more antennas, the dimensions that the channels fill are not looked for. The cost grows with their cube.
const MOST_ANTENNAS: usize = 128;

/// A row of gains for each wave, and the variance of each row's error.
#[derive(Clone)]
pub struct WaveGains {
    pub gains: Matrix,
    pub variances: Vec<f64>,
}

/// `noisy` with less noise.
pub fn denoised(noisy: &WaveGains) -> WaveGains {
    if noisy.gains.ncols() > MOST_ANTENNAS {
        as_plane_waves(noisy)
    } else {
        as_plane_waves(&in_filled_dimensions(noisy))
    }
}

/// A Wiener filter in the principal axes of all the channels. In units of its noise, a wave's power along an axis is
/// taken to be the wave's strength times the axis's share, and both are fitted by likelihood.
fn in_filled_dimensions(noisy: &WaveGains) -> WaveGains {
    const ROUNDS: usize = 20;
    let whitened = scale_rows(noisy.gains.clone(), noisy.variances.iter().map(|variance| variance.sqrt().recip()));
    let axes = eigen(inner(&whitened, &whitened)).1;
    let along = product(&whitened, &axes);
    let (waves, antennas) = along.shape();
    let (mut strengths, mut shares) = (row_energies(&along), vec![(antennas as f64).recip(); antennas]);
    let powers = along.map(|value| value.norm_sqr());
    let by_wave = powers.transpose();
    for _ in 0..ROUNDS {
        rescale(&mut shares, &strengths, by_wave.as_slice());
        rescale(&mut strengths, &shares, powers.as_slice());
    }
    let kept = |l: usize, k: usize| 1.0 - (1.0 + strengths[l] * shares[k]).recip();
    let filtered = outer(&along.map_with_location(|l, k, value| value * kept(l, k)), &axes);
    let variance = |l: usize| noisy.variances[l] * (0..antennas).map(|k| kept(l, k)).sum::<f64>() / antennas as f64;
    WaveGains {
        gains: scale_rows(filtered, noisy.variances.iter().map(|variance| variance.sqrt())),
        variances: (0..waves).map(|l| variance(l).max(1e-6 * noisy.variances[l])).collect(),
    }
}

/// One step of the factors `own`, where `powers` has a value for each of them after each of `others`.
///
/// The likelihood's slope is what is seen less what is expected. Multiplying by their ratio stops where it is 0.
fn rescale(own: &mut [f64], others: &[f64], powers: &[f64]) {
    let (mut seen, mut expected) = (vec![0.0; own.len()], vec![f64::MIN_POSITIVE; own.len()]);
    for (other, powers) in others.iter().zip(powers.chunks(own.len())) {
        for ((seen, expected), (own, power)) in seen.iter_mut().zip(&mut expected).zip(own.iter().zip(powers)) {
            let inverse = (1.0 + own * other).recip();
            *seen += other * power * inverse * inverse;
            *expected += other * inverse;
        }
    }
    own.iter_mut().zip(seen.iter().zip(expected)).for_each(|(own, (seen, expected))| *own *= seen / expected);
}

/// One wave's channel, by modulus and phase.
struct Polar {
    moduli: Vec<f64>,
    phasors: Vec<Complex64>,
    /// The mean modulus.
    size: f64,
    /// The variance that noise gives a phase, or a modulus divided by `size`.
    noise: f64,
}

/// Shrinks the departures of the moduli and of the phases from those of one plane wave.
fn as_plane_waves(noisy: &WaveGains) -> WaveGains {
    let antennas = noisy.gains.ncols();
    let polar = |(row, variance): (usize, &f64)| {
        let moduli: Vec<f64> = noisy.gains.row(row).iter().map(|gain| gain.norm_sqr().sqrt()).collect();
        let size = (moduli.iter().sum::<f64>() / antennas as f64).max(1e-30);
        let phasors = noisy.gains.row(row).iter().copied().map(phasor).collect();
        Polar { moduli, phasors, size, noise: variance / (2.0 * size * size) }
    };
    let waves: Vec<Polar> = noisy.variances.iter().enumerate().map(polar).collect();
    let relative =
        waves.iter().map(|wave| wave.moduli.iter().map(|modulus| modulus / wave.size - 1.0).collect()).collect();
    let (of_moduli, of_phases) = (less_common(relative, &waves), phase_departures(&waves));

    let mut sharp = noisy.clone();
    for (row, wave) in waves.iter().enumerate() {
        // James and Stein's weight. A phase loses one degree of freedom to the wave and two to its direction.
        let dropped = |departures: &[f64], freedom: usize| (wave.noise * freedom as f64 / squares(departures)).min(1.0);
        let (radial, around) = (dropped(&of_moduli[row], antennas - 1), dropped(&of_phases[row], antennas - 3));
        let credible = (1.0 + 2.0 * wave.noise).recip();
        for n in 0..antennas {
            let modulus = credible * (wave.moduli[n] - radial * of_moduli[row][n] * wave.size);
            sharp.gains[(row, n)] = wave.phasors[n] * cis_turns(-around * of_phases[row][n] / TAU) * modulus;
        }
        let removed = radial * (antennas - 1) as f64 + around * (antennas - 3) as f64;
        sharp.variances[row] *= credible * (1.0 - removed / (2 * antennas) as f64);
    }
    sharp
}

fn squares(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum::<f64>().max(f64::MIN_POSITIVE)
}

/// Each wave's `departures`, less what the other waves have in common at each antenna.
/// A wave counts by how near it is to that, so one that is really several paths hardly does.
fn less_common(departures: Vec<Vec<f64>>, waves: &[Polar]) -> Vec<Vec<f64>> {
    const ROUNDS: usize = 4;
    let (antennas, mut left) = (departures[0].len(), departures.clone());
    let mut common = vec![0.0; antennas];
    for _ in 0..ROUNDS {
        let weights: Vec<f64> = left
            .iter()
            .zip(waves)
            .map(|(left, wave)| (squares(left) / antennas as f64).max(wave.noise).recip())
            .collect();
        let sums: Vec<f64> =
            (0..antennas).map(|n| departures.iter().zip(&weights).map(|(row, weight)| row[n] * weight).sum()).collect();
        let total: f64 = weights.iter().sum();
        for ((left, own), weight) in left.iter_mut().zip(&departures).zip(&weights) {
            let others = (total - weight).max(1e-9 * total);
            common
                .iter_mut()
                .zip(sums.iter().zip(own))
                .for_each(|(common, (sum, own))| *common = (sum - own * weight) / others);
            // The antennas of a calibrated array have nothing in common but the others' noise.
            let believed = (1.0 - antennas as f64 / (others * squares(&common))).max(0.0);
            left.iter_mut()
                .zip(own.iter().zip(&common))
                .for_each(|(left, (own, common))| *left = own - believed * common);
        }
    }
    left
}

/// Each wave's phases less an even rise over the antennas, taken in rows of whatever length suits the waves best.
fn phase_departures(waves: &[Polar]) -> Vec<Vec<f64>> {
    /// The length of the rows is chosen on so many of the clearest waves.
    const CLEAREST_WAVES: usize = 8;
    let antennas = waves[0].phasors.len();
    let ripple = |wave: &Polar| squares(&wave.moduli) / (antennas as f64 * wave.size * wave.size) - 1.0;
    let clearest = argsort_descending(&waves.iter().map(|wave| -ripple(wave).max(wave.noise)).collect::<Vec<_>>());
    // Against another wave, the antennas' own phases cancel.
    let departures = |wave: &Polar, length: usize| {
        let relative =
            wave.phasors.iter().zip(&waves[clearest[0]].phasors).map(|(own, reference)| own * reference.conj());
        less_even_rise(relative.collect(), length)
    };
    let lengths: Vec<usize> = (2..=antennas).filter(|&length| antennas.is_multiple_of(length)).collect();
    let evenness = |&length: &usize| {
        -clearest
            .iter()
            .skip(1)
            .take(CLEAREST_WAVES)
            .map(|&wave| squares(&departures(&waves[wave], length)).ln())
            .sum::<f64>()
    };
    let length = lengths[argmax(&lengths.iter().map(evenness).collect::<Vec<_>>())];
    let mut left = less_common(waves.iter().map(|wave| departures(wave, length)).collect(), waves);
    if waves.len() == 1 {
        left[0].fill(0.0);
    }
    left
}

/// The phases of `phasors`, in rows of `length`, less the plane that fits them best.
fn less_even_rise(phasors: Vec<Complex64>, length: usize) -> Vec<f64> {
    let (count, rows) = (phasors.len(), phasors.len() / length);
    let along: Complex64 = (1..count).filter(|n| n % length > 0).map(|n| phasors[n] * phasors[n - 1].conj()).sum();
    let across: Complex64 = (length..count).map(|n| phasors[n] * phasors[n - length].conj()).sum();
    let (along, across, mut flat) = (phasor(along).conj(), phasor(across).conj(), phasors);
    let (mut row_start, mut turn) = (Complex64::ONE, Complex64::ONE);
    for (n, value) in flat.iter_mut().enumerate() {
        if n % length == 0 {
            (turn, row_start) = (row_start, row_start * across);
        }
        *value *= turn;
        turn *= along;
    }
    // The steps between neighbours have unwrapped the phases. Least squares takes out the rest of the plane.
    let mean = flat.iter().sum::<Complex64>().conj();
    let mut phases: Vec<f64> = flat.iter().map(|value| (value * mean).arg()).collect();
    let centred = |index: usize, of: usize| index as f64 - (of - 1) as f64 / 2.0;
    let shapes: [&dyn Fn(usize) -> f64; 3] =
        [&|_| 1.0, &|n| centred(n % length, length), &|n| centred(n / length, rows)];
    for shape in shapes {
        let shape: Vec<f64> = (0..count).map(shape).collect();
        let share = phases.iter().zip(&shape).map(|(phase, shape)| phase * shape).sum::<f64>() / squares(&shape);
        phases.iter_mut().zip(shape).for_each(|(phase, shape)| *phase -= share * shape);
    }
    phases
}
