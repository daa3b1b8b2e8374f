//! From chosen spots to the plan that is reported, with every error and every subband.

use std::rc::Rc;

use super::cell::Cell;
use super::choice::{Choice, Combination, JUDGED_SUBBANDS, Score};
use super::spot::{Source, Spot};
use crate::channel::Point;
use crate::solver::budget::WorkBudget;
use crate::solver::failure::SolveError;
use crate::solver::plan::serve_at;
use crate::solver::settings::{Admission, Settings};
use crate::solver::solution::{Reason, Solution, Unserved};

/// A choice knows no error and few subbands. Where that matters, so many of its best combinations get a full plan.
const FINALISTS: usize = 4;

/// The plan with each user at its spot.
pub fn serve(cell: &Cell, settings: &Settings, spots: &[Spot], mut budget: WorkBudget) -> Result<Solution, SolveError> {
    let positions_m: Vec<Point> = spots.iter().map(|spot| spot.position_m).collect();
    explained(serve_at(&cell.pinned(spots), settings, &positions_m, &mut budget), spots)
}

/// A plan sees no gain where nothing is known. This gives such users their true reason.
fn explained(mut outcome: Result<Solution, SolveError>, spots: &[Spot]) -> Result<Solution, SolveError> {
    let explain = |all: &mut Vec<Unserved>| {
        let unknown = all.iter_mut().filter(|unserved| spots[unserved.user].source == Source::Unknown);
        unknown.for_each(|unserved| unserved.reason = Reason::NoPort);
        all.first().map(ToString::to_string).unwrap_or_default()
    };
    match &mut outcome {
        Ok(solution) => drop(explain(&mut solution.unserved)),
        Err(SolveError::Infeasible(refusal)) => {
            let first = explain(&mut refusal.unserved);
            if let Some(summary) = refusal.cause.strip_suffix(&Reason::NoGain.to_string()) {
                refusal.cause = format!("{summary}{first}");
            }
        }
        Err(_) => {}
    }
    outcome
}

/// `best`, and where the choice has left something out of account, the next best and the best that is like `on_ports`.
pub fn finalists(
    cell: &Cell,
    choice: &Choice,
    best: &Combination,
    on_ports: Option<Rc<Combination>>,
) -> Vec<Vec<Spot>> {
    let mut finalists = vec![choice.spots(best)];
    if cell.problem.has_error() || cell.problem.scene().subbands.is_some_and(|count| count > JUDGED_SUBBANDS) {
        let ranking = choice.ranking();
        let is_like = |other: &Combination, one: &Combination| same_sources(&choice.spots(other), &choice.spots(one));
        let next = ranking.iter().filter(|other| other.picks != best.picks && is_like(other, best));
        let on_ports = on_ports.filter(|on_ports| !is_like(on_ports, best));
        let measured = on_ports.and_then(|on_ports| ranking.iter().find(|other| is_like(other, &on_ports)));
        finalists.extend(next.take(FINALISTS - 1).chain(measured).map(|other| choice.spots(other)));
    }
    finalists
}

/// The best full plan of the `finalists`, of which those that were `placed` have theirs. A full plan knows nothing of
/// travel or of a model's credit, so where those differ a later finalist wins only by serving more.
pub fn conclude(
    cell: &Cell,
    settings: &Settings,
    (finalists, is_tracking): (&[Vec<Spot>], bool),
    placed: &[(Vec<Spot>, Solution)],
    budget: WorkBudget,
) -> Result<Solution, SolveError> {
    let (scene, lenient) = (cell.problem.scene(), &Settings { admission: Admission::AsMany, ..settings.clone() });
    let is_whole = |plan: &Solution| plan.admitted().count() == scene.users.len();
    let plan =
        |spots: &Vec<Spot>, settings: &Settings| match placed.iter().find(|(at, plan)| at == spots && is_whole(plan)) {
            Some((_, plan)) => Ok(plan.clone()),
            None => serve(cell, settings, spots, budget.without_deadline()),
        };
    let is_judged_well = scene.outage.is_none() && scene.subbands.is_none_or(|count| count <= JUDGED_SUBBANDS);
    let score = |outcome: &Result<Solution, _>| outcome.as_ref().map(|plan| Score::of(scene, plan)).unwrap_or_default();
    let (mut spots, mut best) = (&finalists[0], plan(&finalists[0], lenient));
    for other in &finalists[1..] {
        if (is_judged_well && best.as_ref().is_ok_and(is_whole)) || budget.ending().is_some() {
            break;
        }
        let margin_db = if same_sources(other, spots) && !is_tracking { 0.0 } else { f64::INFINITY };
        let outcome = plan(other, lenient);
        if score(&outcome).beats(&score(&best), margin_db) {
            (spots, best) = (other, outcome);
        }
    }
    if settings == lenient || best.as_ref().is_ok_and(is_whole) { best } else { plan(spots, settings) }
}

/// Whether the same users are on their models in both.
fn same_sources(a: &[Spot], b: &[Spot]) -> bool {
    a.iter().map(Spot::is_on_model).eq(b.iter().map(Spot::is_on_model))
}
