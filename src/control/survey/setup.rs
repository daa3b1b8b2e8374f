//! Who is surveyed and at which frequencies, against which every answer and refresh is read.

use std::sync::Arc;

use message::{Code, Fri, MeasuredChannels, Refusal, Subcarriers, UserFri};
use nalgebra::DMatrix;
use num_complex::Complex64;
use optimizer::channel::{Point, Region, Scene};
use optimizer::estimate::{Measurement, Reads};
use optimizer::solver::Problem;

use super::measured::{MeasuredStep, Recall};
use crate::config::Config;
use crate::control::action::Asker;
use crate::control::cell::Cell;
use crate::control::event::Event;
use crate::control::notes::is_near;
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
    pub problem: Arc<Problem>,
    /// Whether the rates and the noise are known. If not, those of `problem` only stand in for them.
    pub is_rated: bool,
    pub subcarriers_hz: Vec<f64>,
    pub reads: Reads,
    /// The name of the scan, if it is one.
    pub scan: Option<String>,
    /// How many the base station has, once a measurement or a user that is kept has shown that.
    pub antennas: Option<usize>,
    /// Once it has ended: where the base station's antennas must stay for its models to hold, if they may move.
    pub array_m: Vec<Point>,
    /// The users that the request named, but whose position was unknown.
    pub left_out: Vec<String>,
}

impl SurveySetup {
    pub fn scene(&self) -> &Scene {
        self.problem.scene()
    }

    pub fn ids(&self) -> impl Iterator<Item = String> {
        self.scene().users.iter().map(|user| user.id.clone())
    }

    pub fn recall(&self) -> Recall {
        Recall {
            survey: self.number,
            ids: self.ids().collect(),
            wavelength_m: self.scene().wavelength_m,
            subcarriers_hz: self.subcarriers_hz.clone(),
            reads: self.reads,
            scan: self.scan.clone(),
        }
    }

    pub fn without(&self, left_out: Vec<String>) -> SurveySetup {
        let staying: Vec<usize> =
            self.ids().enumerate().filter(|(_, id)| !left_out.contains(id)).map(|(user, _)| user).collect();
        let keys = self.keys.only(|id| left_out.iter().all(|left_out| left_out != id));
        SurveySetup { keys, problem: Arc::new(self.problem.of_users(&staying)), left_out, ..self.clone() }
    }

    /// The keys, with those that a refresh gives anew.
    pub fn refreshed_keys(&self, given: &Fri) -> Fri {
        // `read` lets a carrier pass that differs in its last digits. A refresh's labels are its own.
        self.keys.merged(&Fri { wavelength_m: None, meta: None, ..given.only(|id| self.keys.index_of(id).is_some()) })
    }

    /// This setup with the keys that a refresh gives anew, if users can be served with them.
    pub fn with_keys(&self, given: &Fri, cell: &Cell, config: &Config) -> Result<SurveySetup, Refusal> {
        let keys = self.refreshed_keys(given);
        Subcarriers(self.subcarriers_hz.clone()).bandwidth_hz(keys.bandwidth_hz)?;
        let (_, problem) = cell.replaced(keys.clone(), config)?;
        check_measurable(&problem, &config.solver)?;
        Ok(SurveySetup { keys, problem: Arc::new(problem), ..self.clone() })
    }

