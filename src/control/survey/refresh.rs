//! Measurements where the slides stand, on their way through the last survey's trackers to an update.

use std::sync::Arc;
use std::time::Duration;

use message::{Fri, MeasuredChannels, Refusal, Seq};
use optimizer::channel::{Point, Region, Scene, User};
use optimizer::estimate::Measurement;
use optimizer::survey::{Refreshed, Tracking};

use super::setup::SurveySetup;
use crate::control::action::Asker;
use crate::control::cell::Cell;
use crate::control::event::Source;
use crate::control::job::Job;
use crate::control::notes::{Fit, MeasuredModel, ModelNote, ModelNotes};
use crate::control::planning::check_servable;
use crate::control::slide::Mobility;
use crate::control::testbed::Testbed;
use crate::control::updates::NewUpdate;

/// `setup` and `tracking` change only when a refresh becomes an update, so one that is refused leaves no trace.
pub struct Refreshes<C> {
    pub setup: SurveySetup,
    pub tracking: Arc<Tracking>,
    /// The newest refresh, until the solver's thread is free.
    waiting: Option<Refresh<C>>,
    /// The one whose job is out, with the setup as it would leave it.
    running: Option<(Refresh<C>, SurveySetup)>,
}

struct Refresh<C> {
    asker: Asker<C>,
    received: Duration,
    /// The keys that it gives anew.
    given: Fri,
    measurements: Vec<(usize, Measurement)>,
}

impl<C: Clone + PartialEq> Refreshes<C> {
    pub fn new(setup: SurveySetup, tracking: Tracking) -> Self {
        Refreshes { setup, tracking: Arc::new(tracking), waiting: None, running: None }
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
        let meta = message.fri.meta.clone();
        let older = self.waiting.as_ref().map(|older| older.given.clone()).unwrap_or_default();
        let given = Fri { meta: meta.clone(), ..older.merged(&message.fri) };
        self.setup.check_same_regions(&message.fri)?;
        let users = &self.setup.scene.users;
        let position_m = |user: usize| measured_at_m[testbed.config.slide_of(&users[user].id)?];
        let mut measurements = self.setup.read(message, position_m)?;
        if measurements.is_empty() {
            return Err(Refusal::invalid(
                "users names nobody who was surveyed and has a position: see `movant status`",
            ));
        }
        let setup = self.setup.with_keys(&given, cell, &testbed.config)?;

        setup.record(asker, None, meta, measurements.clone(), testbed);
        if let Some(mut older) = self.waiting.take() {
            testbed.actions.supersede(&older.asker, asker.seq);
            older.measurements.retain(|(user, _)| measurements.iter().all(|(named, _)| named != user));
            measurements.append(&mut older.measurements);
        }
        self.waiting = Some(Refresh { asker: asker.clone(), received: testbed.now, given, measurements });
        Ok(())
    }

    pub fn advance(&mut self, cell: &Cell, testbed: &mut Testbed<C>) {
        let Some(refresh) = self.waiting.take_if(|_| testbed.is_solver_idle()) else { return };
        // An earlier refresh, or a reload, may have changed the keys since this one was checked.
        match self.setup.with_keys(&refresh.given, cell, &testbed.config) {
            Ok(setup) => {
                let (tracking, measurements) = (self.tracking.clone(), refresh.measurements.clone());
                let demands = reachable(&setup.scene, testbed);
                testbed.start_job(Job::Track { tracking, measurements, demands, config: testbed.config.clone() });
                self.running = Some((refresh, setup));
            }
            Err(refusal) => testbed.actions.refuse(&refresh.asker, refusal),
        }
    }

    pub fn has_job(&self) -> bool {
        self.running.is_some()
    }

    pub fn job_failed(&mut self, refusal: Refusal, testbed: &mut Testbed<C>) {
        if let Some((refresh, _)) = self.running.take() {
            testbed.actions.refuse(&refresh.asker, refusal);
        }
    }

    /// Gives the cell and its update, as if the users that the refresh named had come in an `fri`.
    pub fn tracked(
        &mut self,
        tracking: Arc<Tracking>,
        refreshed: &Refreshed,
        (cell, notes): (&Cell, &ModelNotes),
        testbed: &mut Testbed<C>,
    ) -> Option<(Cell, NewUpdate<C>)> {
        let (Refresh { asker, received, given, measurements }, setup) = self.running.take()?;
        let id = |user: usize| refreshed.scene.users[user].id.as_str();
        let is_named = |name: &str| measurements.iter().any(|(user, _)| id(*user) == name);
        let updated = cell.updated(setup.fri(&refreshed.scene, &testbed.config).only(is_named), &testbed.config);
        let checked = updated.and_then(|new| check_servable(&new.1, &testbed.config.solver).map(|()| new));
        let (cell, problem) = checked.map_err(|refusal| testbed.actions.refuse(&asker, refusal)).ok()?;

        let mut notes = notes.clone();
        measurements.iter().for_each(|&(user, _)| notes.set(id(user), note(refreshed, user)));
        let source = Source { survey: Some(setup.number), meta: given.meta };
        (self.setup, self.tracking) = (setup, tracking);
        Some((cell, NewUpdate { asker, received, problem, notes, source }))
    }

    /// Gives up the refreshes that have not become updates, and gives those who are still owed a reply.
    pub fn abandon(&mut self, testbed: &mut Testbed<C>) -> Vec<Asker<C>> {
        if self.running.is_some() {
            testbed.abandon_job();
        }
        let running = self.running.take().map(|(refresh, _)| refresh);
        running.into_iter().chain(self.waiting.take()).map(|refresh| refresh.asker).collect()
    }

    pub fn supersede(&mut self, by: Seq, testbed: &mut Testbed<C>) {
        self.abandon(testbed).iter().for_each(|asker| testbed.actions.supersede(asker, by));
    }
}

/// The scene, with each user whose slide cannot be moved just now held to where it stands.
fn reachable<C>(scene: &Scene, testbed: &Testbed<C>) -> Scene {
    let user = |user: &User| match testbed.config.slide_of(&user.id).map(|slide| testbed.slides[slide].mobility()) {
        Some(Mobility::Pinned(position_m)) => User { region_m: Region::point(position_m), ..user.clone() },
        _ => user.clone(),
    };
    Scene { users: scene.users.iter().map(user).collect(), ..scene.clone() }
}

fn note(refreshed: &Refreshed, user: usize) -> ModelNote {
    let verdicts =
        [(&refreshed.unheard, Fit::Unheard), (&refreshed.misfits, Fit::Misfit), (&refreshed.disturbed, Fit::Disturbed)];
    ModelNote::Measured(MeasuredModel {
        fit: verdicts.into_iter().find(|(users, _)| users.contains(&user)).map_or(Fit::Holds, |(_, fit)| fit),
        searched_m: refreshed.searched_m[user],
        at_origin: refreshed.at_origin[user].clone(),
    })
}
