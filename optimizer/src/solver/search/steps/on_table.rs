//! The step of a user with many paths. It works on the channel itself, so no matrix grows with the paths.
//!
//! A visit prices h exactly, through y. The margin hᴴTh, with T = cE − Q, has the gradient 2·Re((Th)ᴴ∂h), where
//! Th = c·h − H(c·y + A₋ₖ·diag(ω)·y/(1+η)).
//!
//! Its curvature is not computed but expected. The margin is its mean plus a sinusoid for each pair of paths, and one
//! whose departures differ by δ curves by −δδᵀ times its own value. So the sum curves by about the mean δδᵀ times its
//! height above its mean.

use std::f64::consts::TAU;

use super::climb::newton_step;
use super::pool::{DIMENSIONS, PlacePool};
use super::proposal::{FormValue, Mover, Proposal};
use super::scan::{Margin, Places, scan};
use crate::kernels::matrix::{self, Part, norm_sqr};
use crate::kernels::{Cx, LaneRng, Lanes, kernel};
use crate::solver::link::fast::{LaneChannels, NarrowLanes};
use crate::solver::problem::Antenna;

/// The temperature falls evenly from the first of these to the second. The last sweep has none.
const FIRST_TEMPERATURE: f64 = 1.5;
const LAST_TEMPERATURE: f64 = 0.3;
/// Until this share of the sweeps is over, users jump so often that climbing their own hills is wasted.
const FIRST_CLIMB: f64 = 0.5;
/// A step that is too long loses more than one that is too short, so two factors overstate the curvature. The first
/// multiplies all of it, and the second the slope's part in the hill's amplitude.
const STIFFNESS: f64 = 1.1;
const SLOPE_SHARE: f64 = 1.7;

/// h and y at a place.
struct Visit<V> {
    channel: Vec<Cx<V>>,
    nearest: Vec<Cx<V>>,
}

pub struct TableStep<'a, V: Lanes> {
    model: &'a LaneChannels<'a, V>,
    /// The last place visited, and the best so far.
    last: Visit<V>,
    best: Visit<V>,
    responses: Vec<Cx<V>>,
    by_path: Vec<Cx<V>>,
    by_antenna: Vec<Cx<V>>,
    by_user: [Vec<Cx<V>>; 2],
    /// ω/(1+η): what each other user's |yⱼ|² adds to the harm.
    dual_prices: Vec<V>,
    /// Cᵀ, Yᵀ and a weighted sum of the two, a row for each vector of the pool's basis.
    overlaps: Vec<Cx<V>>,
    solved: Vec<Cx<V>>,
    weighted: Vec<Cx<V>>,
    /// The transpose of c·UᴴU − T.
    form: Vec<Cx<V>>,
    /// The means of the gain and the harm. Only estimation error tells them from the ripples; without it they stay zero.
    traces: [V; 2],
    level: V,
    mean_margin: V,
}

impl<'a, V: Lanes> TableStep<'a, V> {
    pub fn new(model: &'a LaneChannels<'a, V>) -> Self {
        let (problem, zero) = (model.problem, model.zero);
        let (users, antennas, dimensions) = (problem.users.len(), problem.elements, problem.elements.min(DIMENSIONS));
        let complex = |length: usize| Cx::zeros(zero, length);
        let visit = || Visit { channel: complex(antennas), nearest: complex(users) };
        TableStep {
            model,
            last: visit(),
            best: visit(),
            responses: complex(problem.most_paths()),
            by_path: complex(problem.most_paths()),
            by_antenna: complex(antennas),
            by_user: [users; 2].map(complex),
            dual_prices: zero.repeated(users),
            overlaps: complex(dimensions * users),
            solved: complex(dimensions * users),
            weighted: complex(dimensions * users),
            form: complex(dimensions * dimensions),
            traces: [zero; 2],
            level: zero,
            mean_margin: zero,
        }
    }

