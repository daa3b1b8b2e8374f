//! The amplitude over a whole scan: the likeliest shape of process, on as many patches as the places need.

use std::sync::Arc;

use super::few_paths::FewPaths;
pub use super::patch::Amplitude;
use super::patch::{Patch, Shape, positions_of};
use super::places::{Place, Places};
use crate::channel::{Point, Region};
use crate::estimate::input::progress::Watch;
use crate::estimate::input::sounding::box_around;
use crate::kernels::algebra::argmax;

/// The places in one patch. Its cost grows with their cube, and farther ones add little.
const PATCH_PLACES: usize = 128;
/// Where there are several patches, each answers for at most so many of its places. The rest overlap its neighbours.
const CORE_PLACES: usize = 48;
/// The patches on which shapes are compared.
const JUDGED_PATCHES: usize = 3;
/// From a round trip, which fades twice as fast, to a beam that is some tens of wavelengths wide.
const SPREADS: [f64; 11] = [2.0, 1.4, 1.0, 0.8, 0.6, 0.45, 0.3, 0.2, 0.12, 0.06, 0.02];
const NOISE_RATIOS: [f64; 7] = [1e-5, 3e-4, 3e-3, 0.015, 0.08, 0.5, 10.0];
/// What a spread other than 1 must add to the log-likelihood. Among a few places, chance favours some other.
const OTHER_SPREAD_COST: f64 = 2.0;
/// The same for one above 1, which noise looks like.
const SPREAD_COST_BEYOND: f64 = 20.0;
/// The deviation of the logarithm of the noise's amplitude, about what is expected of it.
const NOISE_DOUBT: f64 = 0.5;
/// What paths must add to the log-likelihood, for they are the best of many that were tried.
const PATHS_COST: f64 = 3.0;
/// Their deviations are made so many times larger, since a weak path may have been missed or taken for its mirror image.
const PATHS_DOUBT: f64 = 1.25;
/// Waves cannot make a place lie so many deviations from what neighbours this near predict.
const GLITCH: (f64, f64) = (5.0, 0.25);
/// A glitch is off by more than this share of the power. The amplitude's cusp in a null gives less.
const LEAST_GLITCH: f64 = 0.16;

#[derive(Clone, Debug)]
enum Tree {
    Leaf(Box<Patch>),
    /// The first half answers for the points below `at` along `axis`.
    Split {
        axis: usize,
        at: f64,
        halves: Box<[Tree; 2]>,
    },
}

#[derive(Clone, Debug)]
pub struct AmplitudeMap {
    tree: Tree,
    /// How fast the gain changes, over how fast it does in a rich room.
    pub spread: f64,
    /// The variance of a reading about the map, over the mean power.
    pub noise_variance: f64,
    /// The indices of the places that their neighbours contradict.
    pub glitches: Vec<usize>,
}

impl AmplitudeMap {
    /// None if it was interrupted, or the arithmetic broke down.
    pub fn fit(places: &Places, watch: &Watch) -> Option<AmplitudeMap> {
        let shape = likeliest_shape(places, watch)?;
        let mut builder = Builder { places, shape: &shape, watch, noise: 0.0, glitches: Vec::new() };
        let tree = builder.tree((0..places.all.len()).collect())?;
        let noise_variance = builder.noise / places.all.len() as f64;
        Some(AmplitudeMap { tree, spread: shape.spread, noise_variance, glitches: builder.glitches })
    }

    pub fn amplitudes(&self, positions: &[Point]) -> Vec<Amplitude> {
        let mut found = vec![Amplitude::default(); positions.len()];
        let mut open = vec![(&self.tree, (0..positions.len()).collect::<Vec<_>>())];
        while let Some((tree, indices)) = open.pop() {
            match tree {
                _ if indices.is_empty() => {}
                Tree::Leaf(patch) => {
                    let amplitudes =
                        patch.amplitudes(&indices.iter().map(|&index| positions[index]).collect::<Vec<_>>());
                    indices.into_iter().zip(amplitudes).for_each(|(index, amplitude)| found[index] = amplitude);
                }
                Tree::Split { axis, at, halves } => {
                    let (below, above) = indices.into_iter().partition(|&index| positions[index][*axis] < *at);
                    open.extend([(&halves[0], below), (&halves[1], above)]);
                }
            }
        }
        found
    }
}

/// The indices of the places that are nearest to `core`, as many as a patch holds.
fn nearest(places: &[Place], core: &Region) -> Vec<usize> {
    let distances: Vec<f64> = places.iter().map(|place| (core.clamp(place.position) - place.position).norm()).collect();
    let mut indices: Vec<usize> = (0..places.len()).collect();
    if indices.len() > PATCH_PLACES {
        indices.select_nth_unstable_by(PATCH_PLACES, |&a, &b| distances[a].total_cmp(&distances[b]));
        indices.truncate(PATCH_PLACES);
    }
    indices
}

fn spread_cost(spread: f64) -> f64 {
    if spread > 1.0 { SPREAD_COST_BEYOND } else { OTHER_SPREAD_COST * f64::from(spread < 1.0) }
}

