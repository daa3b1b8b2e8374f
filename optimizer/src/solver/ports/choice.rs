//! The search for the best combination of one spot for each user.
//!
//! A user's channel does not depend on where the others stand. So every combination is a placement whose channels are
//! known, although the antennas never stood there together. `screen` proposes moves, and a plan on exact channels
//! judges each.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::band::{offsets_hz, with_subbands};
use super::cell::reach_m;
use super::screen::{Screen, Standing};
use super::spot::{Source, Spot};
use crate::channel::{Paths, Point, Scene, Uncertainty};
use crate::kernels::algebra::Matrix;
use crate::solver::budget::WorkBudget;
use crate::solver::plan::serve_at;
use crate::solver::problem::{PER_DB, Problem};
use crate::solver::settings::{Admission, Settings};
use crate::solver::solution::{Solution, merit};

/// The most subbands on which a combination is judged, and on which spots are screened.
pub const JUDGED_SUBBANDS: usize = 32;
const SCREENED_SUBBANDS: usize = 16;
/// A descent ends after so many moves of each user at the latest.
const MOST_SWEEPS: usize = 8;
/// How many of a user's spots are judged, of those that the screen puts no further than so many nepers behind its own:
/// in a quick descent, and in a careful one.
const QUICK: (usize, f64) = (2, 0.0);
const CAREFUL: (usize, f64) = (6, 0.1);
/// The work of looking for a better valley at effort 1, in the units of the budget: some tens of milliseconds.
const EXPLORING_WORK: f64 = 5e7;
/// The work of making a plan or a screen, for each user and subband, beside the arithmetic that grows with the cell.
const OVERHEAD_WORK: usize = 1000;

/// How good a placement is. The default serves nobody.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Score {
    /// The [`merit`] of the users admitted.
    priorities: Vec<i32>,
    /// [`Solution::cost_db`], with that of any travel.
    pub cost_db: f64,
}

impl Score {
    pub fn of(scene: &Scene, solution: &Solution) -> Score {
        Score { priorities: merit(scene, solution.admitted()), cost_db: solution.cost_db() }
    }

    /// Whether this admits more users than `other`, or as many at a cost that is lower by over `margin_db`.
    pub fn beats(&self, other: &Score, margin_db: f64) -> bool {
        (&self.priorities, other.cost_db - margin_db) > (&other.priorities, self.cost_db)
    }
}

/// One spot for each user, judged.
#[derive(Debug)]
pub struct Combination {
    /// Which of its spots each has.
    pub picks: Vec<usize>,
    pub score: Score,
    standings: Vec<Standing>,
}

/// One user's spots.
struct Options {
    spots: Vec<Spot>,
    /// For each subband of the screen, a column for each spot, over the noise's amplitude.
    channels: Vec<Matrix>,
    /// The wavelengths of travel to each.
    travel: Vec<f64>,
    /// The paths that stand for those that have been judged.
    paths: BTreeMap<usize, Arc<Paths>>,
}

pub struct Choice<'a> {
    problem: Rc<Problem>,
    /// The scene that judges, with exact channels and perhaps fewer subbands.
    scene: Scene,
    /// Placements that serve only some users must still be told apart.
    lenient: Settings,
    users: Vec<Options>,
    judged: BTreeMap<Vec<usize>, Rc<Combination>>,
    /// The combinations from which a quick descent has found no way down.
    valleys: BTreeSet<Vec<usize>>,
    pub(super) budget: WorkBudget<'a>,
}

impl<'a> Choice<'a> {
    /// Among `spots`, of which each user has at least one. Travel counts if the slides stand at `stood_m`.
    pub(super) fn new(
        problem: &Problem,
        settings: &Settings,
        (spots, stood_m): (Vec<Vec<Spot>>, Option<&[Point]>),
        budget: WorkBudget<'a>,
    ) -> Self {
        let scene = with_subbands(problem);
        let screened_hz = offsets_hz(&scene, SCREENED_SUBBANDS);
        let options = |(user, spots): (usize, Vec<Spot>)| {
            let mut channels = vec![Matrix::zeros(scene.antennas(), spots.len()); screened_hz.len()];
            for (index, spot) in spots.iter().enumerate() {
                let bid = spot.bid(problem, user, &screened_hz).unscale(scene.noise_w.sqrt());
                channels.iter_mut().zip(bid.column_iter()).for_each(|(all, own)| all.set_column(index, &own));
            }
            let travel = |spot: &Spot| match stood_m.map(|stood_m| spot.position_m.metric_distance(&stood_m[user])) {
                Some(metres) if spot.is_on_model() || metres > reach_m(&scene) => metres / scene.wavelength_m,
                _ => 0.0,
            };
            Options { travel: spots.iter().map(travel).collect(), spots, channels, paths: BTreeMap::new() }
        };
        let users = spots.into_iter().enumerate().map(options).collect();
        let subbands = scene.subbands.map(|count| count.min(JUDGED_SUBBANDS));
        Choice {
            problem: Rc::new(problem.clone()),
            scene: Scene { subbands, outage: None, ..scene },
            lenient: Settings { admission: Admission::AsMany, ..settings.clone() },
            users,
            judged: BTreeMap::new(),
            valleys: BTreeSet::new(),
            budget,
        }
    }

