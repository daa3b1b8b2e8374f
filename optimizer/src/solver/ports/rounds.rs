//! One solve with ports. The users on their models are placed around those at ports, and then each user chooses among
//! its ports and the place that its model proposed, in turns.

use std::rc::Rc;

use super::cell::Cell;
use super::choice::{Choice, Combination, JUDGED_SUBBANDS, Score};
use super::gains::apart;
use super::spot::{Source, Spot};
use crate::channel::Point;
use crate::kernels::Threads;
use crate::solver::budget::WorkBudget;
use crate::solver::failure::SolveError;
use crate::solver::options::{SolveOptions, Start};
use crate::solver::plan::{place, serve_at};
use crate::solver::problem::Problem;
use crate::solver::settings::{Admission, Algorithm, Settings};
use crate::solver::solution::{Ending, Reason, Solution, Unserved};

/// Few users change their ports after so many turns.
const ROUNDS: usize = 3;
/// The choice knows no error and few subbands. Where that matters, so many of its best combinations get a full plan.
const FINALISTS: usize = 4;
/// The share of the work that one search on the models may take.
const PLACING_SHARE: f64 = 0.5;

/// As [`place`] or [`serve_at`], for a problem with ports.
pub fn solve(
    problem: &Problem,
    (settings, threads): (&Settings, &Threads),
    options: SolveOptions,
    budget: WorkBudget,
) -> Result<Solution, SolveError> {
    if let Some(apart) = apart(problem) {
        let mut solution = solve(&apart, (settings, threads), options, budget)?;
        solution.served.iter_mut().for_each(|served| (served.combiner, served.combiners) = Default::default());
        return Ok(solution);
    }
    let cell = &Cell::new(problem);
    if let Start::Fixed(at_m) = options.start {
        let spots: Vec<Spot> = at_m.iter().enumerate().map(|(user, &at_m)| cell.spot_at(user, at_m)).collect();
        return serve(cell, settings, &spots, budget.without_deadline());
    } else if cell.needs_no_ports() {
        return place(&problem.without_ports(problem.scene().clone()), (settings, threads), options, budget);
    }
    use Algorithm::{AsMmse, AsZf, FixedMmse, FixedZf, McpMmse, McpZf};
    let stood_m = match options.start {
        _ if matches!(settings.algorithm, FixedMmse | FixedZf | McpMmse | McpZf | AsMmse | AsZf) => None,
        Start::From(stood_m) | Start::Tracking(stood_m) => {
            let stood = |user: usize| stood_m.get(user).filter(|at| at.sum().is_finite()).copied().unwrap_or_default();
            Some((0..cell.offers.len()).map(stood).collect())
        }
        _ => None,
    };
    let start = |user: usize| cell.nearest_spot(user, stood_m.as_ref().map_or(Point::zeros(), |at: &Vec<_>| at[user]));
    let spots: Vec<Spot> = (0..cell.offers.len()).map(start).collect();
    let lenient = Settings { admission: Admission::AsMany, ..settings.clone() };
    let proposals = vec![None; spots.len()];
    let mut rounds = Rounds { cell, lenient, threads, options, stood_m, budget, proposals, placed: None };
    match settings.algorithm {
        FixedMmse | FixedZf => serve(cell, settings, &rounds.propose(spots), budget),
        McpMmse | McpZf => {
            let spots = rounds.place(spots)?.into_iter().enumerate();
            let strongest = |(user, own)| cell.strongest(user, cell.offers[user].ports.iter().copied().chain([own]));
            serve(cell, settings, &spots.filter_map(strongest).collect::<Vec<_>>(), budget)
        }
        _ => {
            let finalists = rounds.run(spots)?;
            rounds.conclude(settings, &finalists)
        }
    }
}