    /// The setup of these users together with those of a later survey that has kept them.
    pub fn joined(&self, newer: &SurveySetup) -> SurveySetup {
        let keys = self.keys.merged(&newer.keys);
        let user = |id: &str| newer.scene().users.iter().chain(&self.scene().users).find(|user| user.id == id).cloned();
        let users = keys.users.iter().filter_map(|own| user(&own.id)).collect();
        let left_out = self.left_out.iter().chain(&newer.left_out).filter(|id| keys.index_of(id).is_none());
        let problem = Arc::new(Problem::clone(&newer.problem).with_scene(Scene { users, ..newer.scene().clone() }));
        SurveySetup { left_out: left_out.cloned().collect(), keys, problem, ..newer.clone() }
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

    /// `array_m` has the antennas that have a position.
    pub fn check_same_array(&self, array_m: &[Point]) -> Result<(), Refusal> {
        let is_there = |(surveyed_m, at_m): (&Point, &Point)| {
            is_near(&Region::point(*surveyed_m), *at_m, self.scene().wavelength_m)
        };
        if array_m.len() == self.array_m.len() && self.array_m.iter().zip(array_m).all(is_there) {
            return Ok(());
        }
        let message = "an antenna of the array is not where the survey left it: run `movant resume`, or survey again";
        Err(Refusal::new(Code::SlideFault, message))
    }

    /// Gives each channel of the message with its user's index, and with the position that `position_m` gives for
    /// that index. A user for whom it gives none is passed over, as are those who were left out.
    pub fn read(
        &self,
        mut message: MeasuredChannels,
        position_m: impl Fn(usize) -> Option<Point>,
    ) -> Result<MeasuredStep, Refusal> {
        if message.reads == Reads::GainDb && self.reads != Reads::GainDb {
            return Err(Refusal::invalid(
                "gain_db has no phase, and the survey reads h: send that, or survey with \"reads\": \"gain_db\"",
            ));
        }
        let wavelength_m = self.scene().wavelength_m;
        if let Some(given_m) = message.fri.wavelength_m.filter(|given_m| (given_m / wavelength_m - 1.0).abs() > ALIKE) {
            return Err(Refusal::invalid(format!(
                "wavelength_m is {given_m}, but the survey's is {wavelength_m}: measure at that, or survey again"
            )));
        }
        let entries = std::mem::take(&mut message.fri.users).into_iter().zip(std::mem::take(&mut message.readings));
        (message.fri.users, message.readings) = entries.filter(|(user, _)| !self.left_out.contains(&user.id)).unzip();
        let ids: Vec<&str> = self.scene().users.iter().map(|user| user.id.as_str()).collect();
        let channels = message.at_rest(&ids, &self.subcarriers_hz)?;
        if let Some((given, expected)) = channels.first().map(|(_, h)| h.nrows()).zip(self.antennas)
            && given != expected
        {
            return Err(Refusal::invalid(format!(
                "{} has {given} antennas, but the cell's other channels have {expected}: measure every antenna. If the \
                 array has changed, survey every user again",
                message.key()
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
        let located = |(user, mut h): (usize, DMatrix<Complex64>)| {
            if self.reads == Reads::GainDb {
                h.apply(|gain| *gain = gain.norm().into());
            }
            Some((user, Measurement { position_m: position_m(user)?, h }))
        };
        Ok(MeasuredStep {
            survey: self.number,
            seq: None,
            step: None,
            scan: None,
            point: None,
            keys: Arc::new(self.known_keys()),
            subcarriers_hz: self.subcarriers_hz.clone(),
            reads: self.reads,
            measurements: channels.into_iter().filter_map(located).collect(),
            array_m: Vec::new(),
            meta: message.fri.meta,
            receipt: None,
        })
    }

    /// The keys, completed from the configuration, and with nothing that only stands in.
    pub fn known_keys(&self) -> Fri {
        let mut known = Fri::from(&*self.problem);
        if !self.is_rated {
            known.noise_dbm = self.keys.noise_dbm;
            known.users.iter_mut().zip(&self.keys.users).for_each(|(user, given)| user.rate_bps_hz = given.rate_bps_hz);
        }
        known
    }

    /// The `fri` that says what `model` does.
    pub fn fri(&self, model: &Problem, config: &Config) -> Fri {
        let mut fri = self.keys.with_model(model);
        let stays = |(antenna, &at_m): (usize, &Point)| {
            let travel_m = self.problem.moving_array()?.regions_m()[antenna]?;
            Some(Region::point(travel_m.clamp(at_m)))
        };
        if !self.array_m.is_empty() {
            fri.bs.regions_m = Some(self.array_m.iter().enumerate().map(stays).collect());
        }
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

/// Tells the journal of a measurement, and `asker` if that is lost.
pub fn journal<C: Clone + PartialEq>(
    measured: MeasuredStep,
    asker: &Asker<C>,
    testbed: &mut Testbed<C>,
) -> Arc<MeasuredStep> {
    let receipt = testbed.config.journal.is_some().then(|| testbed.receipts.expect(asker));
    let measured = Arc::new(MeasuredStep { seq: asker.seq, receipt, ..measured });
    testbed.actions.tell(Event::Measured(measured.clone()), None);
    measured
}
