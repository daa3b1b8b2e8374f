//! The users on their models are placed around those at ports, and then each user chooses among
//! its ports and the place that its model proposed, in turns.

use super::cell::{Cell, Offer};
use super::choice::{Choice, Score};
use super::conclusion::finalists;
use super::spot::Spot;
use crate::channel::{Point, User};
use crate::kernels::Threads;
use crate::solver::budget::WorkBudget;
use crate::solver::failure::SolveError;
use crate::solver::options::SolveOptions;
use crate::solver::plan::place;
use crate::solver::search::steps::STRIDES;
use crate::solver::settings::{Admission, Algorithm, Settings};
use crate::solver::solution::Solution;

/// Few users change their ports after so many turns.
const ROUNDS: usize = 3;
/// Beside users that can move freely, `global` places them around so many choices of the others' ports.
const STARTS: usize = 3;
/// Those are chosen with up to so many places standing for each free user's region, and fewer where its channels at
/// them would take more sines and cosines than this.
const SAMPLES: usize = 256;
const SAMPLED_PHASES: usize = 1 << 17;
/// The share of the work that one search on the models may take.
const PLACING_SHARE: f64 = 0.5;

pub struct Rounds<'a, 'b> {
    cell: &'a Cell,
    lenient: Settings,
    threads: &'a Threads,
    options: SolveOptions<'b>,
    /// Where the slides stand, if travel counts.
    stood_m: Option<Vec<Point>>,
    pub budget: WorkBudget<'a>,
    /// Where each user's model last put it.
    proposals: Vec<Option<Spot>>,
    /// Each search on the models, with its spots if its plan holds for them.
    pub placed: Vec<(Vec<Spot>, Solution)>,
}

impl<'a, 'b> Rounds<'a, 'b> {
    pub fn new(
        cell: &'a Cell,
        (settings, threads): (&Settings, &'a Threads),
        (options, stood_m): (SolveOptions<'b>, Option<Vec<Point>>),
        budget: WorkBudget<'a>,
    ) -> Self {
        let lenient = Settings { admission: Admission::AsMany, ..settings.clone() };
        let proposals = vec![None; cell.offers.len()];
        Rounds { cell, lenient, threads, options, stood_m, budget, proposals, placed: Vec::new() }
    }

    /// The combinations that deserve a full plan, the best first.
    pub fn run(&mut self, spots: Vec<Spot>) -> Result<Vec<Vec<Spot>>, SolveError> {
        let has_choice = |(spot, offer): (&Spot, &Offer)| !spot.is_on_model() && offer.ports.len() > 1;
        let is_mixed = self.has_free_user(&spots) && spots.iter().zip(&self.cell.offers).any(has_choice);
        let is_global = self.lenient.algorithm == Algorithm::Global;
        let mut starts = if is_global && is_mixed { self.starts(&spots) } else { vec![spots.clone()] };
        let (mut best, mut tried) = (None::<(Score, Vec<Vec<Spot>>)>, Vec::new());
        for _ in 0..ROUNDS {
            for start in starts {
                let placed = self.place(start)?;
                let (score, finalists) = self.choose(&placed, is_global && !is_mixed);
                best = best.filter(|best| !score.beats(&best.0, 0.0)).or(Some((score, finalists)));
                tried.push(ports_of(&placed));
            }
            let is_new = |spots: &Vec<Spot>| !tried.contains(&ports_of(spots)) && self.has_free_user(spots);
            let next = best.as_ref().map(|best| best.1[0].clone()).filter(is_new);
            starts = Vec::from_iter(next.filter(|_| self.budget.ending().is_none()));
        }
        Ok(best.map_or(vec![spots], |best| best.1))
    }

    /// The most promising ports for the users that have no model. Free users that were placed around some ports make
    /// just those look best, so here they choose too, among samples of their regions.
    fn starts(&mut self, spots: &[Spot]) -> Vec<Vec<Spot>> {
        let scene = self.cell.problem.scene();
        let options = |(index, &own): (usize, &Spot)| {
            let User { paths, region_m, .. } = &scene.users[index];
            let phases = scene.antennas() * paths.departures.len() * scene.subbands.unwrap_or(1).isqrt();
            let count = if self.is_free(index, &own) { SAMPLES.min(SAMPLED_PHASES / phases.max(1)) } else { 0 };
            let sample = |sample: usize| {
                let shares = Point::from(STRIDES).map(|stride| (0.5 + stride * sample as f64).fract());
                Spot::on_model(region_m.min + (region_m.max - region_m.min).component_mul(&shares))
            };
            let ports = self.cell.offers[index].ports.iter().copied().filter(|port| !own.is_on_model() && *port != own);
            std::iter::once(own).chain(ports).chain((0..count).map(sample)).collect()
        };
        let options = spots.iter().enumerate().map(options).collect();
        let mut choice =
            Choice::new(&self.cell.problem, &self.lenient, (options, self.stood_m.as_deref()), self.budget);
        let here = choice.judge(vec![0; spots.len()]);
        choice.explore(here);
        self.budget = choice.budget;
        // Staying costs no travel.
        let mut starts = Vec::from_iter(self.stood_m.is_some().then(|| spots.to_vec()));
        for found in choice.ranking() {
            let own = |(new, old): (Spot, &Spot)| if old.is_on_model() { *old } else { new };
            let start: Vec<Spot> = choice.spots(&found).into_iter().zip(spots).map(own).collect();
            starts.extend(Some(start).filter(|start| starts.len() < STARTS && !starts.contains(start)));
        }
        starts
    }

    fn is_free(&self, user: usize, spot: &Spot) -> bool {
        let region_m = self.cell.problem.scene().users[user].region_m;
        spot.is_on_model() && region_m.min != region_m.max
    }

    fn has_free_user(&self, spots: &[Spot]) -> bool {
        spots.iter().enumerate().any(|(user, spot)| self.is_free(user, spot))
    }

    /// Moves the users on their models to where the algorithm puts them, beside the others.
    pub fn place(&mut self, mut spots: Vec<Spot>) -> Result<Vec<Spot>, SolveError> {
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
                self.placed.push((if holds { proposed.clone() } else { Vec::new() }, solution));
                Ok(proposed)
            }
            Err(SolveError::Infeasible(_)) => Ok(self.propose(spots)),
            Err(error) => Err(error),
        }
    }

