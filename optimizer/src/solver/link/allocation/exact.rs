//! The powers that are reported for a rate goal. They are under every bound, and meet every floor.

use pulp::Simd;

use super::allocator::Allocator;
use super::switching::best_choice;
use crate::kernels::algebra::Matrix;
use crate::kernels::{Double, Lanes, dispatched};
use crate::solver::link::downlink::Precoded;
use crate::solver::link::narrow::narrow_link;
use crate::solver::link::powers::{LinkModel, Powers};
use crate::solver::link::wide::wide_link;
use crate::solver::problem::{Goal, RateCost};

const MOST_STEPS: usize = 200;
/// A step that raises the cost is halved no more than so often.
const MOST_HALVINGS: usize = 6;
/// The sum rate is flat at its top, so powers that change by this leave about its square. Equal rates are not.
const SUM_SETTLED: f64 = 3e-4;
const EQUAL_SETTLED: f64 = 1e-7;
/// A user is switched off if its last step took away this share of its power, or it has no more than so many times the
/// faintest.
const FADING_STEP: f64 = 0.5;
const FAINT: f64 = 100.0;
/// Where rounding swamps the combiners, all powers are divided by this.
const RETREAT: f64 = 1e3;

/// The powers of a rate goal. A user that is switched off has none.
pub struct Allocation {
    pub powers: Powers,
    /// In nats.
    pub rates: Vec<f64>,
}

/// The best powers for `goal` on a matrix of channels for each subband, from `start` if one is given. In the downlink,
/// `units_w` are the watts in each user's unit. None if the powers that are found miss a floor.
pub fn highest_rates(
    (channels, units_w): (&[Matrix], Option<&[f64]>),
    goal: &RateCost,
    start: Option<Vec<f64>>,
    work: &mut f64,
) -> Option<Allocation> {
    let start = start.unwrap_or_else(|| match goal.goal {
        Goal::SumRate => best_choice(channels, goal, work),
        _ => goal.even_powers(),
    });
    let (mut found, mut is_off) = match channels {
        [narrow] => climb(&mut narrow_link(narrow), goal, start, work)?,
        _ => {
            dispatched!(climb_band(channels: &'a [Matrix], goal: &'a RateCost, start: Vec<f64>, work: &'a mut f64) -> Option<Top>)?
        }
    };
    if let Some(units_w) = units_w {
        // The dual uplink has given the precoders. At one frequency its SINRs take the same sum of powers here, so the
        // second climb has work to do only over a band, or where a user's own limit binds.
        let Powers { snr, combiners } = found.powers;
        let link = &mut Precoded::new(channels, combiners, units_w, work);
        let sinrs: Vec<f64> = found.rates.iter().map(|rate| rate.exp_m1()).collect();
        let start = link.powers_for(&sinrs, snr.clone(), work).unwrap_or(snr);
        (found, is_off) = climb(link, goal, start, work)?;
    }
    for user in (0..is_off.len()).filter(|&user| is_off[user]) {
        (found.powers.snr[user], found.rates[user]) = (0.0, 0.0);
    }
    let holds = found.rates.iter().zip(&goal.terms).all(|(rate, term)| *rate >= term.floor.exp().ln_1p());
    holds.then_some(found)
}

/// Where a climb has ended, and whether each user is on its way to being switched off there.
type Top = (Allocation, Vec<bool>);

fn climb_band<S: Simd>(simd: S, channels: &[Matrix], goal: &RateCost, start: Vec<f64>, work: &mut f64) -> Option<Top> {
    climb(&mut wide_link(simd, channels, work), goal, start, work)
}

fn climb(link: &mut impl LinkModel, goal: &RateCost, mut snr: Vec<f64>, work: &mut f64) -> Option<Top> {
    let (zero, mut goal) = (Double::zero(pulp::Scalar::new()), goal.clone());
    let (mut allocator, is_sum) = (Allocator::new(snr.len(), zero), goal.goal == Goal::SumRate);
    snr.iter_mut().enumerate().for_each(|(user, snr)| *snr = snr.max(goal.faintest(user)));
    goal.limit(&mut snr);
    // The sum rate's step is not sure to be uphill, so the best powers so far are kept with their cost.
    let (mut kept, mut halvings) = ((f64::INFINITY, snr.clone()), 0);
    for _ in 0..MOST_STEPS {
        let Some(response) = link.respond(&snr, work) else {
            snr.iter_mut().for_each(|snr| *snr /= RETREAT);
            continue;
        };
        allocator.response().copy_from(&response);
        let mut next: Vec<_> = snr.iter().map(|&snr| zero.splat(snr)).collect();
        let change = allocator.step(&goal, &mut next).get(0);
        if is_sum && allocator.cost.get(0) > kept.0 && halvings < MOST_HALVINGS {
            snr.iter_mut().zip(&kept.1).for_each(|(snr, kept)| *snr = (*snr * kept).sqrt());
            halvings += 1;
            continue;
        }
        let is_stuck = halvings == MOST_HALVINGS || change.is_infinite();
        (kept, halvings) = ((allocator.cost.get(0), snr), 0);
        snr = next.iter().map(|power| power.get(0)).collect();
        if is_stuck || change < if is_sum { SUM_SETTLED } else { EQUAL_SETTLED } {
            if !is_sum || goal.tighten(allocator.multipliers(0)) < goal.precision.margin {
                break;
            }
            kept.0 = f64::INFINITY;
        }
    }
    goal.limit(&mut snr);
    let rates = link.respond(&snr, work)?.rates;
    let is_off = |(user, step): (usize, &Double<_>)| {
        let is_fading = step.get(0) < -FADING_STEP || snr[user] < FAINT * goal.faintest(user);
        is_sum && is_fading && goal.terms[user].floor.is_infinite() && snr[user] < goal.terms[user].cap / 2.0
    };
    let is_off = allocator.steps().iter().enumerate().map(is_off).collect();
    Some((Allocation { powers: link.finish(snr)?, rates }, is_off))
}
