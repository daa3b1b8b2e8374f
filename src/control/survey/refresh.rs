//! Measurements where the slides stand, on their way through the last survey's trackers to an update.

use std::sync::Arc;
use std::time::Duration;

use message::{Fri, MeasuredChannels, Refusal, Seq};
use optimizer::channel::Point;
use optimizer::estimate::Measurement;
use optimizer::survey::{Refreshed, Tracking};

use super::setup::SurveySetup;
use crate::control::action::Asker;
use crate::control::cell::Cell;
use crate::control::job::Job;
use crate::control::notes::ModelNote;
use crate::control::testbed::Testbed;

pub struct Refreshes<C> {
    setup: SurveySetup,
    tracking: Arc<Tracking>,
    /// The newest refresh, until the solver's thread is free.
    waiting: Option<Refresh<C>>,
    /// The one whose job is out.
    running: Option<Refresh<C>>,
}

struct Refresh<C> {
    asker: Asker<C>,
    received: Duration,
    measurements: Vec<(usize, Measurement)>,
}

/// A refresh that has become an `fri` for the users that it named.
pub struct TrackedFri<C> {
    pub asker: Asker<C>,
    pub received: Duration,
    pub fri: Fri,
    /// One for each of those users.
    pub notes: Vec<ModelNote>,
}

impl<C: Clone> Refreshes<C> {
    pub fn new(setup: SurveySetup, tracking: Arc<Tracking>) -> Self {
        Refreshes { setup, tracking, waiting: None, running: None }
    }

    /// `measured_at_m` has each slide's position when the message was measured, if that is known.
    pub fn accept(
        &mut self,
        asker: &Asker<C>,
        message: MeasuredChannels,
        measured_at_m: &[Option<Point>],
        cell: &Cell,
        testbed: &mut Testbed<C>,
    ) -> Result<(), Refusal> {
        let keys = with_changes(&self.setup.keys, &message.fri)?;
        cell.replaced(keys.clone(), &testbed.config)?;
        let users = &self.setup.scene.users;
        let position_m = |user: usize| measured_at_m[testbed.config.slide_of(&users[user].id)?];
        let mut measurements = self.setup.read(message, position_m)?;
        if measurements.is_empty() {
            return Err(Refusal::invalid(
                "users names nobody who was surveyed and has a position: see `movant status`",
            ));
        }
        self.setup.keys = keys;
        testbed.actions.tell(self.setup.measured(asker.seq, None, measurements.clone()), Some(asker));
        if let Some(mut older) = self.waiting.take() {
            testbed.actions.supersede(&older.asker, asker.seq);
            older.measurements.retain(|(user, _)| measurements.iter().all(|(named, _)| named != user));
            measurements.append(&mut older.measurements);
        }
        self.waiting = Some(Refresh { asker: asker.clone(), received: testbed.now, measurements });
        Ok(())
    }

    pub fn advance(&mut self, testbed: &mut Testbed<C>) {
        if let Some(refresh) = self.waiting.take_if(|_| testbed.is_solver_idle()) {
            let (tracking, measurements) = (self.tracking.clone(), refresh.measurements.clone());
            testbed.start_job(Job::Track { tracking, measurements, config: testbed.config.clone() });
            self.running = Some(refresh);
        }
    }

    pub fn has_job(&self) -> bool {
        self.running.is_some()
    }

    pub fn job_failed(&mut self, refusal: Refusal, testbed: &mut Testbed<C>) {
        if let Some(refresh) = self.running.take() {
            testbed.actions.refuse(&refresh.asker, refusal);
        }
    }

    pub fn tracked(
        &mut self,
        tracking: Arc<Tracking>,
        refreshed: &Refreshed,
        testbed: &Testbed<C>,
    ) -> Option<TrackedFri<C>> {
        let Refresh { asker, received, measurements } = self.running.take()?;
        self.tracking = tracking;
        let mut fri = self.setup.fri(&refreshed.scene, &testbed.config);
        let is_named = |user: usize| measurements.iter().any(|(named, _)| *named == user);
        let note = |user| if refreshed.misfits.contains(&user) { ModelNote::Misfit } else { ModelNote::Fits };
        let named = std::mem::take(&mut fri.users).into_iter().enumerate().filter(|(index, _)| is_named(*index));
        let (users, notes) = named.map(|(index, user)| (user, note(index))).unzip();
        Some(TrackedFri { asker, received, fri: Fri { users, ..fri }, notes })
    }

    /// Gives up the refreshes that have not become updates, and gives those who are still owed a reply.
    pub fn abandon(&mut self, testbed: &mut Testbed<C>) -> Vec<Asker<C>> {
        if self.running.is_some() {
            testbed.abandon_job();
        }
        self.running.take().into_iter().chain(self.waiting.take()).map(|refresh| refresh.asker).collect()
    }

    pub fn supersede(&mut self, by: Seq, testbed: &mut Testbed<C>) {
        self.abandon(testbed).iter().for_each(|asker| testbed.actions.supersede(asker, by));
    }
}

/// A survey's keys, with those that a refresh gives anew.
fn with_changes(keys: &Fri, given: &Fri) -> Result<Fri, Refusal> {
    let mut keys = Fri {
        noise_dbm: given.noise_dbm.or(keys.noise_dbm),
        bandwidth_hz: given.bandwidth_hz.or(keys.bandwidth_hz),
        subbands: given.subbands.or(keys.subbands),
        outage: given.outage.or(keys.outage),
        ..keys.clone()
    };
    for (index, new) in given.users.iter().enumerate() {
        let Some(user) = keys.users.iter_mut().find(|user| user.id == new.id) else { continue };
        if new.region_m.is_some() && new.region_m != user.region_m {
            let message = format!("users[{index}].region_m differs from the survey's: leave it out, or survey again");
            return Err(Refusal::invalid(message));
        }
        user.rate_bps_hz = new.rate_bps_hz.or(user.rate_bps_hz);
        user.max_power_dbm = new.max_power_dbm.or(user.max_power_dbm);
        user.priority = new.priority.or(user.priority);
    }
    Ok(keys)
}
