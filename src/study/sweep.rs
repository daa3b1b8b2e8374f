//! Every algorithm's power, as one thing about the set-up varies.

use indicatif::ProgressBar;
use optimizer::channel::{Point, Region, Scene, Uncertainty, dbm_from_watts};
use optimizer::solver::{Algorithm, evaluate};

use super::figure::{Axis, Content, Curve, Figure, POWER};
use super::statistics::Draws;
use super::{Lab, Source, Study, each_draw};

struct Sweep {
    name: &'static str,
    title: &'static str,
    caption: &'static str,
    /// None for the set-up as it stands.
    x: Option<Axis>,
    values: Vec<f64>,
    draws: usize,
}

impl Sweep {
    fn new(lab: &Lab, study: Study) -> Sweep {
        let sweep = |name, title, caption, (label, column), values: &[f64]| Sweep {
            name,
            title,
            caption,
            x: Some(Axis { label, column }),
            values: values.to_vec(),
            draws: lab.scenes(),
        };
        let error = |name, title, axis| Sweep {
            // Each given scene meets the same number of errors.
            draws: lab.draws.next_multiple_of(lab.scenes()),
            ..sweep(
                name,
                title,
                "Antennas are placed on the estimate, and scored on the true channel.",
                axis,
                &[0.0, 0.05, 0.1, 0.15, 0.2],
            )
        };
        let mut sweep = match study {
            Study::Rate => sweep(
                "rate",
                "Power against rate",
                "",
                ("Rate of each user (bps/Hz)", "rate_bps_hz"),
                &[0.5, 1.0, 2.0, 3.0, 4.0, 5.0],
            ),
            Study::Users => sweep(
                "users",
                "Power against users",
                "",
                ("Number of users", "users"),
                &[2.0, 4.0, 6.0, 8.0, 10.0, 12.0, 14.0, 16.0],
            ),
            Study::Paths => sweep(
                "paths",
                "Power against paths",
                "",
                ("Paths of each user", "paths"),
                &[2.0, 4.0, 6.0, 8.0, 10.0, 14.0, 18.0],
            ),
            Study::Aoas => sweep(
                "aoas",
                "Power against angles of arrival",
                "",
                ("Number of AoAs at the base station", "aoas"),
                &[12.0, 16.0, 20.0, 25.0, 30.0, 40.0],
            ),
            Study::Region => sweep(
                "region",
                "Power against region size",
                "Antenna selection has fixed elements, so it keeps the set-up's own region.",
                ("Side of the region (wavelengths)", "side_wavelengths"),
                &[0.1, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0],
            ),
            Study::AodError => error("aod-error", "Power against AoD error", ("Largest AoD error μ", "aod_error")),
            Study::PrmError => {
                error("prm-error", "Power against PRM error", ("Variance of the relative PRM error ν", "prm_error"))
            }
            Study::Schemes | Study::Convergence | Study::GainMap | Study::Points | Study::Bandwidth => {
                Sweep { x: None, ..sweep("schemes", "The schemes side by side", "", ("", ""), &[0.0]) }
            }
        };
        // A user's paths have distinct angles of arrival, so there must be enough to go round.
        match (&lab.source, study) {
            (Source::Drawn(scenario), Study::Paths) => {
                sweep.values.iter_mut().for_each(|paths| *paths = paths.min(scenario.aoas as f64))
            }
            (Source::Drawn(scenario), Study::Aoas) => {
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
    let Sweep { name, title, caption, x, values, draws } = Sweep::new(lab, study);
    let mut curves = Vec::from(Algorithm::ALL.map(|algorithm| Curve { algorithm, part: None, points: Vec::new() }));
    for value in values {
        let trials = each_draw(draws, progress, |draw| trial(lab, study, value, draw));
        for (index, curve) in curves.iter_mut().enumerate() {
            curve.points.push((value, Draws(trials.iter().map(|powers| powers[index]).collect())));
        }
    }
    let content = match x {
        Some(x) => Content::Curves { x, y: POWER, curves },
        None => Content::Ranking(curves),
    };
    Figure { name, title, caption: caption.into(), content }
}

/// Each algorithm's total power in dBm on one draw.
fn trial(lab: &Lab, study: Study, value: f64, draw: usize) -> [f64; Algorithm::ALL.len()] {
    let mut truth = lab.scene(draw, |scenario| match study {
        Study::Users => scenario.users = value as usize,
        Study::Paths => scenario.paths = value as usize,
        Study::Aoas => scenario.aoas = value as usize,
        _ => {}
    });
    if study == Study::Rate {
        truth.users.iter_mut().for_each(|user| user.rate_bps_hz = value);
    }
    let estimate = |error| Some(truth.with_error(error, !lab.seed_of(draw)));
    let seen = match study {
        Study::AodError => estimate(Uncertainty { aod: value, prm: 0.0 }),
        Study::PrmError => estimate(Uncertainty { aod: 0.0, prm: value }),
        Study::Region => Some(resized(&truth, value)),
        _ => None,
    };
    Algorithm::ALL.map(|algorithm| {
        let keeps_region = study == Study::Region && matches!(algorithm, Algorithm::AsMmse | Algorithm::AsZf);
        let solution = match seen.as_ref().filter(|_| !keeps_region) {
            None => lab.solve(algorithm, &truth),
            Some(seen) => lab.solve(algorithm, seen).and_then(|placed| {
                let positions_m: Vec<Point> = placed.served.iter().map(|served| served.position_m).collect();
                evaluate(&truth, &positions_m, &lab.settings_for(algorithm)).ok()
            }),
        };
        solution.map_or(f64::NAN, |solution| dbm_from_watts(solution.total_power_w()))
    })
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
