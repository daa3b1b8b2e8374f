//! The `survey` and `measurement` messages: channels as a radio reads them.

use nalgebra::DMatrix;
use num_complex::Complex64;
use optimizer::channel::{Paths, Point};
use serde::Deserialize;

use super::lenient::{Flag, List, Maybe, Object, UserId, Whole};
use super::numbers::{Number, Numbers};
use super::paths::gains;
use super::shared::{cell_message, user_message};
use super::subcarriers::Subcarriers;
use super::{Fri, Refusal, UserFri, limits, radio};
use crate::text::quoted;

/// A checked `survey`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SurveyRequest {
    /// Every key that an `fri` has too. The users have no paths. `bandwidth_hz` is filled in, except with
    /// `keep`, where it may come from the last survey.
    pub fri: Fri,
    /// Offsets from the carrier. There are none in a narrow band.
    pub subcarriers_hz: Vec<f64>,
    pub points: Option<usize>,
    pub refinements: Option<usize>,
    /// Whether the users that it does not name stay in the cell.
    pub keep: bool,
    /// Whether it starts from the journal's measurements.
    pub from_journal: bool,
}

/// A checked `measurement`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MeasuredChannels {
    /// Every key that an `fri` has too, as it was given. The users have no paths.
    pub fri: Fri,
    /// The step of a survey that this answers.
    pub step: Option<usize>,
    /// Offsets from the carrier. There are none in a narrow band, or if the survey's are meant.
    pub subcarriers_hz: Vec<f64>,
    /// One for each of `fri.users`.
    pub readings: Vec<Readings>,
}

/// What was measured of one user.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Readings {
    /// There are none if the antenna stood where the daemon had put it.
    pub positions_m: Vec<Point>,
    /// As it was written. An answer does not repeat its survey's subcarriers, so only the reader knows the shape.
    h: Numbers,
}

/// A row for each antenna and a column for each subcarrier.
type Channel = DMatrix<Complex64>;

cell_message! {
    /// Has the daemon drive the slides, and ask for a measurement at each step.
    #[cfg_attr(test, schemars(rename = "Survey"))]
    SurveyMessage {
        /// The offsets from the carrier at which each measurement will be made.
        #[serde(default)]
        #[cfg_attr(test, schemars(with = "Vec<f64>"))]
        subcarriers_hz: Numbers,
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
        users: List<Object<SurveyedUser>>,
    }
}

user_message! { SurveyedUser {} }

cell_message! {
    /// Measured channels: an answer to `measure`, a refresh, or input for `movant estimate`.
    #[cfg_attr(test, schemars(rename = "Measurement"))]
    MeasurementMessage {
        /// The offsets from the carrier at which `h` was measured.
        #[serde(default)]
        #[cfg_attr(test, schemars(with = "Vec<f64>"))]
        subcarriers_hz: Numbers,
        /// The `step` of the `measure` that this answers.
        #[serde(default)]
        step: Maybe<Whole>,
        users: List<Object<MeasuredUser>>,
    }
}

user_message! {
    MeasuredUser {
        /// Where the antenna stood. An answer or a refresh has none.
        #[serde(default, alias = "position_m")]
        #[cfg_attr(test, schemars(with = "Vec<[f64; 3]>"))]
        positions_m: Numbers,
        /// Positions × subcarriers × antennas of `[re, im]`. Each of the first two levels is there only with
        /// `positions_m` and with subcarriers.
        #[cfg_attr(test, schemars(with = "Vec<Vec<serde_json::Value>>"))]
        h: Numbers,
    }
}

fn count(value: &Maybe<Whole>) -> Option<usize> {
    value.0.map(|whole| usize::try_from(whole.0).unwrap_or(usize::MAX))
}

/// Checks each of `users` with its place in the message, such as `users[2]`.
fn each<U, T>(users: &List<Object<U>>, check: impl Fn(&U, &str) -> Result<T, Refusal>) -> Result<Vec<T>, Refusal> {
    if users.0.is_empty() {
        return Err(Refusal::invalid("users is empty: name at least one user"));
    }
    users.0.iter().enumerate().map(|(index, user)| check(&user.0, &format!("users[{index}]"))).collect()
}

impl SurveyMessage {
    pub fn check(self) -> Result<SurveyRequest, Refusal> {
        let mut fri =
            self.checked_with(each(&self.users, |user, field| user.checked_with(field, Paths::default()))?)?;
        let subcarriers = Subcarriers::read(&self.subcarriers_hz)?;
        let [keep, from_journal] = [&self.keep, &self.from_journal].map(|flag| flag.0.is_some_and(|flag| flag.0));
        if !keep {
            fri.bandwidth_hz = Some(subcarriers.bandwidth_hz(fri.bandwidth_hz)?);
        }
        let (points, refinements) = (count(&self.points), count(&self.refinements));
        if points == Some(0) {
            return Err(Refusal::invalid("points is 0: allow at least 1, or leave it out"));
        }
        Ok(SurveyRequest { fri, subcarriers_hz: subcarriers.0, points, refinements, keep, from_journal })
    }
}

impl MeasurementMessage {
    pub fn check(self) -> Result<MeasuredChannels, Refusal> {
        let fri = self.checked_with(each(&self.users, |user, field| user.checked_with(field, Paths::default()))?)?;
        let positions_m = each(&self.users, MeasuredUser::positions_m)?;
        if let Some(index) = positions_m.iter().position(|own| own.is_empty() != positions_m[0].is_empty()) {
            return Err(Refusal::invalid(format!(
                "only one of users[0] and users[{index}] has positions_m: give them for every user, or for none"
            )));
        }
        let readings = positions_m.into_iter().zip(self.users.0);
        Ok(MeasuredChannels {
            fri,
            step: count(&self.step),
            subcarriers_hz: Subcarriers::read(&self.subcarriers_hz)?.0,
            readings: readings.map(|(positions_m, user)| Readings { positions_m, h: user.0.h }).collect(),
        })
    }
}

