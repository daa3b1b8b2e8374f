//! From a port's subcarriers to the solver's subbands, and from those to paths.
//!
//! No rate depends on a phase that all antennas share in one subband. So each is turned to suit its neighbour, which
//! takes out the delay of the cables and the phases of a sweep with no shared clock.

use num_complex::Complex64;

use crate::channel::{Paths, Point, Scene, centres};
use crate::kernels::algebra::{Matrix, cis_turns, phasor, product};
use crate::solver::problem::{Ports, Problem};

/// Ports alone call for a subband for each subcarrier, up to this many.
const MOST_SUBBANDS: usize = 128;
/// A large cell gets fewer, to keep subbands × users × antennas under this.
const MOST_ENTRIES: usize = 1 << 17;

/// How many subbands the delays and the ports' subcarriers call for. None at one frequency.
pub fn subbands(problem: &Problem) -> Option<usize> {
    let scene = problem.scene();
    let bandwidth_hz = scene.bandwidth_hz?;
    let without_delays = problem.all_ports().filter(|&(user, _)| scene.users[user].paths.delays_s.is_empty());
    let subcarriers =
        without_delays.map(|(_, ports)| ports.subcarriers_hz().len()).max().filter(|_| bandwidth_hz > 0.0);
    let afforded = MOST_SUBBANDS.min(MOST_ENTRIES / scene.entries_per_subband().max(1));
    scene.subbands.or_else(|| Some(scene.chosen_subbands().max(subcarriers.unwrap_or(1).min(afforded))))
}

/// The scene of `problem`, with that number settled. Pinning a user to a port must not change it.
pub fn with_subbands(problem: &Problem) -> Scene {
    Scene { subbands: subbands(problem), ..problem.scene().clone() }
}

/// The centres of the scene's subbands, or of `most` if it has more.
pub fn offsets_hz(scene: &Scene, most: usize) -> Vec<f64> {
    let count = scene.bandwidth_hz.and(scene.subbands).unwrap_or(1).min(most);
    centres(count).map(|centre| centre * scene.bandwidth_hz.unwrap_or(0.0)).collect()
}

/// The channel of one port at each of `offsets_hz`, a column each. Between two subcarriers it is interpolated, and
/// beyond the last it is that one's.
pub fn resampled(ports: &Ports, port: usize, offsets_hz: &[f64]) -> Matrix {
    let (measured, subcarriers_hz) = (&ports.channels()[port], ports.subcarriers_hz());
    let mut channels = Matrix::zeros(measured.nrows(), offsets_hz.len());
    for (mut channel, &offset_hz) in channels.column_iter_mut().zip(offsets_hz) {
        let nearest = |side: f64| {
            let distances = subcarriers_hz.iter().map(|hz| side * (hz - offset_hz)).enumerate();
            distances.filter(|&(_, distance)| distance >= 0.0).min_by(|a, b| a.1.total_cmp(&b.1))
        };
        match (nearest(-1.0), nearest(1.0)) {
            (Some((below, rise)), Some((above, fall))) if below != above => {
                let (below, above, share) = (measured.column(below), measured.column(above), rise / (rise + fall));
                channel.axpy((1.0 - share).into(), &below, Complex64::ZERO);
                channel.axpy(share * phasor(above.dotc(&below)), &above, Complex64::ONE);
            }
            (below, above) => channel.copy_from(&measured.column(below.or(above).map_or(0, |nearest| nearest.0))),
        }
    }
    channels
}

/// Paths that give these `channels` in the equal subbands of a band, with the antenna at `position_m`.
///
/// With F subbands across a band B, the delays d/B for F neighbouring whole numbers d are a Fourier basis. The gains
/// are the channels' transform, so the sum is exact at every centre.
pub fn paths_through(mut channels: Matrix, bandwidth_hz: Option<f64>, position_m: Point) -> Paths {
    let count = channels.ncols();
    let Some(bandwidth_hz) = bandwidth_hz.filter(|&hz| hz > 0.0 && count > 1) else {
        return Paths { reference_m: position_m, ..Paths::elements([Point::x()], channels.columns(0, 1).into()) };
    };
    for subband in 1..count {
        let turn = phasor(channels.column(subband).dotc(&channels.column(subband - 1)));
        channels.column_mut(subband).iter_mut().for_each(|entry| *entry *= turn);
    }
    let (centres, delay) = (Vec::from_iter(centres(count)), |path: usize| path as f64 - (count / 2) as f64);
    let transform = Matrix::from_fn(count, count, |at, path| cis_turns(centres[at] * delay(path)) / count as f64);
    Paths {
        reference_m: position_m,
        delays_s: (0..count).map(|path| delay(path) / bandwidth_hz).collect(),
        ..Paths::elements(vec![Point::x(); count], product(&channels, &transform))
    }
}
