//! Every algorithm's figure, as one thing about the set-up varies.

use indicatif::ProgressBar;
use optimizer::channel::{Region, Scene, Uncertainty};
use optimizer::solver::Algorithm;

use super::figure::{Axis, Content, Curve, Figure, Quantity};
use super::statistics::Draws;
use super::{Lab, SetUp, Source, Study, each_draw, figure_of};

struct Sweep {
    name: &'static str,
    /// What varies, for the title.
    against: &'static str,
    caption: &'static str,
    /// None for the set-up as it stands.
    x: Option<Axis>,
    values: Vec<f64>,
    draws: usize,
}

impl Sweep {
    fn new(lab: &Lab, study: Study) -> Sweep {
        let sweep = |name, against, caption, (label, column), values: &[f64]| Sweep {
            name,
            against,
            caption,
            x: Some(Axis { label, column }),
            values: values.to_vec(),
            draws: lab.scenes(),
        };
        let error = |name, against, axis| Sweep {
            // Each given scene meets the same number of errors.
            draws: lab.draws.next_multiple_of(lab.scenes()),
            ..sweep(
                name,
                against,
                "Antennas are placed on the estimate, and scored on the true channel.",
                axis,
                &[0.0, 0.05, 0.1, 0.15, 0.2],
            )
        };
        let mut sweep = match study {
            Study::Rate => sweep(
                "rate",
                "rate",
                "",
                ("Rate of each user (bps/Hz)", "rate_bps_hz"),
                &[0.5, 1.0, 2.0, 3.0, 4.0, 5.0],
            ),
            Study::Power => sweep(
                "power",
                "transmit power",
                "The bound is each user's in the uplink, and that on the sum in the downlink.",
                ("Bound on the transmit power (dBm)", "max_power_dbm"),
                &[-15.0, -10.0, -5.0, 0.0, 5.0, 10.0],
            ),
            Study::ArrayRegion => sweep(
                "array-region",
                "the array's region",
                "",
                ("Side of the array's square (wavelengths)", "side_wavelengths"),
                &[0.0, 0.5, 1.0, 1.5, 2.5, 3.5],
            ),
            Study::Users => {
                sweep("users", "users", "", ("Number of users", "users"), &[2.0, 4.0, 6.0, 8.0, 10.0, 12.0, 14.0, 16.0])
            }
            Study::Paths => {
                sweep("paths", "paths", "", ("Paths of each user", "paths"), &[2.0, 4.0, 6.0, 8.0, 10.0, 14.0, 18.0])
            }
            Study::Aoas => sweep(
                "aoas",
                "angles of arrival",
                "",
                ("Number of AoAs at the base station", "aoas"),
                &[12.0, 16.0, 20.0, 25.0, 30.0, 40.0],
            ),
            Study::Region => sweep(
                "region",
                "region size",
                "Antenna selection has fixed elements, so it keeps the set-up's own region.",
                ("Side of the region (wavelengths)", "side_wavelengths"),
                &[0.1, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0],
            ),
            Study::AodError => error("aod-error", "AoD error", ("Largest AoD error μ", "aod_error")),
            Study::PrmError => error("prm-error", "PRM error", ("Variance of the relative PRM error ν", "prm_error")),
            Study::Schemes | Study::Convergence | Study::GainMap | Study::Points | Study::Bandwidth => {
                Sweep { x: None, ..sweep("schemes", "", "", ("", ""), &[0.0]) }
            }
        };
        match (&lab.source, study) {
            // About the set-up's own bound.
            (Source::Drawn(set_up), Study::Power) => {
                sweep.values.iter_mut().for_each(|dbm| *dbm += *set_up.clone().bound_dbm())
            }
            // From the smallest square that holds the array's grid.
            (Source::Drawn(SetUp { scenario, min_spacing_wavelengths, .. }), Study::ArrayRegion) => {
                let least = (scenario.n1.max(scenario.n2).max(2) - 1) as f64 * min_spacing_wavelengths.max(0.5);
                sweep.values.iter_mut().for_each(|side| *side += least)
            }
            // A user's paths have distinct angles of arrival, so there must be enough to go round.
            (Source::Drawn(SetUp { scenario, .. }), Study::Paths) => {
                sweep.values.iter_mut().for_each(|paths| *paths = paths.min(scenario.aoas as f64))
            }
            (Source::Drawn(SetUp { scenario, .. }), Study::Aoas) => {
                sweep.values.iter_mut().for_each(|aoas| *aoas = aoas.max(scenario.paths as f64))
            }
            _ => {}
        }
        sweep.values.dedup();
        sweep
    }
}

