//! The channels of an array that moves, with its antennas at other positions in each lane, and their gradient.
//!
//! Antenna n receives user k as Σₐ zₐ·e^(j2π·dₐ·tₙ), where z = Σg holds the amplitudes that arrive. An antenna's *row* is
//! its channels to all users.

use std::f64::consts::PI;
use std::ops::Range;

use super::channels::{field_response, narrow_complex, narrow_vector};
use crate::kernels::{Cx, Lanes, kernel, matrix};
use crate::solver::problem::{ArrayModel, PlacementProblem};

/// The waves of one user or antenna, in the precision of the lanes.
struct LaneWaves<V: Lanes> {
    directions: Vec<[V::Scalar; 3]>,
    gains: Vec<Cx<V::Scalar>>,
    /// Where they are among all waves.
    range: Range<usize>,
}

/// The waves at one frequency in each lane.
pub struct ArrayLanes<'a, V: Lanes> {
    problem: &'a PlacementProblem<'a>,
    model: &'a ArrayModel,
    waves: Vec<LaneWaves<V>>,
    /// z. For an antenna's own waves, it is the phases of their delays.
    arriving: Vec<Cx<V>>,
    /// For each wave, Σₙ conj(vₙ) times its phase at antenna n.
    by_wave: Vec<Cx<V>>,
    row: Vec<Cx<V>>,
    zero: V,
}

impl<'a, V: Lanes> ArrayLanes<'a, V> {
    /// None if the array stands still.
    pub fn new(problem: &'a PlacementProblem<'a>, zero: V) -> Option<Self> {
        let (model, mut count) = (problem.array.as_ref()?, 0);
        let waves = model.waves.iter().map(|waves| {
            let directions: Vec<_> = waves.directions.iter().copied().map(narrow_vector::<V>).collect();
            count += directions.len();
            LaneWaves {
                range: count - directions.len()..count,
                directions,
                gains: waves.gains.iter().map(narrow_complex::<V>).collect(),
            }
        });
        let waves = waves.collect();
        let [arriving, by_wave, row] = [count, count, problem.users.len()].map(|length| Cx::zeros(zero, length));
        Some(ArrayLanes { problem, model, waves, arriving, by_wave, row, zero })
    }

    /// Makes the waves of `user` from its field `responses`.
    pub fn arrive(&mut self, user: usize, responses: &[Cx<V>]) {
        if self.model.by_antenna {
            return;
        }
        let (waves, zero) = (&self.waves[user], self.zero);
        let arriving = &mut self.arriving[waves.range.clone()];
        kernel!(zero, {
            if !self.model.waves[user].is_diagonal {
                return matrix::combine(arriving, &waves.gains, responses);
            }
            for ((arriving, &gain), &response) in arriving.iter_mut().zip(&waves.gains).zip(responses) {
                *arriving = response.times(Cx::shared(zero, gain));
            }
        })
    }

    /// Puts the antennas' own waves at these `offsets` in the band, with these amplitudes.
    pub fn set_frequencies(&mut self, offsets: V, amplitudes: V) {
        kernel!(self.zero, {
            for (waves, own) in self.model.waves.iter().zip(&self.waves) {
                for (arriving, &delay) in self.arriving[own.range.clone()].iter_mut().zip(&waves.delays) {
                    *arriving = Cx::phasor(offsets * offsets.splat(-delay)).scale(amplitudes);
                }
            }
        })
    }

    /// Makes the `row` of `antenna` at `position`.
    pub fn row(&self, antenna: usize, position: [V; 3], row: &mut [Cx<V>]) {
        let zero = self.zero;
        kernel!(zero, {
            if self.model.by_antenna {
                let waves = &self.waves[antenna];
                row.fill(Cx::real(zero));
                let sources = waves.directions.iter().zip(&self.arriving[waves.range.clone()]);
                for ((&direction, &arriving), gains) in sources.zip(waves.gains.chunks_exact(row.len())) {
                    let phase = field_response(direction, position).times(arriving);
                    for (entry, &gain) in row.iter_mut().zip(gains) {
                        *entry = entry.plus(phase, Cx::shared(zero, gain));
                    }
                }
                return;
            }
            for (entry, waves) in row.iter_mut().zip(&self.waves) {
                let mut sum = Cx::real(zero);
                for (&direction, &arriving) in waves.directions.iter().zip(&self.arriving[waves.range.clone()]) {
                    sum = sum.plus(field_response(direction, position), arriving);
                }
                *entry = sum;
            }
        })
    }

    /// Makes `channels`, a row for each user, with the antennas at `positions`.
    pub fn load(&mut self, positions: &[[V; 3]], channels: &mut [Cx<V>]) {
        let mut row = std::mem::take(&mut self.row);
        for (antenna, &position) in positions.iter().enumerate() {
            self.row(antenna, position, &mut row);
            kernel!(self.zero, {
                for (channel, &entry) in channels.chunks_exact_mut(positions.len()).zip(&row) {
                    channel[antenna] = entry;
                }
            });
        }
        self.row = row;
    }

