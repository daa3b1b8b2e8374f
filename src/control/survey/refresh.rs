//! Measurements where the slides stand, on their way through the last survey's trackers to an update.

use std::sync::Arc;
use std::time::Duration;

use message::{Fri, MeasuredChannels, Refusal, Seq};
use optimizer::channel::{Point, Region};
use optimizer::estimate::{Measurement, Reads};
use optimizer::solver::Problem;
use optimizer::survey::{Refreshed, Tracking};

use super::job::SurveyJob;
use super::measured::MeasuredStep;
use super::report::Surveyed;
use super::setup::{SurveySetup, journal};
use crate::control::action::Asker;
use crate::control::cell::Cell;
use crate::control::event::Source;
use crate::control::job::Job;
use crate::control::mount::{Mount, mounts, restricted};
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
    /// The one whose job is out.
    running: Option<Refresh<C>>,
}

struct Refresh<C> {
    asker: Asker<C>,
    received: Duration,
    /// The keys that it gives anew.
    given: Fri,
    /// What the users ask for once these keys, and those of the refresh before it, hold.
    demands: Arc<Problem>,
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
        let older = self.waiting.as_ref().map(|older| older.given.clone()).unwrap_or_default();
        let given = Fri { meta: message.fri.meta.clone(), ..older.merged(&message.fri) };
        self.setup.check_same_regions(&message.fri)?;
        let mounts = mounts(&self.setup.problem, &testbed.config);
        let at_m = |mount: &Mount| {
            mount.slide.map_or(Some(mount.resting_m()), |slide| Some(mount.origin_m + measured_at_m[slide]?))
        };
        let array_m: Vec<Point> = mounts[self.setup.scene().users.len()..].iter().filter_map(at_m).collect();
        self.setup.check_same_array(&array_m)?;
        let measured = self.setup.read(message, |user| at_m(&mounts[user]))?;
        let mut measurements = measured.measurements.clone();
        if measurements.is_empty() {
            return Err(Refusal::invalid(
                "users names nobody who was surveyed and has a position: see `movant status`",
            ));
        }
        let pending = self.running.as_ref().map(|running| running.given.merged(&given));
        let setup = self.setup.with_keys(pending.as_ref().unwrap_or(&given), cell, &testbed.config)?;

        journal(MeasuredStep { keys: Arc::new(setup.known_keys()), array_m, ..measured }, asker, testbed);
        if let Some(mut older) = self.waiting.take() {
            testbed.actions.supersede(&older.asker, asker.seq);
            older.measurements.retain(|(user, _)| measurements.iter().all(|(named, _)| named != user));
            measurements.append(&mut older.measurements);
        }
        self.waiting =
            Some(Refresh { asker: asker.clone(), received: testbed.now, given, demands: setup.problem, measurements });
        Ok(())
    }

    pub fn advance(&mut self, testbed: &mut Testbed<C>) {
        let Some(refresh) = self.waiting.take_if(|_| testbed.is_solver_idle()) else { return };
        let (tracking, measurements) = (self.tracking.clone(), refresh.measurements.clone());
        let demands = Box::new(reachable(&refresh.demands, testbed));
        testbed.start_job(Job::Survey(SurveyJob::Track { tracking, measurements, demands }, testbed.config.clone()));
        self.running = Some(refresh);
    }

    pub fn has_job(&self) -> bool {
        self.running.is_some()
    }

    pub fn job_failed(&mut self, refusal: Refusal, testbed: &mut Testbed<C>) {
        if let Some(refresh) = self.running.take() {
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
    ) -> Option<Surveyed<C>> {
        let Refresh { asker, received, given, demands, measurements } = self.running.take()?;
        let setup = SurveySetup { keys: self.setup.refreshed_keys(&given), problem: demands, ..self.setup.clone() };
        let id = |user: usize| refreshed.scene.users[user].id.as_str();
        let is_named = |name: &str| measurements.iter().any(|(user, _)| id(*user) == name);
        let updated = cell.updated(setup.fri(&refreshed.problem, &testbed.config).only(is_named), &testbed.config);
        let checked = updated.and_then(|new| check_servable(&new.1, &testbed.config.solver).map(|()| new));
        let (cell, problem) = checked.map_err(|refusal| testbed.actions.refuse(&asker, refusal)).ok()?;

        let mut notes = notes.clone();
        for (user, measured) in &measurements {
            let gain_db = (setup.reads == Reads::GainDb).then(|| measured.total_gain_db());
            notes.set(id(*user), note(refreshed, *user, gain_db));
        }
        let source = Source { survey: Some(setup.number), meta: given.meta };
        (self.setup, self.tracking) = (setup, tracking);
        Some(Surveyed { cell, update: NewUpdate { asker, received, problem, notes, source }, outcome: None })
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

/// The problem, with each antenna that cannot be moved just now held to where it stands.
fn reachable<C>(problem: &Problem, testbed: &Testbed<C>) -> Problem {
    let reach_m = |mount: Mount| match mount.mobility(testbed) {
        Mobility::Pinned(position_m) => Region::point(position_m),
        _ => mount.region_m,
    };
    restricted(problem, &mounts(problem, &testbed.config).into_iter().map(reach_m).enumerate().collect::<Vec<_>>())
}

fn note(refreshed: &Refreshed, user: usize, gain_db: Option<f64>) -> ModelNote {
    let verdicts =
        [(&refreshed.unheard, Fit::Unheard), (&refreshed.misfits, Fit::Misfit), (&refreshed.disturbed, Fit::Disturbed)];
    ModelNote::Measured(MeasuredModel {
        fit: verdicts.into_iter().find(|(users, _)| users.contains(&user)).map_or(Fit::Holds, |(_, fit)| fit),
        searched_m: refreshed.searched_m[user],
        at_origin: refreshed.at_origin[user].clone(),
        gain_db,
    })
}
