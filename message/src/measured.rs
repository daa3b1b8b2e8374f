//! The `measurement` message: channels or powers as a radio reads them.

use nalgebra::DMatrix;
use num_complex::Complex64;
use optimizer::channel::{Paths, Point};
use optimizer::estimate::Reads;
use serde::Deserialize;

use super::gains::gain_db;
use super::lenient::{List, Maybe, Object, UserId, Whole};
use super::numbers::{Number, Numbers};
use super::paths::{channels, magnitudes};
use super::shared::{cell_message, user_message};
use super::subcarriers::Subcarriers;
use super::{Fri, Refusal, UserFri, radio};
use crate::text::quoted;

/// A checked `measurement`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MeasuredChannels {
    /// Every key that an `fri` has too, as it was given. The users have no paths.
    pub fri: Fri,
    /// The step of a survey that this answers.
    pub step: Option<usize>,
    /// Offsets from the carrier. There are none in a narrow band, or if the survey's are meant.
    pub subcarriers_hz: Vec<f64>,
    pub reads: Reads,
    /// One for each of `fri.users`.
    pub readings: Vec<Readings>,
}

/// What was measured of one user.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Readings {
    /// There are none if the antenna stood where the daemon had put it.
    pub positions_m: Vec<Point>,
    /// As it was written. An answer does not repeat its survey's subcarriers, so only the reader knows the shape.
    values: Numbers,
}

/// A row for each antenna and a column for each subcarrier. Power readings are magnitudes.
type Channel = DMatrix<Complex64>;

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
        /// What the users hold. It need not be given.
        #[serde(default)]
        reads: Maybe<Reads>,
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
        #[serde(default)]
        #[cfg_attr(test, schemars(with = "Vec<Vec<serde_json::Value>>"))]
        h: Numbers,
        /// In its place, from a radio that reads only power: `20·log10|h|`, with the same levels.
        #[serde(default)]
        #[cfg_attr(test, schemars(with = "Vec<serde_json::Value>"))]
        gain_db: Numbers,
    }
}

pub(crate) fn count(value: &Maybe<Whole>) -> Option<usize> {
    value.0.map(|whole| usize::try_from(whole.0).unwrap_or(usize::MAX))
}

/// Checks each of `users` with its place in the message, such as `users[2]`.
pub(crate) fn each<U, T>(
    users: &List<Object<U>>,
    check: impl Fn(&U, &str) -> Result<T, Refusal>,
) -> Result<Vec<T>, Refusal> {
    if users.0.is_empty() {
        return Err(Refusal::invalid("users is empty: name at least one user"));
    }
    users.0.iter().enumerate().map(|(index, user)| check(&user.0, &format!("users[{index}]"))).collect()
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
        let kinds = each(&self.users, MeasuredUser::reads)?;
        let reads = self.reads.0.unwrap_or(kinds[0]);
        if let Some(index) = kinds.iter().position(|own| *own != reads) {
            let (own, wanted) = (key(kinds[index]), key(reads));
            return Err(Refusal::invalid(format!(
                "users[{index}] has {own}, but the message reads {wanted}: give the same for every user"
            )));
        }
        let values =
            self.users.0.into_iter().map(|user| if reads == Reads::GainDb { user.0.gain_db } else { user.0.h });
        Ok(MeasuredChannels {
            fri,
            step: count(&self.step),
            subcarriers_hz: Subcarriers::read(&self.subcarriers_hz)?.0,
            reads,
            readings: positions_m
                .into_iter()
                .zip(values)
                .map(|(positions_m, values)| Readings { positions_m, values })
                .collect(),
        })
    }
}

/// The key under which a user has such readings.
pub(crate) fn key(reads: Reads) -> &'static str {
    if reads == Reads::GainDb { "gain_db" } else { "h" }
}

impl MeasuredUser {
    fn positions_m(&self, field: &str) -> Result<Vec<Point>, Refusal> {
        if self.positions_m.is_absent() {
            Ok(Vec::new())
        } else {
            self.positions_m.points(&format!("{field}.positions_m"))
        }
    }

    fn reads(&self, field: &str) -> Result<Reads, Refusal> {
        match (self.h.is_absent(), self.gain_db.is_absent()) {
            (false, true) => Ok(Reads::Channel),
            (true, false) => Ok(Reads::GainDb),
            (true, true) => {
                Err(Refusal::invalid(format!("{field}.h is missing or empty: add it, or gain_db for powers")))
            }
            (false, false) => Err(Refusal::invalid(format!("{field} has both h and gain_db: keep one"))),
        }
    }
}

impl Readings {
    /// Channels at `positions_m`, or one with no position. They are all of one size.
    pub fn new(positions_m: Vec<Point>, channels: &[Channel], reads: Reads) -> Readings {
        let (antennas, subcarriers) = channels.first().map_or((0, 0), Channel::shape);
        let gains = channels.iter().flatten();
        let (parts, values) = match reads {
            Reads::GainDb => (1, gains.map(|gain| gain_db(*gain)).collect()),
            _ => (2, gains.flat_map(|gain| [gain.re, gain.im]).collect()),
        };
        let shape = [channels.len(), subcarriers, antennas, parts].into_iter().filter(|length| *length != 1).collect();
        Readings { positions_m, values: Numbers { shape, values } }
    }

    /// The channel at each position, or the only one. `subcarriers` is 0 in a narrow band.
    fn channels(&self, field: &str, reads: Reads, subcarriers: usize) -> Result<Vec<Channel>, Refusal> {
        if reads == Reads::GainDb {
            let magnitudes = magnitudes(field, &self.values, self.positions_m.len(), subcarriers)?;
            return Ok(magnitudes.iter().map(|own| own.map(Complex64::from)).collect());
        }
        channels(field, &self.values, self.positions_m.len(), subcarriers)
    }
}

impl MeasuredChannels {
    /// Whether it says where the antennas stood, as input for `movant estimate` does.
    pub fn has_positions(&self) -> bool {
        self.readings.iter().any(|readings| !readings.positions_m.is_empty())
    }

    /// `h` or `gain_db`.
    pub fn key(&self) -> &'static str {
        key(self.reads)
    }

    /// For each user, its channel at each position. They all have the same number of antennas.
    pub fn channels(&self, subcarriers: usize) -> Result<Vec<Vec<Channel>>, Refusal> {
        let key = self.key();
        let read =
            |(index, own): (usize, &Readings)| own.channels(&format!("users[{index}].{key}"), self.reads, subcarriers);
        let channels: Vec<Vec<Channel>> = self.readings.iter().enumerate().map(read).collect::<Result<_, _>>()?;
        let antennas: Vec<usize> = channels.iter().map(|own| own.first().map_or(0, Channel::nrows)).collect();
        match antennas.iter().position(|own| *own != antennas[0]) {
            Some(index) => Err(Refusal::invalid(format!(
                "users[{index}].{key} has {} antennas, but users[0].{key} has {}: send every antenna for every user",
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
                let message = format!(
                    "users[{index}].{} has {} positions: answer each step with one",
                    self.key(),
                    channels.len()
                );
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
