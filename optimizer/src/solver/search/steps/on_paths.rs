//! The step of a user with few paths. E and Q are L×L forms in its field response, which makes a visit very cheap.

use super::path_forms::{PathForms, ScanTable};
use super::proposal::{Mover, Proposal};
use super::sampler::home;
use crate::kernels::matrix::{self, Part};
use crate::kernels::{Cx, LaneRng, Lanes, kernel};
use crate::solver::link::fast::{LaneChannels, NarrowLanes};

/// The temperature of the first sweep. It falls evenly to nothing.
const FIRST_TEMPERATURE: f64 = 0.8;

pub struct PathStep<'a, V: Lanes> {
    model: &'a LaneChannels<'a, V>,
    forms: PathForms<V>,
    /// Cᵀ and Yᵀ, a row for each path of the user being moved.
    overlaps: Vec<Cx<V>>,
    solved: Vec<Cx<V>>,
    products: [Vec<Cx<V>>; 2],
    /// If the array moves, Bᵀ and its products, which then differ from lane to lane.
    own: Option<[Vec<Cx<V>>; 2]>,
}

impl<'a, V: Lanes> PathStep<'a, V> {
    /// For users with up to so many `paths`.
    pub fn new(model: &'a LaneChannels<'a, V>, paths: usize) -> Self {
        let (users, zero) = (model.problem.users.len(), model.zero);
        let [overlaps, solved, taken, caused] =
            [users, users, paths, paths].map(|width| Cx::zeros(zero, paths * width));
        let own = model
            .problem
            .array
            .as_ref()
            .map(|_| [model.problem.elements, paths].map(|width| Cx::zeros(zero, paths * width)));
        PathStep { model, own, forms: PathForms::new(paths, zero), overlaps, solved, products: [taken, caused] }
    }

    /// If the array moves, makes the path channels of `user` with its antennas at `positions`, for the next step.
    pub fn follow_array(&mut self, user: usize, positions: &[[V; 3]], link: &NarrowLanes<V>) {
        let (Some([basis, products]), Some(array)) = (&mut self.own, &link.array) else { return };
        let basis = &mut basis[..self.model.problem.paths(user).len() * positions.len()];
        array.basis(user, positions, basis);
        matrix::product(products, basis, basis, positions.len(), Part::Lower);
    }

    /// Chooses the next place of `mover`. Leaves h there in `link`, and y in `nearest`.
    pub fn take(
        &mut self,
        (mover, table): (&Mover<V>, &ScanTable<V>),
        link: &mut NarrowLanes<V>,
        nearest: &mut [Cx<V>],
        rng: &mut LaneRng,
    ) -> Proposal<V> {
        self.make_forms(mover, table, link);
        let (chosen, antennas) = (self.choose(mover, table, rng), mover.problem.elements);
        kernel!(mover.weight, {
            let responses = self.forms.respond(table, chosen.position);
            let channel = &mut link.channels[mover.user * antennas..][..antennas];
            match &self.own {
                Some([basis, _]) => matrix::combine_own(channel, basis, responses),
                None => matrix::combine(channel, self.model.basis(mover.user), responses),
            }
            nearest.fill(Cx::real(self.model.zero));
            for (row, &response) in self.solved.chunks_exact(nearest.len()).zip(responses) {
                for (sum, &entry) in nearest.iter_mut().zip(row) {
                    *sum = sum.plus(entry, response);
                }
            }
        });
        chosen
    }

