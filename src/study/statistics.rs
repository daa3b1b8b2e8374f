//! Means and their confidence intervals.

/// One value for each draw, in the draws' order. NaN marks a draw in which the rates could not be met.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Draws(pub Vec<f64>);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MeanWithMargin {
    pub mean: f64,
    /// Half the width of the 95 % interval. One draw gives none.
    pub margin: Option<f64>,
}

impl MeanWithMargin {
    pub fn interval(&self) -> [f64; 2] {
        [-1.0, 1.0].map(|side| self.mean + side * self.margin.unwrap_or(0.0))
    }
}

impl Draws {
    pub fn infeasible(&self) -> usize {
        self.0.iter().filter(|value| value.is_nan()).count()
    }

    /// Over the feasible draws.
    pub fn estimate(&self) -> Option<MeanWithMargin> {
        let values = || self.0.iter().filter(|value| !value.is_nan());
        let count = values().count();
        let mean = values().sum::<f64>() / count as f64;
        let squares: f64 = values().map(|value| (value - mean).powi(2)).sum();
        let margin = (count > 1).then(|| student_975(count - 1) * (squares / (count * (count - 1)) as f64).sqrt());
        (count > 0).then_some(MeanWithMargin { mean, margin })
    }

    /// Draw by draw, which cancels most of the spread between channels.
    pub fn less(&self, other: &Draws) -> Draws {
        Draws(self.0.iter().zip(&other.0).map(|(own, other)| own - other).collect())
    }
}

/// The 97.5 % point of Student's t: from a table, and past it from the series in 1/freedom.
fn student_975(freedom: usize) -> f64 {
    let inverse = 1.0 / freedom as f64;
    let series = 1.959964 + inverse * (2.372271 + inverse * (2.822499 + inverse * 2.555850));
    [12.706, 4.303, 3.182, 2.776, 2.571, 2.447].get(freedom - 1).copied().unwrap_or(series)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_match_scipy_and_infeasible_draws_are_counted() {
        let samples = Draws((1..=10).map(f64::from).chain([f64::NAN]).collect());
        let MeanWithMargin { mean, margin } = samples.estimate().unwrap();
        assert_eq!((mean, samples.infeasible()), (5.5, 1));
        assert!((margin.unwrap() - 2.16585).abs() < 1e-3);
        assert!((Draws(vec![1.0, 3.0]).estimate().unwrap().margin.unwrap() - 12.706).abs() < 1e-9);
        assert_eq!(Draws(vec![f64::NAN]).estimate(), None);
    }
}