    /// Among all ports, whatever the regions, so that a pick is the index of a port. A user with none stays on its
    /// model, at the lowest corner of its region. Only the interrupt ends it early.
    pub fn of_ports(problem: &Problem, settings: &Settings, interrupt: &'a AtomicBool) -> Self {
        let port = |(port, &position_m): (usize, &Point)| Spot { position_m, source: Source::Port(port) };
        let spots = |user: usize| match problem.ports(user) {
            Some(ports) => ports.positions_m().iter().enumerate().map(port).collect(),
            None => vec![Spot::on_model(problem.scene().users[user].region_m.min)],
        };
        let spots = (0..problem.scene().users.len()).map(spots).collect();
        Choice::new(problem, settings, (spots, None), WorkBudget::new(settings, interrupt).without_deadline())
    }

    /// The work done so far, in the units of the budget.
    pub fn spent(&self) -> f64 {
        self.budget.spent()
    }

    pub(super) fn spots(&self, combination: &Combination) -> Vec<Spot> {
        self.users.iter().zip(&combination.picks).map(|(user, &pick)| user.spots[pick]).collect()
    }

    /// Every combination that has been judged, the best first.
    pub(super) fn ranking(&self) -> Vec<Rc<Combination>> {
        let mut all: Vec<_> = self.judged.values().cloned().collect();
        all.sort_by(|a, b| {
            b.score.priorities.cmp(&a.score.priorities).then(a.score.cost_db.total_cmp(&b.score.cost_db))
        });
        all
    }

    pub fn judge(&mut self, picks: Vec<usize>) -> Rc<Combination> {
        if let Some(known) = self.judged.get(&picks) {
            return known.clone();
        }
        let (mut scene, offsets_hz) = (self.scene.clone(), offsets_hz(&self.scene, usize::MAX));
        let (mut positions_m, mut travel) = (Vec::new(), 0.0);
        for (user, (options, &pick)) in self.users.iter_mut().zip(&picks).enumerate() {
            let spot = options.spots[pick];
            let paths = || Arc::new(spot.paths(&self.scene, spot.bid(&self.problem, user, &offsets_hz)));
            scene.users[user].paths = options.paths.entry(pick).or_insert_with(paths).clone();
            positions_m.push(spot.position_m);
            travel += options.travel[pick];
        }
        // A plan that the clock cut short would be a wrong score.
        let exact = picks.iter().map(|_| Uncertainty::default());
        let (never, problem) =
            (AtomicBool::new(false), self.problem.without_ports().with_scene(scene).with_uncertainties(exact));
        let mut budget = WorkBudget::new(&self.lenient, &never).without_deadline();
        let (mut score, mut standings) = (Score::default(), vec![(0.0, 0.0); picks.len()]);
        if let Ok(solution) = serve_at(&problem, &self.lenient, &positions_m, &mut budget) {
            score = Score::of(&self.scene, &solution);
            solution.served.iter().for_each(|served| standings[served.user] = (served.power_w, served.rate_bps_hz));
        }
        if travel > 0.0 {
            score.cost_db += self.lenient.min_saving_db + self.lenient.travel_db_per_wavelength * travel;
        }
        self.budget.spend(budget.spent() + (OVERHEAD_WORK * picks.len() * offsets_hz.len()) as f64);
        let combination = Rc::new(Combination { picks: picks.clone(), score, standings });
        self.judged.insert(picks, combination.clone());
        combination
    }

    /// Gives each user in turn its best spot beside the others, once.
    pub(super) fn sweep(&mut self, from: Rc<Combination>) -> Rc<Combination> {
        self.descend_with(from, None, (CAREFUL, 1))
    }

    /// Does so until no user's own move helps.
    pub fn descend(&mut self, from: Rc<Combination>) -> Rc<Combination> {
        self.descend_with(from, None, (CAREFUL, MOST_SWEEPS))
    }

