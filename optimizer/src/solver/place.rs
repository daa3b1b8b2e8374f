//! Runs an algorithm's search on one set of users, with the best instructions that the processor has.

use pulp::{Simd, WithSimd};

use super::batch::Model;
use super::budget::Budget;
use super::crew::Crew;
use super::global::{self, Found};
use super::mdd::{Descent, Style};
use super::objective::{Objective, Site};
use super::problem::{Link, PER_DB, Problem};
use super::simd::{Double, Lanes, Single};
use super::{Algorithm, Ending, Settings, baselines};

/// The descent that ends `global` starts near the bottom. At effort 1 it ends at this saving, about 0.001 dB.
const FINAL_TOLERANCE: f64 = 2e-4;
/// How often a placement that just misses a power limit is pushed towards it again.
const TIGHTENINGS: usize = 3;

pub struct Placement<'a, 'b> {
    pub problem: &'a Problem<'a>,
    pub settings: &'a Settings,
    pub crew: &'a Crew,
    /// The start, where the targets can be met. It becomes the result.
    pub site: &'a mut Site,
    pub budget: &'a mut Budget<'b>,
    pub observe: &'a mut dyn FnMut(usize, &Site),
}

impl WithSimd for Placement<'_, '_> {
    /// Why the search ended, and after how many iterations.
    type Output = (Ending, usize);

    fn with_simd<S: Simd>(mut self, simd: S) -> Self::Output {
        let (problem, settings) = (self.problem, self.settings);
        let model = Model::new(problem, Double::zero(simd));
        let objective = &mut Objective::new(&model);
        objective.settle(self.site, self.budget);
        if matches!(settings.algorithm, Algorithm::AsMmse | Algorithm::AsZf) {
            return (baselines::select_antennas(objective, self.site, self.budget), 0);
        }
        let start = self.site.clone();
        let narrow = suits_single_precision(problem).then(|| Model::new(problem, Single::zero(simd)));
        let (mut mdd, mut style) = (settings.mdd.clone(), style(problem, &start));
        let (mut ended, mut iterations) = (Ending::Converged, 0);
        if settings.algorithm == Algorithm::Global {
            style = Style::Projected;
            ended = self.budget.ending().unwrap_or(Ending::WorkLimit);
            if let Some(mut found) = self.search(&model, narrow.as_ref()) {
                objective.settle(&mut found.site, self.budget);
                if found.site.cost < start.cost {
                    *self.site = found.site;
                }
                (ended, iterations) = (found.ended, found.iterations);
                mdd.tolerance = mdd.tolerance.max(FINAL_TOLERANCE / settings.effort.max(0.5));
            }
        }
        let Placement { site, budget, mut observe, .. } = self;
        let (mut coarse, unobserved) = (narrow.as_ref().map(Objective::new), &mut |_, _: &Site| {});
        for round in 0..=TIGHTENINGS {
            let descended = budget.lend(if problem.anchors.is_some() { 0.7 } else { 1.0 }, |budget| {
                Descent::new(&mdd, style, site).run((objective, coarse.take().as_mut()), site, budget, observe)
            });
            (ended, iterations) = (ended.max(descended.0), iterations + descended.1);
            objective.cancel_idle_moves(site, budget);
            if round == 0 && not_worth_moving(problem, settings, &start, site) {
                *site = start;
                break;
            } else if budget.ending().is_some() || !objective.tighten(site) {
                break;
            }
            objective.settle(site, budget);
            (style, observe) = (Style::Projected, &mut *unobserved);
        }
        (ended, iterations)
    }
}

impl Placement<'_, '_> {
    /// The search of `global`, in single precision if that will do: it loses as many digits as the highest SNR has.
    fn search(&mut self, fine: &Model<impl Lanes>, coarse: Option<&Model<impl Lanes>>) -> Option<Found> {
        let users = self.problem.users();
        let below =
            |site: &Site, snr: f64| site.cost.is_finite() && site.powers[..users].iter().all(|&power| power < snr);
        let coarse = coarse.filter(|_| below(self.site, 3e5));
        match coarse.and_then(|coarse| global::search(coarse, self.site, self.settings, self.crew, self.budget)) {
            Some(found) if below(&found.site, 5e3) => Some(found),
            doubtful => global::search(fine, self.site, self.settings, self.crew, self.budget).or(doubtful),
        }
    }
}

/// The paper starts inside the region, with no limits and no slides. Elsewhere its descent might never get going.
fn style(problem: &Problem, start: &Site) -> Style {
    let inside = start.coordinates.iter().enumerate().all(|(coordinate, &at)| {
        let (low, high) = problem.bounds(coordinate);
        low == high || (low < at && at < high)
    });
    let within_limits = start.powers.iter().zip(&problem.ceilings).all(|(power, ceiling)| power <= ceiling);
    if inside && within_limits && problem.anchors.is_none() { Style::Paper } else { Style::Projected }
}

/// Whether the slides stand at `start`, within the power limits, and `end` saves too little to disturb them.
fn not_worth_moving(problem: &Problem, settings: &Settings, start: &Site, end: &Site) -> bool {
    problem.anchors.as_ref().is_some_and(|anchors| anchors.iter().flatten().eq(&start.coordinates))
        && start.powers.iter().zip(&problem.links).all(|(&power, link)| power <= link.limit)
        && start.cost - end.cost < PER_DB * settings.min_saving_db
}

/// Single precision is twice as fast, but blurs extreme targets and the phases at far positions. For the largest
/// scenes a second set of buffers is not worth its memory.
fn suits_single_precision(problem: &Problem) -> bool {
    let mild = |link: &&Link| {
        (0.05..500.0).contains(&link.target) && link.region.min.amax().max(link.region.max.amax()) < 100.0
    };
    problem.links.iter().all(mild) && problem.users() * problem.antennas.max(problem.users()) < 1 << 16
}