impl MeasuredUser {
    fn positions_m(&self, field: &str) -> Result<Vec<Point>, Refusal> {
        if !self.positions_m.is_absent() && self.positions_m.rows(3).is_none() {
            let cure = if self.positions_m.shape.first() == Some(&3) { "transpose it, to" } else { "send" };
            return Err(Refusal::invalid(format!(
                "{field}.positions_m is {}: {cure} a row [x, y, z] for each position, with 0 for a fixed axis",
                self.positions_m.describe()
            )));
        }
        Ok(self.positions_m.values.chunks(3).map(Point::from_column_slice).collect())
    }
}

impl Readings {
    /// Channels at `positions_m`, or one with no position. They are all of one size.
    pub fn new(positions_m: Vec<Point>, channels: &[Channel]) -> Readings {
        let (antennas, subcarriers) = channels.first().map_or((0, 0), Channel::shape);
        let shape = [channels.len(), subcarriers, antennas, 2].into_iter().filter(|length| *length != 1).collect();
        let values = channels.iter().flatten().flat_map(|gain| [gain.re, gain.im]).collect();
        Readings { positions_m, h: Numbers { shape, values } }
    }

    /// The channel at each position, or the only one. `subcarriers` is 0 in a narrow band.
    fn channels(&self, user: &str, subcarriers: usize) -> Result<Vec<Channel>, Refusal> {
        let (field, positions) = (format!("{user}.h"), self.positions_m.len());
        let levels = [(positions, "positions"), (subcarriers, "subcarriers")].into_iter().filter(|level| level.0 > 0);
        let mut shape: Vec<usize> = levels.clone().map(|(length, _)| length).collect();
        let antennas = self.h.complex_count().div_ceil(shape.iter().product()).max(1);
        shape.push(antennas);
        let mismatch = || {
            let levels: String = levels.clone().map(|(length, name)| format!("{length} {name} × ")).collect();
            let has_further_level = subcarriers == 0 && self.h.shape.len() > shape.len() + 1;
            format!(
                "{field} is {}: send {levels}antennas × 2, each gain as [re, im]{}",
                self.h.describe(),
                if has_further_level {
                    ". Subcarriers need subcarriers_hz, and positions need positions_m"
                } else {
                    ""
                }
            )
        };
        let gains = gains(&field, &self.h, &shape, mismatch)?;
        limits::at_most(limits::ANTENNAS, antennas, &field, "antennas", "use a sub-array")?;
        let columns = subcarriers.max(1);
        Ok(gains.chunks(antennas * columns).map(|gains| Channel::from_column_slice(antennas, columns, gains)).collect())
    }
}

impl MeasuredChannels {
    /// Whether it says where the antennas stood, as input for `movant estimate` does.
    pub fn has_positions(&self) -> bool {
        self.readings.iter().any(|readings| !readings.positions_m.is_empty())
    }

    /// For each user, its channel at each position. They all have the same number of antennas.
    pub fn channels(&self, subcarriers: usize) -> Result<Vec<Vec<Channel>>, Refusal> {
        let read = |(index, readings): (usize, &Readings)| readings.channels(&format!("users[{index}]"), subcarriers);
        let channels: Vec<Vec<Channel>> = self.readings.iter().enumerate().map(read).collect::<Result<_, _>>()?;
        let antennas: Vec<usize> = channels.iter().map(|own| own.first().map_or(0, Channel::nrows)).collect();
        match antennas.iter().position(|own| *own != antennas[0]) {
            Some(index) => Err(Refusal::invalid(format!(
                "users[{index}].h has {} antennas, but users[0].h has {}: send every antenna for every user",
                antennas[index], antennas[0]
            ))),
            None => Ok(channels),
        }
    }

    /// Reads an answer or a refresh for a survey of the users `ids` at `subcarriers_hz`.
    /// Gives the index in `ids` and the channel of each user that it names, in the order of `ids`.
    pub fn at_rest(&self, ids: &[&str], subcarriers_hz: &[f64]) -> Result<Vec<(usize, Channel)>, Refusal> {
        if self.has_positions() && self.step.is_none() {
            return Err(Refusal::invalid(
                "a measurement with positions_m is for `movant estimate`: send the fri that it prints, or run a survey",
            ));
        }
        if !self.subcarriers_hz.is_empty() && !Subcarriers::are_same(&self.subcarriers_hz, subcarriers_hz) {
            return Err(Refusal::invalid(
                "subcarriers_hz differs from the survey's: measure at those, or survey again",
            ));
        }
        let mut named = Vec::new();
        for (index, (user, mut channels)) in self.fri.users.iter().zip(self.channels(subcarriers_hz.len())?).enumerate()
        {
            let Some(place) = ids.iter().position(|id| *id == user.id) else {
                let (id, cure) = (quoted(&user.id), crate::text::suggestion(&user.id, ids.iter().copied()));
                return Err(Refusal::invalid(format!("users[{index}].id {id} is not in the survey: {cure}")));
            };
            if channels.len() > 1 {
                let message = format!("users[{index}].h has {} positions: answer each step with one", channels.len());
                return Err(Refusal::invalid(message));
            }
            named.extend(channels.pop().map(|channel| (place, channel)));
        }
        if let Some(missing) = (0..ids.len()).find(|place| named.iter().all(|(named, _)| named != place))
            && self.step.is_some()
        {
            let id = quoted(ids[missing]);
            return Err(Refusal::invalid(format!("users lacks {id}: answer each step for every user of the survey")));
        }
        named.sort_by_key(|(place, _)| *place);
        Ok(named)
    }
}