    /// Chooses the next place of `mover`: the top of the hill that it is on, the top of the best other hill that a scan
    /// finds, or the place where its slide stands. Leaves h there in `link`, and y in `nearest`.
    ///
    /// The scan also tries `tops`, which the chains found in the user's last step, and replaces them.
    pub fn take(
        &mut self,
        (mover, pool, tops): (&Mover<V>, &PlacePool<V>, &mut Option<Places<V>>),
        link: &mut NarrowLanes<V>,
        nearest: &mut [Cx<V>],
        rng: &mut LaneRng,
    ) -> Proposal<V> {
        let (problem, zero) = (mover.problem, self.model.zero);
        let here = self.stand(mover, pool, link);
        let mut best = here;
        if mover.progress >= FIRST_CLIMB {
            self.model.respond((mover.user, 0), mover.position, &mut self.responses);
            let top = self.climb(mover, pool, link, &here);
            best = self.keep_better(best, top);
        }
        if let Some(anchor) = &mover.antenna.anchor {
            let anchor = self.visit(mover, link, zero.splat_point(anchor));
            best = self.keep_better(best, anchor);
        }
        let places: Vec<_> = pool.run(rng).chain(&*tops).collect();
        let peak = self.scan(mover, &here, &places);
        let peak = self.visit(mover, link, peak);
        let top = self.climb(mover, pool, link, &peak);
        pool.describe(tops.get_or_insert_with(|| Places::new(pool.dimensions, zero)), top.position, &self.last.channel);
        let cooling = FIRST_TEMPERATURE + (LAST_TEMPERATURE - FIRST_TEMPERATURE) * mover.progress;
        let jump = kernel!(zero, { mover.heated(top, if mover.progress < 1.0 { cooling } else { 0.0 }, rng) });
        best = self.keep_better(best, jump);
        link.channels[mover.user * problem.elements..][..problem.elements].copy_from_slice(&self.best.channel);
        nearest.copy_from_slice(&self.best.nearest);
        best
    }

    /// Takes the user out, prices the place where it is, and makes the margin at that level.
    fn stand(&mut self, mover: &Mover<V>, pool: &PlacePool<V>, link: &mut NarrowLanes<V>) -> Proposal<V> {
        let (zero, one) = (self.model.zero, self.model.zero.splat(1.0));
        let gain = self.take_out(mover, link);
        self.best.channel.copy_from_slice(&self.last.channel);
        self.best.nearest.copy_from_slice(&self.last.nearest);
        self.solve_basis(mover, pool, link);
        if mover.problem.is_sampled() {
            self.traces = [one - self.make_form(pool, one, zero), self.make_form(pool, zero, one)];
        }
        let here = self.propose(mover, mover.position, gain);
        (self.level, self.mean_margin) = (here.ratio, here.ratio - self.make_form(pool, here.ratio, one));
        here
    }

    /// The best of `places` in each lane, by the margin and the cost of travel.
    fn scan(&self, mover: &Mover<V>, here: &Proposal<V>, places: &[&Places<V>]) -> [V; 3] {
        let problem = mover.problem;
        let margin = Margin {
            level: self.level,
            form: &self.form,
            // Each other user takes about one dimension of whatever lies outside the basis.
            untaken: (1.0 - problem.users.len() as f64 / problem.elements as f64).max(0.0),
            // A rise in the margin saves about η/gain times as much.
            travel_price: here.gain * mover.of_target(|target| problem.travel_weight / target),
            anchor: mover.antenna.anchor.unwrap_or_default(),
        };
        scan(places, &margin, mover.position)
    }