/// The plan with each user at its spot.
fn serve(cell: &Cell, settings: &Settings, spots: &[Spot], mut budget: WorkBudget) -> Result<Solution, SolveError> {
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

struct Rounds<'a, 'b> {
    cell: &'a Cell,
    lenient: Settings,
    threads: &'a Threads,
    options: SolveOptions<'b>,
    /// Where the slides stand, if travel counts.
    stood_m: Option<Vec<Point>>,
    budget: WorkBudget<'a>,
    /// Where each user's model last put it.
    proposals: Vec<Option<Spot>>,
    /// The last search on the models, with its spots.
    placed: Option<(Vec<Spot>, Solution)>,
}

impl<'a> Rounds<'a, '_> {
    /// The combinations that deserve a full plan, the best first.
    fn run(&mut self, mut spots: Vec<Spot>) -> Result<Vec<Vec<Spot>>, SolveError> {
        if self.stood_m.is_none() && self.has_free_user(&spots) {
            spots = self.ports_first(spots);
        }
        let mut best: Option<(Score, Vec<Vec<Spot>>)> = None;
        for _ in 0..ROUNDS {
            spots = self.place(spots)?;
            let (score, finalists) = self.choose(&spots);
            let is_settled = finalists[0] == spots || !self.has_free_user(&finalists[0]);
            spots.clone_from(&finalists[0]);
            best = best.filter(|best| !score.beats(&best.0, 0.0)).or(Some((score, finalists)));
            if is_settled || self.budget.ending().is_some() {
                break;
            }
        }
        Ok(best.map_or(vec![spots], |best| best.1))
    }

    fn is_free(&self, user: usize, spot: &Spot) -> bool {
        let region_m = self.cell.problem.scene().users[user].region_m;
        spot.is_on_model() && region_m.min != region_m.max
    }

    fn has_free_user(&self, spots: &[Spot]) -> bool {
        spots.iter().enumerate().any(|(user, spot)| self.is_free(user, spot))
    }

    /// Chooses for the users that have only ports as if the free ones were not there: those can make way.
    fn ports_first(&mut self, spots: Vec<Spot>) -> Vec<Spot> {
        let options = |(user, spot): (usize, &Spot)| match spot.source {
            Source::Port(_) => self.cell.offers[user].ports.clone(),
            _ if self.is_free(user, spot) => vec![Spot { source: Source::Unknown, ..*spot }],
            _ => vec![*spot],
        };
        let options: Vec<Vec<Spot>> = spots.iter().enumerate().map(options).collect();
        let picks = picks_of(&options, &spots);
        let mut choice = Choice::new(&self.cell.problem, &self.lenient, (options, None), self.budget);
        let start = choice.judge(picks);
        let found = choice.descend(start);
        self.budget = choice.budget;
        choice
            .spots(&found)
            .into_iter()
            .zip(spots)
            .map(|(new, old)| if old.is_on_model() { old } else { new })
            .collect()
    }

    /// Moves the users on their models to where the algorithm puts them, beside the others.
    fn place(&mut self, mut spots: Vec<Spot>) -> Result<Vec<Spot>, SolveError> {
        if !self.has_free_user(&spots) {
            return Ok(self.propose(spots));
        }
        let (problem, means) = (self.cell.pinned(&spots), (&self.lenient, self.threads));
        let options = SolveOptions { observer: self.options.observer.take(), ..self.options };
        match self.budget.lend(PLACING_SHARE, |budget| place(&problem, means, options, *budget)) {
            Ok(solution) => {
                solution.served.iter().for_each(|served| spots[served.user].position_m = served.position_m);
                let proposed = self.propose(spots.clone());
                // A user that has landed on a port has that port's rate, and not its model's.
                let holds = spots.iter().zip(&proposed).all(|(was, is)| was.is_on_model() == is.is_on_model());
                self.placed = Some((if holds { proposed.clone() } else { Vec::new() }, solution));
                Ok(proposed)
            }
            Err(SolveError::Infeasible(_)) => Ok(self.propose(spots)),
            Err(error) => Err(error),
        }
    }

    /// Gives the spots on models the credit that they deserve, and remembers them.
    fn propose(&mut self, mut spots: Vec<Spot>) -> Vec<Spot> {
        for (user, spot) in spots.iter_mut().enumerate().filter(|(_, spot)| spot.is_on_model()) {
            let known = self.cell.spot_at(user, spot.position_m);
            *spot =
                self.cell.offers[user].ports.iter().copied().find(|port| port.source == known.source).unwrap_or(known);
            self.proposals[user] = Some(*spot);
        }
        spots
    }

    /// The algorithm's choice from `spots` on: its score, and the finalists.
    fn choose(&mut self, spots: &[Spot]) -> (Score, Vec<Vec<Spot>>) {
        let options = |(user, own): (usize, &Spot)| {
            let mut options = self.cell.offers[user].ports.clone();
            for spot in self.proposals[user].into_iter().chain([*own]) {
                options.extend(Some(spot).filter(|spot| !options.contains(spot)));
            }
            options
        };
        let options: Vec<Vec<Spot>> = spots.iter().enumerate().map(options).collect();
        let strongest = |(user, own): (usize, &Spot)| {
            self.cell.strongest(user, self.cell.offers[user].ports.iter().copied()).unwrap_or(*own)
        };
        let strongest: Vec<Spot> = spots.iter().enumerate().map(strongest).collect();
        let (here, strongest) = (picks_of(&options, spots), picks_of(&options, &strongest));
        let mut choice =
            Choice::new(&self.cell.problem, &self.lenient, (options, self.stood_m.as_deref()), self.budget);
        let here = choice.judge(here);
        let is_selection = matches!(self.lenient.algorithm, Algorithm::AsMmse | Algorithm::AsZf);
        let mut best = if is_selection { choice.sweep(here) } else { choice.descend(here) };
        // Models that were placed to suit each other are given up more easily all together than one by one.
        let mut on_ports = None;
        if self.lenient.algorithm == Algorithm::Global || spots.iter().any(Spot::is_on_model) && !is_selection {
            let start = on_ports.insert(choice.judge(strongest)).clone();
            let found = choice.descend(start);
            best = if found.score.beats(&best.score, 0.0) { found } else { best };
        }
        if self.lenient.algorithm == Algorithm::Global {
            best = choice.explore(best);
        }
        self.budget = choice.budget;
        (best.score.clone(), self.finalists(&choice, &best, on_ports))
    }

    /// `best`, and where the choice has left something out of account, the next best and the best that uses no model.
    fn finalists(&self, choice: &Choice, best: &Combination, on_ports: Option<Rc<Combination>>) -> Vec<Vec<Spot>> {
        let mut finalists = vec![choice.spots(best)];
        let pinned = self.cell.pinned(&finalists[0]);
        if pinned.has_error() || pinned.scene().subbands.is_some_and(|count| count > JUDGED_SUBBANDS) {
            let ranking = choice.ranking();
            let is_like =
                |other: &Combination, one: &Combination| same_sources(&choice.spots(other), &choice.spots(one));
            let next = ranking.iter().filter(|other| other.picks != best.picks && is_like(other, best));
            let on_ports = on_ports.filter(|on_ports| !is_like(on_ports, best));
            let measured = on_ports.and_then(|on_ports| ranking.iter().find(|other| is_like(other, &on_ports)));
            finalists.extend(next.take(FINALISTS - 1).chain(measured).map(|other| choice.spots(other)));
        }
        finalists
    }

    /// The best full plan of the `finalists`. One that follows other models than the first wins only by serving more.
    fn conclude(&self, settings: &Settings, finalists: &[Vec<Spot>]) -> Result<Solution, SolveError> {
        let scene = self.cell.problem.scene();
        let plan = |spots: &Vec<Spot>, settings: &Settings| match &self.placed {
            Some((placed, solution)) if placed == spots && solution.unserved.is_empty() => Ok(solution.clone()),
            _ => serve(self.cell, settings, spots, self.budget.without_deadline()),
        };
        let is_judged_well = scene.outage.is_none() && scene.subbands.is_none_or(|count| count <= JUDGED_SUBBANDS);
        let score =
            |outcome: &Result<Solution, _>| outcome.as_ref().map(|plan| Score::of(scene, plan)).unwrap_or_default();
        let (mut spots, mut best) = (&finalists[0], plan(&finalists[0], &self.lenient));
        for other in &finalists[1..] {
            let is_whole = best.as_ref().is_ok_and(|best| best.admitted().count() == spots.len());
            if (is_whole && is_judged_well) || self.budget.ending().is_some() {
                break;
            }
            // With travel, the choice's order stands.
            let may_be_cheaper = same_sources(other, spots) && self.stood_m.is_none();
            let outcome = plan(other, &self.lenient);
            if score(&outcome).beats(&score(&best), if may_be_cheaper { 0.0 } else { f64::INFINITY }) {
                (spots, best) = (other, outcome);
            }
        }
        if settings.admission != self.lenient.admission {
            best = plan(spots, settings);
        }
        let (ended, iterations) =
            self.placed.as_ref().map_or_else(Default::default, |(_, at)| (at.ended, at.iterations));
        let searched =
            if matches!(settings.algorithm, Algorithm::AsMmse | Algorithm::AsZf) { ended } else { Ending::Converged };
        let ended = self.budget.ending().unwrap_or(searched).max(ended);
        best.map(|solution| Solution { ended: ended.max(solution.ended), iterations, ..solution })
    }
}

/// Where each of `spots` is among its user's `options`, or else 0.
fn picks_of(options: &[Vec<Spot>], spots: &[Spot]) -> Vec<usize> {
    options
        .iter()
        .zip(spots)
        .map(|(options, spot)| options.iter().position(|option| option == spot).unwrap_or(0))
        .collect()
}

/// Whether the same users are on their models in both.
fn same_sources(a: &[Spot], b: &[Spot]) -> bool {
    a.iter().map(Spot::is_on_model).eq(b.iter().map(Spot::is_on_model))
}