    /// E = BᴴB − CᴴY and Q = Yᴴ·diag(ω)·Y/(1+η).
    fn make_forms(&mut self, mover: &Mover<V>, table: &ScanTable<V>, link: &NarrowLanes<V>) {
        let (problem, zero, user) = (self.model.problem, self.model.zero, mover.user);
        let (users, paths) = (problem.users.len(), table.departures.len());
        let (overlaps, solved) = (&mut self.overlaps[..paths * users], &mut self.solved[..paths * users]);
        let [taken, caused] = &mut self.products;
        match &self.own {
            Some([basis, _]) => matrix::product(
                overlaps,
                &basis[..paths * problem.elements],
                &link.channels,
                problem.elements,
                Part::Whole,
            ),
            None => matrix::shared_product::<V, 2>(overlaps, self.model.basis(user), &link.channels, problem.elements),
        }
        kernel!(zero, {
            for row in overlaps.chunks_exact_mut(users) {
                row[user] = Cx::real(zero);
            }
            matrix::product(solved, overlaps, &link.inverse, users, Part::Whole);
            // A₋ₖ = A − aaᴴ/Aₖₖ, where a is the user's column of A.
            let column = &link.inverse[user * users..][..users];
            let reciprocal = zero.splat(-1.0) / column[user].re;
            for row in solved.chunks_exact_mut(users) {
                let factor = row[user].scale(reciprocal);
                for (entry, &a) in row.iter_mut().zip(column) {
                    *entry = entry.plus(a, factor);
                }
                row[user] = Cx::real(zero);
            }
            matrix::product(taken, solved, overlaps, users, Part::Lower);
            let share = mover.of_target(|target| 1.0 / (1.0 + target));
            for (weighted, row) in overlaps.chunks_exact_mut(users).zip(solved.chunks_exact(users)) {
                for ((weighted, entry), &sensitivity) in weighted.iter_mut().zip(row).zip(&link.sensitivity) {
                    *weighted = entry.scale(sensitivity * share);
                }
            }
            matrix::product(caused, overlaps, solved, users, Part::Lower);
            let forms = &mut self.forms;
            (forms.gain_trace, forms.harm_trace) = (zero.splat(f64::from(self.own.is_none())), zero);
            let mut pair = 0;
            for l in 0..paths {
                for m in 0..l {
                    let whole = match &self.own {
                        Some([_, products]) => products[l * paths + m],
                        None => Cx::shared(zero, table.overlaps[pair]),
                    };
                    let taken = taken[l * paths + m];
                    forms.gain[pair] = Cx { re: whole.re - taken.re, im: whole.im - taken.im };
                    forms.harm[pair] = caused[l * paths + m];
                    pair += 1;
                }
                if let Some([_, products]) = &self.own {
                    forms.gain_trace += products[l * paths + l].re;
                }
                forms.gain_trace += -taken[l * paths + l].re;
                forms.harm_trace += caused[l * paths + l].re;
            }
        })
    }

    /// Visits `position` and prices it.
    #[inline(always)]
    fn propose(&mut self, mover: &Mover<V>, table: &ScanTable<V>, position: [V; 3]) -> Proposal<V> {
        self.forms.visit(table, position);
        mover.propose(position, self.forms.values(table))
    }

    /// Picks among the top of the hill that the user is on, the tops of the best hills that a scan finds, and the
    /// place where its slide stands.
    fn choose(&mut self, mover: &Mover<V>, table: &ScanTable<V>, rng: &mut LaneRng) -> Proposal<V> {
        let zero = self.model.zero;
        kernel!(zero, {
            let mut best = self.propose(mover, table, mover.position);
            self.forms.set_level(table, best.ratio);
            let top = self.forms.climb(table, mover.position);
            best = best.or(self.propose(mover, table, top));
            let mut centre = table.centre(rng.point(zero));
            if let Some(anchor) = &mover.antenna.anchor {
                best = best.or(self.propose(mover, table, zero.splat_point(anchor)));
            }
            if let Some(home) = home(mover.model(), mover.antenna) {
                centre = nearer(table, centre, zero.splat_point(&home), rng);
            }
            let mut peaks = [mover.position; 2];
            self.forms.scan(table, centre, &mut peaks);
            for peak in peaks {
                self.forms.visit(table, peak);
                let top = self.forms.climb(table, peak);
                let jump = self.propose(mover, table, top);
                best = best.or(mover.heated(jump, FIRST_TEMPERATURE * (1.0 - mover.progress), rng));
            }
            best
        })
    }
}

/// In a region wider than a scan, draws `centre` towards `home` by a random share, because far places seldom pay.
#[inline(always)]
fn nearer<V: Lanes>(table: &ScanTable<V>, mut centre: [V; 3], home: [V; 3], rng: &mut LaneRng) -> [V; 3] {
    let random = rng.uniform(home[0]);
    for axis in (0..3).filter(|&axis| table.play[axis] > 1.0) {
        centre[axis] = home[axis].plus(centre[axis] - home[axis], (random * random) * (random * random));
    }
    centre
}