    /// The gradient of −2·Re(vᴴ·row) by the `position` of `antenna`, for a fixed v whose entries are `stride` apart.
    pub fn row_slope(&mut self, antenna: usize, position: [V; 3], (v, stride): (&[Cx<V>], usize)) -> [V; 3] {
        let zero = self.zero;
        kernel!(zero, {
            let mut sums = [zero; 3];
            let groups = if self.model.by_antenna { antenna..antenna + 1 } else { 0..self.waves.len() };
            for (group, waves) in groups.clone().zip(&self.waves[groups]) {
                let states = self.arriving[waves.range.clone()].iter().zip(&mut self.by_wave[waves.range.clone()]);
                for (wave, (&direction, (&arriving, by_wave))) in waves.directions.iter().zip(states).enumerate() {
                    let mut weight = Cx::real(zero);
                    if self.model.by_antenna {
                        for (user, &gain) in waves.gains[wave * self.row.len()..][..self.row.len()].iter().enumerate() {
                            weight = weight.plus_conj(Cx::shared(zero, gain), v[user * stride]);
                        }
                    } else {
                        weight = v[group * stride];
                    }
                    let term = weight.conj_times(field_response(direction, position));
                    *by_wave = Cx { re: by_wave.re + term.re, im: by_wave.im + term.im };
                    let slope = term.times(arriving).im;
                    for (sum, component) in sums.iter_mut().zip(direction) {
                        *sum = sum.plus(slope, zero.broadcast(component));
                    }
                }
            }
            let scale = zero.splat(4.0 * PI);
            [sums[0] * scale, sums[1] * scale, sums[2] * scale]
        })
    }

    /// Adds the gradient of −2·Re Σ vᴴh by the antennas' `positions`, where v has a row for each user.
    pub fn add_slopes(&mut self, positions: &[[V; 3]], v: &[Cx<V>], gradient: &mut [[V; 3]]) {
        kernel!(self.zero, { self.by_wave.fill(Cx::real(self.zero)) });
        for (antenna, (&position, gradient)) in positions.iter().zip(gradient).enumerate() {
            let [x, y, z] = self.row_slope(antenna, position, (&v[antenna..], positions.len()));
            kernel!(self.zero, { *gradient = [gradient[0] + x, gradient[1] + y, gradient[2] + z] });
        }
    }

    /// After [`Self::add_slopes`], adds the same gradient by the position of `user`, who has these `responses`.
    pub fn add_user_slope(&self, (user, sample): (usize, usize), responses: &[Cx<V>], gradient: &mut [V; 3]) {
        let (problem, zero) = (self.problem, self.zero);
        if problem.antennas[user].is_fixed() {
            return;
        }
        let (waves, paths) = (&self.waves[user], &problem.samples[sample][problem.paths(user)]);
        let by_wave = &self.by_wave[waves.range.clone()];
        kernel!(zero, {
            for (index, (path, &response)) in paths.iter().zip(responses).enumerate() {
                let (gains, by_wave) = match self.model.waves[user].is_diagonal {
                    true => (&waves.gains[index..=index], &by_wave[index..=index]),
                    false => (&waves.gains[index * by_wave.len()..][..by_wave.len()], by_wave),
                };
                let mut by_path = Cx::real(zero);
                for (&gain, &by_wave) in gains.iter().zip(by_wave) {
                    by_path = by_path.plus(by_wave, Cx::shared(zero, gain));
                }
                for (sum, component) in gradient.iter_mut().zip(&path.departure) {
                    *sum = sum.plus(by_path.times(response).im, zero.splat(4.0 * PI * component));
                }
            }
        })
    }

    /// Makes Bᵀ for `user`, a row for each of its paths, with the antennas at `positions`.
    pub fn basis(&self, user: usize, positions: &[[V; 3]], basis: &mut [Cx<V>]) {
        let (waves, zero, paths) = (&self.waves[user], self.zero, self.problem.paths(user).len());
        kernel!(zero, {
            basis.fill(Cx::real(zero));
            for (wave, &direction) in waves.directions.iter().enumerate() {
                for (antenna, &position) in positions.iter().enumerate() {
                    let phase = field_response(direction, position);
                    if self.model.waves[user].is_diagonal {
                        basis[wave * positions.len() + antenna] = phase.times(Cx::shared(zero, waves.gains[wave]));
                        continue;
                    }
                    for path in 0..paths {
                        let entry = &mut basis[path * positions.len() + antenna];
                        *entry = entry.plus(phase, Cx::shared(zero, waves.gains[path * waves.directions.len() + wave]));
                    }
                }
            }
        })
    }
}
