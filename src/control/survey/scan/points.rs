//! What a scan is to measure, checked before anything moves.

use message::{Refusal, ScanPoints, limits};
use optimizer::channel::{Point, User};

use super::route::{raster, raster_counts};
use crate::control::survey::setup::SurveySetup;

/// Points × users × antennas × subcarriers. A scan that is taken up again hands them all back in one reply.
const VALUES: usize = 1 << 21;
/// A travel in millimetres and a point in metres may differ in their last digits.
const ROUNDING_M: f64 = 1e-9;

#[derive(Clone)]
pub struct CheckedPoints {
    /// For each user. One with fewer points than another waits at its last.
    pub of_users_m: Vec<Vec<Point>>,
    /// Whether they are in the order in which they will be measured.
    pub are_in_order: bool,
}

impl CheckedPoints {
    pub fn new(asked: ScanPoints, setup: &SurveySetup) -> Result<CheckedPoints, Refusal> {
        let users = &setup.scene().users;
        let (of_users_m, are_in_order) = match asked {
            ScanPoints::Raster { step_m } => {
                let counts = users.iter().map(|user| raster_size(user, step_m)).collect::<Result<Vec<_>, _>>()?;
                check_values(counts.into_iter().max().unwrap_or(0), setup, 1)?;
                (users.iter().map(|user| raster(&user.region_m, step_m)).collect(), true)
            }
            ScanPoints::Listed { positions_m } => {
                check_values(positions_m.iter().map(Vec::len).max().unwrap_or(0), setup, 1)?;
                users.iter().zip(&positions_m).try_for_each(|(user, own_m)| check_within(user, own_m))?;
                (positions_m, false)
            }
        };
        Ok(CheckedPoints { of_users_m, are_in_order })
    }

    pub fn count(&self) -> usize {
        self.of_users_m.iter().map(Vec::len).max().unwrap_or(0)
    }

    /// Where each user stands for one point of the scan.
    pub fn at(&self, point: usize) -> Vec<Point> {
        self.of_users_m.iter().map(|own_m| own_m[point.min(own_m.len() - 1)]).collect()
    }

    /// The same for two scans only if one can go on where the other ended. Another release may order the points otherwise.
    pub fn name(&self, setup: &SurveySetup) -> String {
        // Fowler, Noll and Vo's hash, which unlike the standard library's never changes.
        const BASIS: u64 = 0xcbf2_9ce4_8422_2325;
        const PRIME: u64 = 0x0100_0000_01b3;
        let ids: Vec<&str> = setup.scene().users.iter().map(|user| user.id.as_str()).collect();
        let counts: Vec<usize> = self.of_users_m.iter().map(Vec::len).collect();
        let radio = format!("{:.6e} {:.0?} {:?}", setup.scene().wavelength_m, setup.subcarriers_hz, setup.reads);
        let text = format!("{} {ids:?} {counts:?} {radio}", env!("CARGO_PKG_VERSION"));
        let nanometres = self.of_users_m.iter().flatten().flatten().map(|metres| (metres * 1e9).round() as i64);
        let bytes = text.bytes().chain(nanometres.flat_map(i64::to_le_bytes));
        format!("{:016x}", bytes.fold(BASIS, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(PRIME)))
    }
}

fn raster_size(user: &User, step_m: Point) -> Result<usize, Refusal> {
    let counts = raster_counts(&user.region_m, step_m);
    if !counts.product().is_finite() {
        return Err(Refusal::invalid(format!(
            "scan.step_m is 0 along an axis on which {} moves: give a spacing in metres, or fix that axis with region_m",
            user.id
        )));
    } else if counts.product() > limits::PORTS as f64 {
        return Err(Refusal::too_large(format!(
            "scan.step_m gives {} a raster of {} × {} × {} points, over the limit of {}: take longer steps, or narrow \
             region_m",
            user.id,
            counts.x,
            counts.y,
            counts.z,
            limits::PORTS
        )));
    } else if counts.product() == 1.0 && user.region_m.min != user.region_m.max {
        return Err(Refusal::invalid(format!(
            "scan.step_m is longer than every side of the region of {}, {:?} m: give it in metres",
            user.id,
            (user.region_m.max - user.region_m.min).as_slice()
        )));
    }
    Ok(counts.product() as usize)
}

fn check_within(user: &User, points_m: &[Point]) -> Result<(), Refusal> {
    let is_outside = |point_m: &Point| (user.region_m.clamp(*point_m) - point_m).amax() > ROUNDING_M;
    let Some(first) = points_m.iter().position(is_outside) else { return Ok(()) };
    Err(Refusal::invalid(format!(
        "positions_m[{first}] of {} is {:?}, outside its travel or region_m of {:?} to {:?} m, as {} of its points are: \
         give them in metres, about the slide's origin",
        user.id,
        points_m[first].as_slice(),
        user.region_m.min.as_slice(),
        user.region_m.max.as_slice(),
        points_m.iter().filter(|point_m| is_outside(point_m)).count()
    )))
}

/// Only the first answer shows how many `antennas` there are.
pub fn check_values(points: usize, setup: &SurveySetup, antennas: usize) -> Result<(), Refusal> {
    let sizes = [points, setup.scene().users.len(), antennas, setup.subcarriers_hz.len().max(1)];
    let things = "points × users × antennas × subcarriers";
    let cure = "take longer steps, fewer subcarriers, or one user at a time";
    limits::at_most(VALUES, sizes.into_iter().fold(1, usize::saturating_mul), "the scan", things, cure)
}
