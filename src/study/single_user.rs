//! One user on its own: its channel gain over a plane, and where each search takes it.

use optimizer::channel::GainMap;
use optimizer::channel::{Point, Region, Scene, User};
use optimizer::solver::Algorithm;

use super::Lab;
use super::figure::{Content, Figure, Map, Mark};
use crate::control::notes::origin;

pub fn figure(lab: &Lab) -> Figure {
    let problem = lab.problem(0, |_| {});
    let scene = problem.scene();
    let user = &scene.users[lab.mapped_user];
    let (start_m, sides) = (origin(&user.region_m), user.region_m.max - user.region_m.min);
    let narrowest = [1, 0].into_iter().fold(2, |best, axis| if sides[axis] < sides[best] { axis } else { best });
    let axes = [[1, 2], [0, 2], [0, 1]][narrowest];

    let mut plane = user.region_m;
    (plane.min[narrowest], plane.max[narrowest]) = (start_m[narrowest], start_m[narrowest]);
    // On its own, a user is best off where its channel is strongest, whatever the goal and the rate.
    let rate_bps_hz = if user.rate_bps_hz > 0.0 { user.rate_bps_hz } else { 1.0 };
    let users = vec![User { region_m: plane, max_power_w: None, rate_bps_hz, ..user.clone() }];
    let alone = Scene { users, ..scene.clone() }.into();
    let marks = [Algorithm::FixedMmse, Algorithm::MmseMdd, Algorithm::Global].into_iter().filter_map(|algorithm| {
        let at_m = lab.solve(algorithm, &alone)?.served.first()?.position_m;
        let gain_db = 10.0 * scene.channel(&user.paths, at_m).norm_squared().log10();
        Some(Mark { algorithm, at: axes.map(|axis| at_m[axis] / scene.wavelength_m), gain_db })
    });

    // An axis along which the antenna cannot move is still shown, for a wavelength each way.
    let margin: Point = sides.map(|side| if side > 0.0 { 0.0 } else { scene.wavelength_m });
    let shown = Region { min: plane.min - margin, max: plane.max + margin };
    let GainMap { side, gain_db, .. } = GainMap::new(scene, &user.paths, &shown, axes, start_m, 81);
    let names = ['x', 'y', 'z'];
    Figure {
        name: "gain-map",
        title: "One user's channel gain".into(),
        caption: format!(
            "User {} of the first draw, on its own, in the plane {} = {:.2} wavelengths.",
            user.id,
            names[narrowest],
            start_m[narrowest] / scene.wavelength_m
        ),
        content: Content::Map(Map {
            axis_names: axes.map(|axis| names[axis]),
            ranges: axes.map(|axis| [shown.min[axis], shown.max[axis]].map(|end| end / scene.wavelength_m)),
            marks: marks.collect(),
            side,
            gain_db,
        }),
    }
}
