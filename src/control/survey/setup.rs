//! Who is surveyed and at which frequencies, against which every answer and refresh is read.

use std::sync::Arc;

use message::{Fri, MeasuredChannels, Meta, Refusal, Subcarriers, UserFri};
use optimizer::channel::{Point, Region, Scene};
use optimizer::estimate::Measurement;

use crate::config::Config;
use crate::control::action::Asker;
use crate::control::cell::Cell;
use crate::control::event::{Event, MeasuredStep};
use crate::control::planning::check_measurable;
use crate::control::testbed::Testbed;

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
    /// How many the base station has, once a measurement or a user that is kept has shown that.
    pub antennas: Option<usize>,
    /// The users that the request named, but whose position was unknown.
    pub left_out: Vec<String>,
}

impl SurveySetup {
    /// This setup with the keys that a refresh gives anew, if users can be served with them.
    pub fn with_keys(&self, given: &Fri, cell: &Cell, config: &Config) -> Result<SurveySetup, Refusal> {
        // `read` lets a carrier pass that differs in its last digits. A refresh's labels are its own.
        let given = Fri { wavelength_m: None, meta: None, ..given.only(|id| self.keys.index_of(id).is_some()) };
        let keys = self.keys.merged(&given);
        Subcarriers(self.subcarriers_hz.clone()).bandwidth_hz(keys.bandwidth_hz)?;
        let (_, problem) = cell.replaced(keys.clone(), config)?;
        check_measurable(problem.scene(), &config.solver)?;
        Ok(SurveySetup { keys, scene: Arc::new(problem.scene().clone()), ..self.clone() })
    }

    /// The setup of these users together with those of a later survey that has kept them.
    pub fn joined(&self, newer: &SurveySetup) -> SurveySetup {
        let keys = self.keys.merged(&newer.keys);
        let user = |id: &str| newer.scene.users.iter().chain(&self.scene.users).find(|user| user.id == id).cloned();
        let users = keys.users.iter().filter_map(|own| user(&own.id)).collect();
        let left_out = self.left_out.iter().chain(&newer.left_out).filter(|id| keys.index_of(id).is_none());
        let (left_out, scene) = (left_out.cloned().collect(), Arc::new(Scene { users, ..Scene::clone(&newer.scene) }));
        SurveySetup { keys, scene, left_out, ..newer.clone() }
    }

    pub fn check_same_regions(&self, refresh: &Fri) -> Result<(), Refusal> {
        let differs = |new: &UserFri| {
            let surveyed = self.keys.index_of(&new.id).map(|index| self.keys.users[index].region_m);
            new.region_m.is_some() && surveyed.is_some_and(|region_m| region_m != new.region_m)
        };
        let Some(index) = refresh.users.iter().position(differs) else { return Ok(()) };
        Err(Refusal::invalid(format!(
            "users[{index}].region_m differs from the survey's: leave it out, or survey again"
        )))
    }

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
        (message.fri.users, message.readings) = entries.filter(|(user, _)| !self.left_out.contains(&user.id)).unzip();
        let ids: Vec<&str> = self.scene.users.iter().map(|user| user.id.as_str()).collect();
        let channels = message.at_rest(&ids, &self.subcarriers_hz)?;
        if let Some((given, expected)) = channels.first().map(|(_, h)| h.nrows()).zip(self.antennas)
            && given != expected
        {
            return Err(Refusal::invalid(format!(
                "h has {given} antennas, but the cell's other channels have {expected}: measure every antenna. If the \
                 array has changed, survey every user again"
            )));
        }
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

    /// Tells the journal of a measurement, and `asker` if that is lost. `step` is None in a refresh.
    pub fn record<C: Clone + PartialEq>(
        &self,
        asker: &Asker<C>,
        step: Option<usize>,
        meta: Meta,
        measurements: Vec<(usize, Measurement)>,
        testbed: &mut Testbed<C>,
    ) {
        let measured = MeasuredStep {
            survey: self.number,
            seq: asker.seq,
            step,
            scene: self.scene.clone(),
            subcarriers_hz: self.subcarriers_hz.clone(),
            measurements,
            meta,
            receipt: testbed.config.journal.is_some().then(|| testbed.receipts.expect(asker)),
        };
        testbed.actions.tell(Event::Measured(Arc::new(measured)), None);
    }

    /// The `fri` that says what `model` does.
    pub fn fri(&self, model: &Scene, config: &Config) -> Fri {
        let mut fri = self.keys.with_model(&model.clone().into());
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
