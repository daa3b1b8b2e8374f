//! Many sines and cosines at once.

use num_complex::Complex64;
use pulp::Simd;

use super::complex::Cx;
use super::lanes::{Double, Lanes, dispatched, kernel};

/// exp(j2π·turn) for each of `turns`, as exact as the library's and several times faster.
pub fn phasors(turns: &[f64]) -> Vec<Complex64> {
    dispatched!(in_lanes(turns: &'a [f64]) -> Vec<Complex64>)
}

#[inline(always)]
fn in_lanes<S: Simd>(simd: S, turns: &[f64]) -> Vec<Complex64> {
    let (mut lanes, mut phasors) = (Double::zero(simd), vec![Complex64::ZERO; turns.len()]);
    kernel!(lanes, {
        for (phasors, turns) in phasors.chunks_mut(Double::<S>::COUNT).zip(turns.chunks(Double::<S>::COUNT)) {
            for (lane, turn) in lanes.lanes_mut().iter_mut().zip(turns) {
                *lane = turn - turn.round_ties_even();
            }
            let turned = Cx::phasor(lanes);
            phasors.iter_mut().enumerate().for_each(|(lane, phasor)| *phasor = turned.get(lane));
        }
    });
    phasors
}

#[test]
fn they_are_the_librarys() {
    let turns: Vec<f64> = (-50..53).map(|step| f64::from(step) * 0.0731).collect();
    for (phasor, turn) in phasors(&turns).into_iter().zip(turns) {
        assert!((phasor - Complex64::cis(std::f64::consts::TAU * turn)).norm() < 2e-14, "{turn}");
    }
}
