//! What moving antennas gain over fixed ones, as the band widens.

use indicatif::ProgressBar;
use optimizer::channel::{Point, Scene, dbm_from_watts};
use optimizer::solver::{Algorithm, Solution, evaluate};

use super::figure::{Axis, Content, Curve, Figure};
use super::statistics::Draws;
use super::{Lab, each_draw};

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
    let widest_hz = scene(lab, 0).bandwidth_hz.filter(|&hertz| hertz > 0.0).unwrap_or(WIDEST_HZ);
    let trials = each_draw(lab.scenes(), progress, |draw| gains_db(lab, scene(lab, draw), widest_hz));
    let curve = |(index, (algorithm, part)): (usize, (Algorithm, &'static str))| {
        let samples = |point: usize| Draws(trials.iter().map(|gains| gains[point][index]).collect());
        let points =
            SHARES.iter().enumerate().map(|(point, share)| ((share * widest_hz).round() / 1e6, samples(point)));
        Curve { algorithm, part: Some(part), points: points.collect() }
    };
    Figure {
        name: "bandwidth",
        title: "Gain against bandwidth",
        caption: "Antennas are placed for the band, or for the carrier alone, and scored on the band.".into(),
        content: Content::Curves {
            x: Axis { label: "Bandwidth (MHz)", column: "bandwidth_mhz" },
            y: Axis { label: "Power saved over fixed antennas (dB)", column: "gain_db" },
            curves: CURVES.into_iter().enumerate().map(curve).collect(),
        },
    }
}

fn scene(lab: &Lab, draw: usize) -> Scene {
    lab.scene_with_band(draw, |scenario| scenario.bandwidth_hz = scenario.bandwidth_hz.or(Some(WIDEST_HZ)))
}

/// The gain of each curve at each bandwidth, on one draw.
fn gains_db(lab: &Lab, scene: Scene, widest_hz: f64) -> [[f64; CURVES.len()]; SHARES.len()] {
    let narrow = lab.solve(Algorithm::Global, &Scene { bandwidth_hz: None, ..scene.clone() });
    let narrow_m: Option<Vec<Point>> = narrow.map(|plan| plan.served.iter().map(|user| user.position_m).collect());
    let dbm = |solution: Option<Solution>| solution.map_or(f64::NAN, |plan| dbm_from_watts(plan.total_power_w()));
    SHARES.map(|share| {
        let band = Scene { bandwidth_hz: Some(share * widest_hz), subbands: None, ..scene.clone() };
        let fixed_dbm = dbm(lab.solve(Algorithm::FixedMmse, &band));
        CURVES.map(|(algorithm, part)| {
            let scored = |positions_m: &Vec<Point>| evaluate(&band, positions_m, &lab.settings_for(algorithm)).ok();
            fixed_dbm
                - dbm(if part == FOR_THE_BAND {
                    lab.solve(algorithm, &band)
                } else {
                    narrow_m.as_ref().and_then(scored)
                })
        })
    })
}