pub fn steps(lab: &Lab, study: Study) -> usize {
    let sweep = Sweep::new(lab, study);
    sweep.values.len() * sweep.draws
}

pub fn figure(lab: &Lab, study: Study, progress: &ProgressBar) -> Figure {
    let Sweep { name, against, caption, x, values, draws } = Sweep::new(lab, study);
    let (algorithms, quantity) = (lab.algorithms(), Quantity::of(lab.goal()));
    let mut curves: Vec<Curve> =
        algorithms.iter().map(|&algorithm| Curve { algorithm, part: None, points: Vec::new() }).collect();
    for value in values {
        let trials = each_draw(draws, progress, |draw| trial(lab, &algorithms, (study, value), draw));
        for (index, curve) in curves.iter_mut().enumerate() {
            curve.points.push((value, Draws(trials.iter().map(|figures| figures[index]).collect())));
        }
    }
    let (title, content) = match x {
        Some(x) => (format!("{} against {against}", quantity.name), Content::Curves { x, y: quantity.axis, curves }),
        None => ("The schemes side by side".into(), Content::Ranking(quantity, curves)),
    };
    Figure { name, title, caption: caption.into(), content }
}

/// Each algorithm's figure on one draw.
fn trial(lab: &Lab, algorithms: &[Algorithm], (study, value): (Study, f64), draw: usize) -> Vec<f64> {
    let problem = lab.problem(draw, |set_up| match study {
        Study::Users => set_up.scenario.users = value as usize,
        Study::Paths => set_up.scenario.paths = value as usize,
        Study::Aoas => set_up.scenario.aoas = value as usize,
        Study::Power => *set_up.bound_dbm() = value,
        Study::ArrayRegion => set_up.array_wavelengths = value,
        _ => {}
    });
    let mut scene = problem.scene().clone();
    if study == Study::Rate {
        scene.users.iter_mut().for_each(|user| user.rate_bps_hz = value);
    }
    let estimate = |error| Some(scene.with_error(error, !lab.seed_of(draw)));
    let seen = match study {
        Study::AodError => estimate(Uncertainty { aod: value, prm: 0.0 }),
        Study::PrmError => estimate(Uncertainty { aod: 0.0, prm: value }),
        Study::Region => Some(resized(&scene, value)),
        _ => None,
    };
    let (seen, truth) = (seen.map(|seen| problem.clone().with_scene(seen)), problem.clone().with_scene(scene));
    let solution = |algorithm: Algorithm| {
        let keeps_region = study == Study::Region && matches!(algorithm, Algorithm::AsMmse | Algorithm::AsZf);
        match seen.as_ref().filter(|_| !keeps_region) {
            None => lab.solve(algorithm, &truth),
            Some(seen) => lab.score(algorithm, &truth, &lab.solve(algorithm, seen)?),
        }
    };
    algorithms.iter().copied().map(solution).map(figure_of).collect()
}

/// Each region with this side about its own centre. An axis that is fixed stays so.
fn resized(scene: &Scene, side_wavelengths: f64) -> Scene {
    let mut resized = scene.clone();
    for Region { min, max } in resized.users.iter_mut().map(|user| &mut user.region_m) {
        let half = (*max - *min).map(|side| if side > 0.0 { side_wavelengths * scene.wavelength_m / 2.0 } else { 0.0 });
        let centre = (*min + *max) / 2.0;
        (*min, *max) = (centre - half, centre + half);
    }
    resized
}