    /// Turns A into A₋ₖ, with zeros in the user's row and column. Keeps h and y where the user stands in `last`, and
    /// returns its gain there: A's column is (−y, 1)/s, with s = 1/p + hᴴEh.
    fn take_out(&mut self, mover: &Mover<V>, link: &mut NarrowLanes<V>) -> V {
        let (users, antennas, user, zero) =
            (self.dual_prices.len(), mover.problem.elements, mover.user, self.model.zero);
        let Visit { channel, nearest } = &mut self.last;
        channel.copy_from_slice(&link.channels[user * antennas..][..antennas]);
        kernel!(zero, {
            let column = &mut self.by_user[0];
            column.copy_from_slice(&link.inverse[user * users..][..users]);
            let schur = zero.splat(1.0) / column[user].re;
            for (y, a) in nearest.iter_mut().zip(&*column) {
                *y = a.scale(-schur);
            }
            for (row, &a) in link.inverse.chunks_exact_mut(users).zip(&*column) {
                for (entry, &y) in row.iter_mut().zip(&*nearest) {
                    *entry = entry.plus_conj(a, y);
                }
                row[user] = Cx::real(zero);
            }
            link.inverse[user * users..][..users].fill(Cx::real(zero));
            nearest[user] = Cx::real(zero);
            let share = mover.of_target(|target| 1.0 / (1.0 + target));
            for (price, &sensitivity) in self.dual_prices.iter_mut().zip(&link.sensitivity) {
                *price = sensitivity * share;
            }
            schur - link.loading[user]
        })
    }

    /// Makes C and Y for the pool's basis.
    fn solve_basis(&mut self, mover: &Mover<V>, pool: &PlacePool<V>, link: &NarrowLanes<V>) {
        let (users, antennas, zero) = (mover.problem.users.len(), mover.problem.elements, self.model.zero);
        let size = pool.dimensions * users;
        let (overlaps, solved) = (&mut self.overlaps[..size], &mut self.solved[..size]);
        kernel!(zero, {
            if let Some(basis) = &pool.basis {
                matrix::shared_product::<V, 2>(overlaps, basis, &link.channels, antennas);
            } else {
                matrix::adjoint(overlaps, &link.channels, antennas);
            }
            matrix::product(solved, overlaps, &link.inverse, users, Part::Whole);
        })
    }

    /// Makes `form` so much of CᴴY, which the others take of the gain, and so much of Q. Returns its mean.
    fn make_form(&mut self, pool: &PlacePool<V>, taken: V, harm: V) -> V {
        let (users, dimensions) = (self.dual_prices.len(), pool.dimensions);
        let (weighted, solved) = (&mut self.weighted[..dimensions * users], &self.solved[..dimensions * users]);
        kernel!(taken, {
            let rows = self.overlaps.chunks_exact(users).zip(solved.chunks_exact(users));
            for (weighted, (overlaps, solved)) in weighted.chunks_exact_mut(users).zip(rows) {
                for (j, weighted) in weighted.iter_mut().enumerate() {
                    *weighted = overlaps[j].scale(taken).plus_scaled(solved[j], harm * self.dual_prices[j]);
                }
            }
            matrix::product(&mut self.form, weighted, solved, users, Part::Lower);
            pool.mean(&self.form)
        })
    }

    /// Prices `position`, and keeps h and y there in `last`.
    fn visit(&mut self, mover: &Mover<V>, link: &NarrowLanes<V>, position: [V; 3]) -> Proposal<V> {
        let (Visit { channel, nearest }, [overlaps, _]) = (&mut self.last, &mut self.by_user);
        let responses = &mut self.responses[..mover.model().departures.len()];
        self.model.channel((mover.user, 0), position, responses, channel);
        matrix::row_product(overlaps, channel, &link.channels);
        matrix::row_product(nearest, overlaps, &link.inverse);
        let gain = kernel!(mover.weight, {
            let mut gain = norm_sqr(channel);
            for (y, overlap) in nearest.iter().zip(&*overlaps) {
                gain = gain - overlap.conj_times(*y).re;
            }
            gain
        });
        self.propose(mover, position, gain)
    }