/// Shapes are compared around the strongest place, where the map matters most, and around others across the scan.
fn likeliest_shape(places: &Places, watch: &Watch) -> Option<Shape> {
    let all = &places.all;
    let strongest = all.iter().max_by(|a, b| a.amplitude.total_cmp(&b.amplitude))?;
    let others = (1..JUDGED_PATCHES.min(all.len() / PATCH_PLACES)).map(|part| &all[part * all.len() / JUDGED_PATCHES]);
    let around =
        |centre: &Place| nearest(all, &Region::point(centre.position)).into_iter().map(|at| &all[at]).collect();
    let judged: Vec<Vec<&Place>> = [strongest].into_iter().chain(others).map(around).collect();
    // The sum of several antennas' gains is no magnitude of one field.
    let paths = (places.antennas == 1).then(|| FewPaths::fit(all, watch)).flatten().map(Arc::new);
    let trends = [None].into_iter().chain(paths.map(Some)).collect::<Vec<_>>();

    let mut best: Option<(f64, Shape)> = None;
    for spread in SPREADS {
        watch.count_round();
        let plain = Shape { paths: None, spread, noise_ratio: 0.0 };
        let covariances = |own: &Vec<&Place>| plain.covariances(&positions_of(own), &positions_of(own));
        let covariances: Vec<_> = judged.iter().map(covariances).collect();
        // What a few paths leave is other paths.
        for paths in trends.iter().filter(|paths| paths.is_none() || spread == 1.0) {
            for noise_ratio in NOISE_RATIOS {
                if watch.is_interrupted() {
                    return None;
                }
                let shape = Shape { paths: paths.clone(), spread, noise_ratio };
                let cost = |(own, covariances): (&Vec<&Place>, &nalgebra::DMatrix<f64>)| {
                    let patch = Patch::new(places, own, &shape, covariances.clone())?;
                    let surprise = (patch.noise_variance() / (patch.power * places.noise.powi(2))).ln() / 2.0;
                    Some(patch.cost + (surprise / NOISE_DOUBT).powi(2) / 2.0)
                };
                let Some(cost) = judged.iter().zip(&covariances).map(cost).sum::<Option<f64>>() else { continue };
                let cost = cost + spread_cost(spread) + PATHS_COST * f64::from(paths.is_some());
                best = best.filter(|(least, _)| *least <= cost).or(Some((cost, shape)));
            }
        }
    }
    best.map(|(_, shape)| shape)
}

struct Builder<'a> {
    places: &'a Places,
    shape: &'a Shape,
    watch: &'a Watch<'a>,
    /// The noise's variance, summed over the places so far.
    noise: f64,
    glitches: Vec<usize>,
}

impl Builder<'_> {
    /// Halves the `core` places along their longest side until a patch can answer for each part.
    fn tree(&mut self, mut core: Vec<usize>) -> Option<Tree> {
        let all = &self.places.all;
        let bounds = box_around(core.iter().map(|&index| all[index].position));
        if self.watch.is_interrupted() {
            return None;
        } else if core.len() <= CORE_PLACES || all.len() <= PATCH_PLACES {
            self.watch.count_round();
            return self.leaf(&core, &bounds).map(|patch| Tree::Leaf(Box::new(patch)));
        }
        let axis = (bounds.max - bounds.min).imax();
        core.sort_by(|&a, &b| all[a].position[axis].total_cmp(&all[b].position[axis]));
        let above = core.split_off(core.len() / 2);
        let at = (all[core[core.len() - 1]].position[axis] + all[above[0]].position[axis]) / 2.0;
        Some(Tree::Split { axis, at, halves: Box::new([self.tree(core)?, self.tree(above)?]) })
    }

    /// A patch without its glitches, and with deviations no smaller than its places bear out when each is held out.
    fn leaf(&mut self, core: &[usize], bounds: &Region) -> Option<Patch> {
        /// A patch that has more than so many glitches has a wrong model.
        const MOST_GLITCHES: usize = 4;
        let (all, mut indices) = (&self.places.all, nearest(&self.places.all, bounds));
        let (mut left_out, doubt) = (0, if self.shape.paths.is_some() { PATHS_DOUBT } else { 1.0 });
        loop {
            let own: Vec<&Place> = indices.iter().map(|&index| &all[index]).collect();
            let positions = positions_of(&own);
            let mut patch = Patch::new(self.places, &own, self.shape, self.shape.covariances(&positions, &positions))?;
            let errors = patch.held_out_errors();
            let squares: Vec<f64> = errors.iter().map(|error| (error.mean / error.deviation).powi(2)).collect();
            let worst = argmax(&squares);
            let is_large = squares[worst] > GLITCH.0.powi(2) && errors[worst].mean.powi(2) > LEAST_GLITCH * patch.power;
            let neighbours = positions.iter().filter(|&other| (other - positions[worst]).norm() < GLITCH.1).count() - 1;
            if is_large && neighbours >= 2 && left_out < MOST_GLITCHES {
                left_out += 1;
                self.glitches.extend(Some(indices.swap_remove(worst)).filter(|glitch| core.contains(glitch)));
            } else {
                patch.widen((squares.iter().sum::<f64>() / squares.len() as f64).sqrt().max(1.0) * doubt);
                self.noise += patch.noise_variance() * core.len() as f64;
                return Some(patch);
            }
        }
    }
}
