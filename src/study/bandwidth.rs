//! What moving antennas gain over fixed ones, as the band widens.

use indicatif::ProgressBar;
use optimizer::channel::Scene;
use optimizer::solver::{Algorithm, Problem};

use super::figure::{Axis, Content, Curve, Figure, Quantity};
use super::statistics::Draws;
use super::{Lab, each_draw, figure_of};

/// The widest band, unless the set-up or the first message has one.
const WIDEST_HZ: f64 = 200e6;
/// The bandwidths, as shares of the widest.
const SHARES: [f64; 7] = [0.0, 0.05, 0.1, 0.25, 0.5, 0.75, 1.0];
/// What a curve's antennas were placed for.
pub const FOR_THE_CARRIER: &str = "carrier";
const FOR_THE_BAND: &str = "band";
const CURVES: [(Algorithm, &str); 3] =
    [(Algorithm::Global, FOR_THE_BAND), (Algorithm::MmseMdd, FOR_THE_BAND), (Algorithm::Global, FOR_THE_CARRIER)];

pub fn figure(lab: &Lab, progress: &ProgressBar) -> Figure {
    let widest_hz = problem(lab, 0).scene().bandwidth_hz.filter(|&hertz| hertz > 0.0).unwrap_or(WIDEST_HZ);
    let trials = each_draw(lab.scenes(), progress, |draw| gains(lab, &problem(lab, draw), widest_hz));
    let curve = |(index, (algorithm, part)): (usize, (Algorithm, &'static str))| {
        let samples = |point: usize| Draws(trials.iter().map(|gains| gains[point][index]).collect());
        let points =
            SHARES.iter().enumerate().map(|(point, share)| ((share * widest_hz).round() / 1e6, samples(point)));
        Curve { algorithm, part: Some(part), points: points.collect() }
    };
    Figure {
        name: "bandwidth",
        title: "Gain against bandwidth".into(),
        caption: "Antennas are placed for the band, or for the carrier alone, and scored on the band.".into(),
        content: Content::Curves {
            x: Axis { label: "Bandwidth (MHz)", column: "bandwidth_mhz" },
            y: Quantity::of(lab.goal()).gain,
            curves: CURVES.into_iter().enumerate().map(curve).collect(),
        },
    }
}

fn problem(lab: &Lab, draw: usize) -> Problem {
    lab.problem_with_band(draw, |set_up| {
        set_up.scenario.bandwidth_hz = set_up.scenario.bandwidth_hz.or(Some(WIDEST_HZ))
    })
}

/// The gain of each curve at each bandwidth, on one draw.
fn gains(lab: &Lab, problem: &Problem, widest_hz: f64) -> [[f64; CURVES.len()]; SHARES.len()] {
    let over =
        |bandwidth_hz| problem.clone().with_scene(Scene { bandwidth_hz, subbands: None, ..problem.scene().clone() });
    let (narrow, sign) = (lab.solve(Algorithm::Global, &over(None)), Quantity::of(problem.goal()).sign);
    SHARES.map(|share| {
        let band = over(Some(share * widest_hz));
        let fixed = figure_of(lab.solve(Algorithm::FixedMmse, &band));
        CURVES.map(|(algorithm, part)| {
            let solution = match part {
                FOR_THE_BAND => lab.solve(algorithm, &band),
                _ => narrow.as_ref().and_then(|placed| lab.score(algorithm, &band, placed)),
            };
            sign * figure_of(solution) - sign * fixed
        })
    })
}
