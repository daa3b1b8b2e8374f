//! The step of a user with few paths. E and Q are L×L forms in its field response, which makes a visit very cheap.

use super::super::batch::Batch;
use super::super::climb::clamp;
use super::super::lane_problem::LaneProblem;
use super::super::path_forms::{PathForms, ScanTable};
use super::super::simd::matrix::{self, Part};
use super::super::simd::{Cx, LaneRng, Lanes, kernel};
use super::step::{Mover, Proposal};

/// The temperature of the first sweep. It falls evenly to nothing.
const HOTTEST: f64 = 0.8;

pub struct PathStep<'a, V: Lanes> {
    model: &'a LaneProblem<'a, V>,
    forms: PathForms<V>,
    /// Cᵀ and Yᵀ, a row for each path of the user being moved.
    overlaps: Vec<Cx<V>>,
    solved: Vec<Cx<V>>,
    products: [Vec<Cx<V>>; 2],
}

impl<'a, V: Lanes> PathStep<'a, V> {
    /// For users with up to so many `paths`.
    pub fn new(model: &'a LaneProblem<'a, V>, paths: usize) -> Self {
        let (users, zero) = (model.problem.users(), model.zero);
        let complex = |length: usize| Cx::zeros(zero, length);
        PathStep {
            model,
            forms: PathForms::new(paths, zero),
            overlaps: complex(paths * users),
            solved: complex(paths * users),
            products: [paths * paths; 2].map(complex),
        }
    }

    /// Chooses the next place of `mover`. Leaves h there in `batch`, and y in `nearest`.
    pub fn take(
        &mut self,
        (mover, table): (&Mover<V>, &ScanTable<V>),
        batch: &mut Batch<V>,
        nearest: &mut [Cx<V>],
        rng: &mut LaneRng,
    ) -> Proposal<V> {
        self.make_forms(mover, table, batch);
        let (chosen, antennas) = (self.choose(mover, table, rng), mover.problem.antennas);
        kernel!(mover.weight, {
            let responses = self.forms.respond(table, chosen.position);
            let channel = &mut batch.channels[mover.user * antennas..][..antennas];
            matrix::combine(channel, self.model.basis(mover.user), responses);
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
    fn make_forms(&mut self, mover: &Mover<V>, table: &ScanTable<V>, batch: &Batch<V>) {
        let (problem, zero, user) = (self.model.problem, self.model.zero, mover.user);
        let (users, paths) = (problem.users(), table.uplink.departures.len());
        let (overlaps, solved) = (&mut self.overlaps[..paths * users], &mut self.solved[..paths * users]);
        let [taken, caused] = &mut self.products;
        matrix::shared_product::<V, 2>(overlaps, self.model.basis(user), &batch.channels, problem.antennas);
        kernel!(zero, {
            for row in overlaps.chunks_exact_mut(users) {
                row[user] = Cx::real(zero);
            }
            matrix::product(solved, overlaps, &batch.inverse, users, Part::Whole);
            // A₋ₖ = A − aaᴴ/Aₖₖ, where a is the user's column of A.
            let column = &batch.inverse[user * users..][..users];
            let reciprocal = zero.splat(-1.0) / column[user].re;
            for row in solved.chunks_exact_mut(users) {
                let factor = row[user].scale(reciprocal);
                for (entry, &a) in row.iter_mut().zip(column) {
                    *entry = entry.plus(a, factor);
                }
                row[user] = Cx::real(zero);
            }
            matrix::product(taken, solved, overlaps, users, Part::Lower);
            let share = zero.splat(1.0 / (1.0 + table.uplink.target));
            for (weighted, row) in overlaps.chunks_exact_mut(users).zip(solved.chunks_exact(users)) {
                for ((weighted, entry), &sensitivity) in weighted.iter_mut().zip(row).zip(&batch.sensitivity) {
                    *weighted = entry.scale(sensitivity * share);
                }
            }
            matrix::product(caused, overlaps, solved, users, Part::Lower);
            let forms = &mut self.forms;
            (forms.gain_trace, forms.harm_trace) = (zero.splat(1.0), zero);
            let mut pair = 0;
            for l in 0..paths {
                for m in 0..l {
                    let (whole, taken) = (Cx::shared(zero, table.overlaps[pair]), taken[l * paths + m]);
                    forms.gain[pair] = Cx { re: whole.re - taken.re, im: whole.im - taken.im };
                    forms.harm[pair] = caused[l * paths + m];
                    pair += 1;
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
        let (problem, zero) = (self.model.problem, self.model.zero);
        kernel!(zero, {
            let mut best = self.propose(mover, table, mover.position);
            self.forms.set_level(table, best.ratio);
            let top = self.forms.climb(table, mover.position);
            best = best.or(self.propose(mover, table, top));
            let mut centre = table.centre(rng.point(zero));
            if let Some(anchors) = &problem.anchors {
                let anchor = zero.splat_point(&anchors[mover.user]);
                best = best.or(self.propose(mover, table, anchor));
                centre = nearer(table, centre, anchor, rng);
            } else if problem.uncertainty_of(mover.user).aod > 0.0 {
                centre = nearer(table, centre, clamp(&table.uplink.region, [zero; 3]), rng);
            }
            let mut peaks = [mover.position; 2];
            self.forms.scan(table, centre, &mut peaks);
            for peak in peaks {
                self.forms.visit(table, peak);
                let top = self.forms.climb(table, peak);
                best = best.or(mover.heated(self.propose(mover, table, top), HOTTEST * (1.0 - mover.progress), rng));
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
