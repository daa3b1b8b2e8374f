//! What a search needs of a link.

use crate::kernels::Lanes;
use crate::solver::link::allocation::LaneResponse;

/// Powers and their gradient, for a placement in each of `Lanes`.
pub trait FastLink {
    type Lanes: Lanes;

    /// How many evaluations at one frequency one of its own is worth.
    fn relative_work(&self) -> f64;
    /// Makes the channels at `coordinates`, three an antenna, under one sample of the error.
    fn load(&mut self, coordinates: &[Self::Lanes], sample: usize);
    /// Makes the combiners for `powers`, and moves those to where they meet the targets under them. Returns the largest
    /// relative change. Where no powers do, returns infinity and raises `powers` for another try.
    fn balance(&mut self, powers: &mut [Self::Lanes]) -> Self::Lanes;
    /// After [`Self::balance`], finds the sensitivities of the total Σ weights·powers.
    fn weigh(&mut self, weights: &[Self::Lanes], powers: &[Self::Lanes]);
    /// For a rate goal, in the place of [`Self::balance`]: makes the combiners for `powers`, and the `response` of the
    /// rates. Returns zero, or infinity where rounding has swamped them.
    fn respond(&mut self, powers: &[Self::Lanes], response: &mut LaneResponse<Self::Lanes>) -> Self::Lanes;
    /// After [`Self::respond`], finds the sensitivities of the total −share·Σ prices·rates.
    fn price(&mut self, prices: &[Self::Lanes], share: f64);
    /// ω, a dual price: the total that was weighed changes by Σ ωₖ·δAₖₖ, where A = (HᴴH + diag(1/p))⁻¹.
    fn sensitivity(&self, user: usize) -> Self::Lanes;
    /// Adds the gradient of that total. If only one `lane` is wanted, the others may be left as they are.
    fn add_gradient(&mut self, gradient: &mut [Self::Lanes], at: (&[Self::Lanes], usize), lane: Option<usize>);
}
