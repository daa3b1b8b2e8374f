//! Starting from earlier measurements, once a few fresh ones have shown that they still hold.

use num_complex::Complex64;

use super::evidence::Evidence;
use super::repeats::Agreement;
use crate::channel::{Point, Region};
use crate::estimate::{MIN_POINTS, Measurement};

/// The earlier measurements hold once so many places repeat, and fail once so many more differ than repeat. A passer-by
/// spoils fewer.
const DECIDING_PLACES: usize = 3;
/// A poor model takes much for noise that is none. No more than this share of the power then excuses a difference.
const MOST_NOISE: f64 = 0.03;

/// The `most` newest of `earlier` that can be used for a user in `region_m`. Too few to fit a model are of no use.
pub fn usable(user: &Evidence, mut earlier: Vec<Measurement>, region_m: &Region, most: usize) -> Vec<Measurement> {
    earlier.retain(|measured| user.is_same_place(region_m.clamp(measured.position_m), measured.position_m));
    earlier.drain(..earlier.len().saturating_sub(most));
    let is_new = |&index: &usize| {
        !earlier[..index].iter().any(|other| user.is_same_place(other.position_m, earlier[index].position_m))
    };
    if (0..earlier.len()).filter(is_new).count() < MIN_POINTS { Vec::new() } else { earlier }
}

/// The recalled place to measure next: the farthest from those that have been, so that all parts of the field are tried.
pub fn next_place_m(user: &Evidence) -> Option<Point> {
    let clearance_m =
        |place_m: &Point| user.fresh().iter().map(|at| (at.position_m - place_m).norm()).fold(f64::INFINITY, f64::min);
    let places_m = user.used().take_while(|&index| index < user.recalled).map(|index| user.all()[index].position_m);
    places_m.max_by(|a, b| clearance_m(a).total_cmp(&clearance_m(b)))
}

/// Each fresh measurement with the newest recalled one of its place, and whether they agree.
fn revisits(user: &Evidence) -> Vec<(usize, usize, bool)> {
    let fitted = user.estimate().map_or(0.0, |model| model.noise_variance);
    let noise = if user.predictive().is_some() { fitted } else { fitted.min(MOST_NOISE * user.mean_power()) };
    let revisit = |later: usize| {
        let of_place = user.repeats.iter().filter(|repeat| repeat.later == later && repeat.earlier < user.recalled);
        let earlier = of_place.map(|repeat| repeat.earlier).max()?;
        let difference = user.difference(&user.all()[earlier], &user.all()[later]);
        Some((earlier, later, user.judge(&difference, noise) == Agreement::Same))
    };
    (user.recalled..user.all().len()).filter_map(revisit).collect()
}

/// Whether a user's recalled measurements hold. None while that is open and the survey `may_go_on`.
pub fn holds(user: &Evidence, may_go_on: bool) -> Option<bool> {
    let revisits = revisits(user);
    let same = revisits.iter().filter(|(.., is_same)| *is_same).count();
    let differing = revisits.len() - same;
    if same >= DECIDING_PLACES || differing >= same + DECIDING_PLACES {
        Some(same >= DECIDING_PLACES)
    } else if may_go_on && user.fresh().len() < 3 * DECIDING_PLACES {
        None
    } else {
        Some(same > 0 && differing == 0)
    }
}

/// Turns the recalled measurements to today's phase and timing, which a radio loses when it restarts.
pub fn adopt(user: &mut Evidence) {
    let (revisits, recalled) = (revisits(user), user.recalled);
    user.rewrite(|all| {
        for column in 0..all[0].h.ncols() {
            let agreeing = revisits.iter().filter(|(.., is_same)| *is_same);
            let overlap = |&(earlier, later, _): &(usize, usize, bool)| {
                all[earlier].h.column(column).dotc(&all[later].h.column(column))
            };
            let turn = Complex64::cis(agreeing.map(overlap).sum::<Complex64>().arg());
            all[..recalled].iter_mut().for_each(|measured| measured.h.column_mut(column).apply(|value| *value *= turn));
        }
        (recalled, 0)
    });
}

pub fn discard(user: &mut Evidence) {
    let recalled = user.recalled;
    user.rewrite(|all| {
        all.drain(..recalled);
        (0, 0)
    });
}
