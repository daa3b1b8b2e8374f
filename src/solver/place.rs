//! Runs an algorithm's search on one set of users, with the best instructions that the processor has.

use pulp::{Simd, WithSimd};

use super::batch::Model;
use super::budget::Budget;
use super::mdd::{Descent, Style};
use super::objective::{Objective, Site};
use super::problem::Problem;
use super::simd::Double;
use super::{Algorithm, Ending, Settings, baselines};

pub struct Placement<'a, 'b> {
    pub problem: &'a Problem<'a>,
    pub settings: &'a Settings,
    /// The start, where the targets can be met. It becomes the result.
    pub site: &'a mut Site,
    pub budget: &'a mut Budget<'b>,
    pub observe: &'a mut dyn FnMut(usize, &Site),
}

impl WithSimd for Placement<'_, '_> {
    /// Why the search ended, and after how many iterations.
    type Output = (Ending, usize);

    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Placement { problem, settings, site, budget, observe } = self;
        let model = Model::new(problem, Double::zero(simd));
        let objective = &mut Objective::new(&model);
        objective.settle(site, budget);
        if matches!(settings.algorithm, Algorithm::AsMmse | Algorithm::AsZf) {
            return (baselines::select_antennas(objective, site, budget), 0);
        }
        let descent = Descent::new(&settings.mdd, style(problem, site), problem.users());
        let outcome = descent.run(objective, site, budget, observe);
        objective.cancel_idle_moves(site, budget);
        outcome
    }
}

/// The paper starts inside the region, with no limits and no slides. Elsewhere its descent might never get going.
fn style(problem: &Problem, start: &Site) -> Style {
    let inside = start.coordinates.iter().enumerate().all(|(coordinate, &at)| {
        let (low, high) = problem.bounds(coordinate);
        low == high || (low < at && at < high)
    });
    let within_limits =
        start.powers.iter().zip(&problem.ceilings).all(|(power, ceiling)| power <= ceiling);
    if inside && within_limits && problem.anchors.is_none() {
        Style::Paper
    } else {
        Style::Projected
    }
}
