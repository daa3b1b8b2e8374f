//! Who is surveyed and at which frequencies, against which every answer and refresh is read.

use std::sync::Arc;

use message::{Fri, MeasuredChannels, Refusal, Seq, UnservedUser};
use optimizer::channel::{Point, Region, Scene};
use optimizer::estimate::Measurement;

use crate::config::Config;
use crate::control::event::{Event, MeasuredStep};

/// Carriers or positions that differ by less than this share of a wavelength are the same.
const ALIKE: f64 = 0.01;

#[derive(Clone)]
pub struct SurveySetup {
    /// Counts the surveys from 1 at the daemon's start.
    pub number: u64,
    /// The request's keys, for the users that are surveyed.
    pub keys: Fri,
    /// The same users in the same order, with no paths.
    pub scene: Arc<Scene>,
    pub subcarriers_hz: Vec<f64>,
    /// Those that the request named, but whose position was unknown.
    pub left_out: Vec<UnservedUser>,
}

impl SurveySetup {
    /// Gives each channel of the message with its user's index, and with the position that `position_m` gives for
    /// that index. A user for whom it gives none is passed over, as are those who were left out.
    pub fn read(
        &self,
        mut message: MeasuredChannels,
        position_m: impl Fn(usize) -> Option<Point>,
    ) -> Result<Vec<(usize, Measurement)>, Refusal> {
        let wavelength_m = self.scene.wavelength_m;
        if let Some(given_m) = message.fri.wavelength_m.filter(|given_m| (given_m / wavelength_m - 1.0).abs() > ALIKE) {
            return Err(Refusal::invalid(format!(
                "wavelength_m is {given_m}, but the survey's is {wavelength_m}: measure at that, or survey again"
            )));
        }
        let entries = std::mem::take(&mut message.fri.users).into_iter().zip(std::mem::take(&mut message.readings));
        (message.fri.users, message.readings) =
            entries.filter(|(user, _)| self.left_out.iter().all(|left_out| left_out.id != user.id)).unzip();
        let ids: Vec<&str> = self.scene.users.iter().map(|user| user.id.as_str()).collect();
        let channels = message.at_rest(&ids, &self.subcarriers_hz)?;
        for (user, readings) in message.fri.users.iter().zip(&message.readings) {
            let standing_m = ids.iter().position(|id| *id == user.id).and_then(&position_m);
            let distance_m = standing_m.zip(readings.positions_m.first()).map(|(own, given)| (own - given).norm());
            if distance_m.is_some_and(|distance_m| distance_m > ALIKE * wavelength_m) {
                let message = format!("positions_m of {} is not where its slide stands: leave it out", user.id);
                return Err(Refusal::invalid(message));
            }
        }
        let located = |(user, h)| Some((user, Measurement { position_m: position_m(user)?, h }));
        Ok(channels.into_iter().filter_map(located).collect())
    }

    /// For the journal. `step` is None in a refresh.
    pub fn measured(&self, seq: Seq, step: Option<usize>, measurements: Vec<(usize, Measurement)>) -> Event {
        let (scene, subcarriers_hz) = (self.scene.clone(), self.subcarriers_hz.clone());
        Event::Measured(Arc::new(MeasuredStep { survey: self.number, seq, step, scene, subcarriers_hz, measurements }))
    }

    /// The `fri` that says what `model` does.
    pub fn fri(&self, model: &Scene, config: &Config) -> Fri {
        let mut fri = self.keys.with_model(model);
        for user in &mut fri.users {
            // A position that was read back on a fixed axis can lie a part of a motor step outside the travel.
            if let (Some(region), Some(slide)) = (&mut user.region_m, config.slide_of(&user.id)) {
                let travel = config.travel_m(slide);
                *region = Region { min: travel.clamp(region.min), max: travel.clamp(region.max) };
            }
        }
        fri
    }
}