    /// Descends, and then looks for lower valleys: it holds each user at each of its other spots, the most promising
    /// first, while the others settle around it.
    pub(super) fn explore(&mut self, from: Rc<Combination>) -> Rc<Combination> {
        let (mut best, movers) = (self.descend(from), self.movers(None));
        let most_work = self.budget.spent() + EXPLORING_WORK * self.lenient.effort;
        let problem = self.problem.clone();
        'anew: while movers.len() > 1 {
            let screen = self.screen(&problem, &best);
            let orders: Vec<_> = movers.iter().map(|&user| self.rivals(&screen, &best, user)).collect();
            for rank in 0..orders.iter().map(Vec::len).max().unwrap_or(0) {
                for (&user, order) in movers.iter().zip(&orders).filter(|(_, order)| rank < order.len()) {
                    if self.budget.spent() > most_work || self.budget.ending().is_some() {
                        break 'anew;
                    }
                    let held = self.moved(&best, user, order[rank].0);
                    let settled = self.descend_with(held, Some(user), (QUICK, MOST_SWEEPS));
                    let found = self.descend_with(settled, None, (QUICK, MOST_SWEEPS));
                    if found.score.beats(&best.score, 0.0) {
                        best = self.descend(found);
                        continue 'anew;
                    }
                }
            }
            break;
        }
        best
    }

    fn movers(&self, held: Option<usize>) -> Vec<usize> {
        (0..self.users.len()).filter(|&user| self.users[user].spots.len() > 1 && Some(user) != held).collect()
    }

    fn moved(&mut self, from: &Combination, user: usize, pick: usize) -> Rc<Combination> {
        let mut picks = from.picks.clone();
        picks[user] = pick;
        self.judge(picks)
    }

    fn descend_with(
        &mut self,
        mut best: Rc<Combination>,
        held: Option<usize>,
        ((tries, slack), sweeps): ((usize, f64), usize),
    ) -> Rc<Combination> {
        let (movers, problem, is_quick) = (self.movers(held), self.problem.clone(), (tries, slack) == QUICK);
        let (mut screen, mut unmoved) = (None, 0);
        for &user in movers.iter().cycle().take(sweeps * movers.len()) {
            if self.budget.ending().is_some() || (is_quick && self.valleys.contains(&best.picks)) {
                break;
            }
            let (from, prices) = (best.clone(), screen.get_or_insert_with(|| self.screen(&problem, &best)));
            // The screen cannot tell what would let a user be served.
            let slack = if from.standings[user].0 > 0.0 { slack } else { f64::INFINITY };
            for (pick, _) in self.rivals(prices, &from, user).into_iter().take(tries).filter(|rival| rival.1 < slack) {
                let trial = self.moved(&from, user, pick);
                best = if trial.score.beats(&best.score, 0.0) { trial } else { best };
            }
            unmoved += 1;
            if best.picks != from.picks {
                (screen, unmoved) = (None, 1);
            } else if unmoved >= movers.len() {
                self.valleys.extend(held.is_none().then(|| best.picks.clone()));
                break;
            }
        }
        best
    }

    fn screen<'p>(&mut self, problem: &'p Problem, at: &Combination) -> Screen<'p> {
        let (antennas, users, subbands) = (self.scene.antennas(), self.users.len(), self.users[0].channels.len());
        let entry = |subband: usize, row: usize, user: usize| self.users[user].channels[subband][(row, at.picks[user])];
        let channels = |subband: usize| Matrix::from_fn(antennas, users, |row, user| entry(subband, row, user));
        let screen = Screen::new(problem, (0..subbands).map(channels).collect(), &at.standings);
        self.budget.spend((subbands * users * (OVERHEAD_WORK + users * (antennas + users))) as f64);
        screen
    }

    /// The other spots of `user`, the cheapest first, each with what the screen expects it to cost more than its own.
    fn rivals(&mut self, screen: &Screen, at: &Combination, user: usize) -> Vec<(usize, f64)> {
        let (options, own) = (&self.users[user], at.picks[user]);
        let mut costs = screen.costs(user, &options.channels);
        let per_wavelength = PER_DB * self.lenient.travel_db_per_wavelength;
        costs.iter_mut().zip(&options.travel).for_each(|(cost, travel)| *cost += per_wavelength * travel);
        let mut rivals: Vec<usize> = (0..costs.len()).filter(|&pick| pick != own).collect();
        rivals.sort_by(|&a, &b| costs[a].total_cmp(&costs[b]));
        let (antennas, users) = (self.scene.antennas(), self.users.len());
        self.budget.spend((options.channels.len() * (OVERHEAD_WORK + costs.len() * users * (antennas + users))) as f64);
        rivals.into_iter().map(|pick| (pick, costs[pick] - costs[own])).collect()
    }
}