    /// Prices the place last visited, from its gain.
    fn propose(&self, mover: &Mover<V>, position: [V; 3], gain: V) -> Proposal<V> {
        kernel!(gain, {
            let mut harm = gain.splat(0.0);
            for (y, &price) in self.last.nearest.iter().zip(&self.dual_prices) {
                harm = harm.plus(y.norm_sqr(), price);
            }
            let [gain_trace, harm_trace] = self.traces;
            let gain = FormValue { trace: gain_trace, ripple: gain - gain_trace };
            mover.propose(position, [gain, FormValue { trace: harm_trace, ripple: harm - harm_trace }])
        })
    }

    /// Takes one Newton step uphill from the place last visited, which is `from`, and visits where it lands.
    fn climb(
        &mut self,
        mover: &Mover<V>,
        pool: &PlacePool<V>,
        link: &NarrowLanes<V>,
        from: &Proposal<V>,
    ) -> Proposal<V> {
        let (zero, level) = (self.model.zero, self.level);
        let [harmed, weights] = &mut self.by_user;
        let top = kernel!(zero, {
            for ((harmed, y), &price) in harmed.iter_mut().zip(&self.last.nearest).zip(&self.dual_prices) {
                *harmed = y.scale(price);
            }
            matrix::row_product(weights, harmed, &link.inverse);
            for (weight, &y) in weights.iter_mut().zip(&self.last.nearest) {
                *weight = weight.plus_scaled(y, level);
            }
            matrix::combine_own(&mut self.by_antenna, &link.channels, weights);
            // This is −Th/2π, which gives the margin's gradient by the radian.
            for (v, &h) in self.by_antenna.iter_mut().zip(&self.last.channel) {
                *v = v.plus_scaled(h, -level).scale(zero.splat(1.0 / TAU));
            }
            let (mut slope, at) = ([zero; 3], (from.position, &self.responses[..]));
            self.model.add_slope((mover.user, 0), at, &self.by_antenna, &mut self.by_path, &mut slope);
            let height = (level * from.gain) - from.harm - self.mean_margin;
            expected_step(mover.antenna, from.position, (slope, height), pool.gap_moments)
        });
        self.visit(mover, link, top)
    }

    /// The better of `best` and the place last visited, in each lane.
    fn keep_better(&mut self, best: Proposal<V>, last: Proposal<V>) -> Proposal<V> {
        kernel!(best.score, {
            let pairs = [(&mut self.best.channel, &self.last.channel), (&mut self.best.nearest, &self.last.nearest)];
            for (kept, new) in pairs {
                for (kept, new) in kept.iter_mut().zip(new) {
                    kept.re = last.score.if_less(best.score, new.re, kept.re);
                    kept.im = last.score.if_less(best.score, new.im, kept.im);
                }
            }
            best.or(last)
        })
    }
}

/// Newton's step on a margin that has this `slope` by the radian and this `height` above its mean, with the curvature
/// that is expected of it.
#[inline(always)]
pub fn expected_step<V: Lanes>(
    antenna: &Antenna,
    position: [V; 3],
    (slope, height): ([V; 3], V),
    gap_moments: [f64; 6],
) -> [V; 3] {
    let (zero, region) = (height.splat(0.0), &antenna.region);
    // On a sinusoid, height² + (slope/δ)² is the square of the amplitude. Counting some of the slope as height keeps the
    // step short low on a hill.
    let mut amplitude = height.max(zero) * height.max(zero);
    for axis in (0..3).filter(|&axis| region.min[axis] < region.max[axis]) {
        let share = SLOPE_SHARE / gap_moments[axis].max(1e-6);
        amplitude = amplitude.plus(slope[axis] * slope[axis], zero.splat(share));
    }
    let (amplitude, mut curvature) = (amplitude.sqrt(), [zero; 6]);
    for (curvature, moment) in curvature.iter_mut().zip(gap_moments) {
        *curvature = amplitude * zero.splat(moment * STIFFNESS);
    }
    newton_step(antenna, position, slope, curvature)
}
