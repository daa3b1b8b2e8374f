//! The `survey` message, which may ask for a scan.

use optimizer::channel::{Paths, Point};
use optimizer::estimate::Reads;
use serde::Deserialize;

use super::lenient::{Flag, List, Maybe, Object, UserId, Whole};
use super::measured::{count, each};
use super::numbers::{Number, Numbers};
use super::shared::{cell_message, user_message};
use super::subcarriers::Subcarriers;
use super::{Fri, Refusal, UserFri, limits, radio};

/// No slide resolves less.
const LEAST_STEP_M: f64 = 1e-7;

/// A checked `survey`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SurveyRequest {
    /// Every key that an `fri` has too. The users have no paths. `bandwidth_hz` is filled in, except with
    /// `keep`, where it may come from the last survey.
    pub fri: Fri,
    /// Offsets from the carrier. There are none in a narrow band.
    pub subcarriers_hz: Vec<f64>,
    pub reads: Reads,
    pub points: Option<usize>,
    pub refinements: Option<usize>,
    /// Whether the users that it does not name stay in the cell.
    pub keep: bool,
    /// Whether it starts from earlier measurements: the journal's, or those of the same scan.
    pub recalls: bool,
    pub scan: Option<ScanPoints>,
}

/// Where a scan measures.
#[derive(Clone, Debug, PartialEq)]
pub enum ScanPoints {
    /// Over each user's region, with this spacing along x, y and z.
    Raster { step_m: Point },
    /// For each user.
    Listed { positions_m: Vec<Vec<Point>> },
}

cell_message! {
    /// Has the daemon drive the slides, and ask for a measurement at each step.
    #[cfg_attr(test, schemars(rename = "Survey"))]
    SurveyMessage {
        /// The offsets from the carrier at which each measurement will be made.
        #[serde(default)]
        #[cfg_attr(test, schemars(with = "Vec<f64>"))]
        subcarriers_hz: Numbers,
        /// What each answer holds. Default: `h`.
        #[serde(default)]
        reads: Maybe<Reads>,
        /// The most steps before the first placement.
        #[serde(default)]
        points: Maybe<Whole>,
        /// The most steps after it.
        #[serde(default)]
        refinements: Maybe<Whole>,
        /// The users that are not named stay in the cell, with their models.
        #[serde(default)]
        keep: Maybe<Flag>,
        /// Starts from the measurements in the daemon's journal, as far as they still hold.
        #[serde(default)]
        from_journal: Maybe<Flag>,
        /// Measures a raster or the users' own points, in place of points that the daemon chooses.
        #[serde(default)]
        scan: Maybe<Object<Scan>>,
        users: List<Object<SurveyedUser>>,
    }
}

user_message! {
    SurveyedUser {
        /// The points of a scan that has no `step_m`.
        #[serde(default)]
        #[cfg_attr(test, schemars(with = "Vec<[f64; 3]>"))]
        positions_m: Numbers,
    }
}

#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
struct Scan {
    /// The raster's spacing: one number, or `[x, y, z]`.
    #[serde(default)]
    #[cfg_attr(test, schemars(with = "serde_json::Value"))]
    step_m: Numbers,
    /// Measures only what the same scan lacked when it was interrupted.
    #[serde(default)]
    resume: Maybe<Flag>,
}

fn is_set(flag: &Maybe<Flag>) -> bool {
    flag.0.is_some_and(|flag| flag.0)
}

impl SurveyMessage {
    pub fn check(self) -> Result<SurveyRequest, Refusal> {
        let mut fri =
            self.checked_with(each(&self.users, |user, field| user.checked_with(field, Paths::default()))?)?;
        let (subcarriers, keep) = (Subcarriers::read(&self.subcarriers_hz)?, is_set(&self.keep));
        if !keep {
            fri.bandwidth_hz = Some(subcarriers.bandwidth_hz(fri.bandwidth_hz)?);
        }
        let (points, refinements) = (count(&self.points), count(&self.refinements));
        if points == Some(0) {
            return Err(Refusal::invalid("points is 0: allow at least 1, or leave it out"));
        }
        Ok(SurveyRequest {
            fri,
            subcarriers_hz: subcarriers.0,
            reads: self.reads.0.unwrap_or_default(),
            points,
            refinements,
            keep,
            recalls: is_set(&self.from_journal) || self.scan.0.as_ref().is_some_and(|scan| is_set(&scan.0.resume)),
            scan: self.scan_points()?,
        })
    }

    fn scan_points(&self) -> Result<Option<ScanPoints>, Refusal> {
        let listing = self.users.0.iter().position(|user| !user.0.positions_m.is_absent());
        let Some(Object(scan)) = &self.scan.0 else {
            let complaint = |index| format!("users[{index}].positions_m is for a scan: add \"scan\": {{}}");
            return listing.map_or(Ok(None), |index| Err(Refusal::invalid(complaint(index))));
        };
        let of_survey = [
            ("points", self.points.0.is_some()),
            ("refinements", self.refinements.0.is_some()),
            ("keep", is_set(&self.keep)),
        ];
        if let Some((key, _)) = of_survey.into_iter().find(|(_, is_given)| *is_given) {
            return Err(Refusal::invalid(format!("{key} is for a survey that is no scan: leave it out")));
        }
        match (scan.step_m.is_absent(), listing) {
            (false, None) => Ok(Some(ScanPoints::Raster { step_m: scan.step_m()? })),
            (true, Some(_)) => Ok(Some(ScanPoints::Listed { positions_m: each(&self.users, SurveyedUser::points_m)? })),
            _ => Err(Refusal::invalid("a scan needs either step_m or each user's positions_m: give exactly one")),
        }
    }
}

impl Scan {
    /// A spacing of zero is left for the raster to judge, since it does for an axis that is fixed.
    fn step_m(&self) -> Result<Point, Refusal> {
        let step_m = match self.step_m.values[..] {
            [step_m] => Point::repeat(step_m),
            _ => self.step_m.point("scan.step_m")?,
        };
        match step_m.iter().find(|&&own| own != 0.0 && own < LEAST_STEP_M) {
            Some(own) => {
                Err(Refusal::invalid(format!("scan.step_m is {own:?}: give a spacing in metres, such as 0.005")))
            }
            None => Ok(step_m),
        }
    }
}

impl SurveyedUser {
    fn points_m(&self, field: &str) -> Result<Vec<Point>, Refusal> {
        let field = format!("{field}.positions_m");
        if self.positions_m.is_absent() {
            return Err(Refusal::invalid(format!("{field} is missing: give the points of every user of the scan")));
        }
        let points_m = self.positions_m.points(&field)?;
        limits::at_most(limits::PORTS, points_m.len(), &field, "points", "scan them in parts")?;
        Ok(points_m)
    }
}