    /// Gives the spots on models the credit that they deserve, and remembers them.
    pub fn propose(&mut self, mut spots: Vec<Spot>) -> Vec<Spot> {
        for (user, spot) in spots.iter_mut().enumerate().filter(|(_, spot)| spot.is_on_model()) {
            let known = self.cell.spot_at(user, spot.position_m);
            *spot =
                self.cell.offers[user].ports.iter().copied().find(|port| port.source == known.source).unwrap_or(known);
            self.proposals[user] = Some(*spot);
        }
        spots
    }

    /// The algorithm's choice from `spots` on: its score, and the finalists. It looks for other valleys if it `explores`.
    fn choose(&mut self, spots: &[Spot], explores: bool) -> (Score, Vec<Vec<Spot>>) {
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
        if explores || (spots.iter().any(Spot::is_on_model) && !is_selection) {
            let start = on_ports.insert(choice.judge(strongest)).clone();
            let found = choice.descend(start);
            best = if found.score.beats(&best.score, 0.0) { found } else { best };
        }
        if explores {
            best = choice.explore(best);
        }
        self.budget = choice.budget;
        (best.score.clone(), finalists(self.cell, &choice, &best, on_ports))
    }
}

/// The spots that are on no model.
fn ports_of(spots: &[Spot]) -> Vec<Option<Spot>> {
    spots.iter().map(|spot| Some(*spot).filter(|spot| !spot.is_on_model())).collect()
}

/// Where each of `spots` is among its user's `options`, or else 0.
fn picks_of(options: &[Vec<Spot>], spots: &[Spot]) -> Vec<usize> {
    options
        .iter()
        .zip(spots)
        .map(|(options, spot)| options.iter().position(|option| option == spot).unwrap_or(0))
        .collect()
}
