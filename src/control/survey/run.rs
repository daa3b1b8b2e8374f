//! One survey's way from its request to its conclusion. Its `Method` decides where to measure.
//!
//! ```text
//! Recalling ─▶ Starting ─▶ ToDecide ─▶ Deciding ─▶ Moving ─▶ Concluding
//!                             ▲                      │
//!                             └───── Measuring ◀─────┘
//! ```

use std::sync::Arc;
use std::time::Duration;

use message::{Body, Code, MeasuredChannels, PlacedArray, Refusal, StandingUser, SurveyStage, limits};
use optimizer::channel::Point;
use optimizer::solver::Problem;

use super::conclusion::Finished;
use super::job::SurveyJob;
use super::measured::{EarlierStep, MeasuredStep};
use super::members::{Members, can_start};
use super::method::{Method, NextStep};
use super::question::OpenMeasure;
use super::request::{AcceptedSurvey, Asked};
use super::setup::{SurveySetup, journal};
use crate::config::Config;
use crate::control::action::Asker;
use crate::control::cell::paths_left;
use crate::control::event::Event;
use crate::control::job::Job;
use crate::control::notes::ModelNotes;
use crate::control::testbed::Testbed;

pub struct SurveyRun<C> {
    pub asker: Asker<C>,
    pub(super) setup: Arc<SurveySetup>,
    pub(super) began: Duration,
    /// How many steps have been measured, also before a scan was interrupted.
    pub steps: usize,
    pub(super) config: Arc<Config>,
    /// The surveyed users, and after them those that are kept.
    pub(super) cell: Problem,
    pub(super) keeps: bool,
    /// Those of the users that are kept, and of those that are left out.
    pub(super) notes: ModelNotes,
    /// Empty until the survey has started.
    pub(super) members: Members,
    pub(super) warnings: Vec<String>,
    /// The time spent on fitting and solving.
    pub(super) deciding: Duration,
    /// When the slides came to rest at the final placement.
    pub(super) arrived: Duration,
    /// The first `measure` of this request, with its step.
    first_asked: Option<(Duration, usize)>,
    state: SurveyState<C>,
}

enum SurveyState<C> {
    /// Waiting for the journal to be read.
    Recalling(Asked),
    /// Waiting for every slide to come to rest, so as to know who can take part.
    Starting(Asked, Option<Vec<EarlierStep>>),
    /// Waiting for the solver's thread.
    ToDecide(Method),
    Deciding {
        since: Duration,
    },
    /// With no stage, this is the move to the final placement.
    Moving(Method, Option<SurveyStage>),
    Measuring {
        method: Method,
        question: OpenMeasure<C>,
        deadline: Duration,
    },
    Concluding {
        disturbances: u64,
    },
    Ended,
}

impl<C: Clone + PartialEq> SurveyRun<C> {
    /// `notes` are those of the cell as it is. One that `recalls` waits for `recalled`.
    pub fn new(asker: Asker<C>, accepted: AcceptedSurvey, notes: &ModelNotes, testbed: &mut Testbed<C>) -> Self {
        let AcceptedSurvey { setup, asked, cell, keeps, recalls, warnings } = accepted;
        let (survey, seq, meta, scan) = (setup.number, asker.seq, setup.keys.meta.clone(), setup.scan.clone());
        testbed.actions.tell(Event::SurveyBegun { survey, seq, meta, resumes: recalls && scan.is_some(), scan }, None);
        SurveyRun {
            asker,
            setup: Arc::new(setup),
            began: testbed.now,
            steps: 0,
            config: testbed.config.clone(),
            cell,
            keeps,
            notes: if keeps { notes.clone() } else { ModelNotes::default() },
            members: Members::default(),
            warnings,
            deciding: Duration::ZERO,
            arrived: testbed.now,
            first_asked: None,
            state: if recalls { SurveyState::Recalling(asked) } else { SurveyState::Starting(asked, None) },
        }
    }

    pub fn has_started(&self) -> bool {
        !matches!(self.state, SurveyState::Recalling(_) | SurveyState::Starting(..))
    }

    /// Takes the earlier measurements. Without them, the survey only takes longer.
    pub fn recalled(&mut self, found: Result<Vec<EarlierStep>, String>) {
        self.state = match std::mem::replace(&mut self.state, SurveyState::Ended) {
            SurveyState::Recalling(asked) => {
                let warning = |cause| format!("the journal cannot be read ({cause}), so this survey began anew");
                SurveyState::Starting(asked, found.map_err(|cause| self.warnings.push(warning(cause))).ok())
            }
            other => other,
        };
    }

    pub fn deadline(&self) -> Option<Duration> {
        if let SurveyState::Measuring { deadline, .. } = self.state { Some(deadline) } else { None }
    }

    /// Takes every step that has become possible. An error ends the survey.
    pub fn advance(&mut self, testbed: &mut Testbed<C>) -> Result<(), Refusal> {
        self.check(testbed)?;
        let state = match std::mem::replace(&mut self.state, SurveyState::Ended) {
            SurveyState::Starting(asked, earlier) if can_start(&self.cell, testbed) => {
                SurveyState::ToDecide(self.start(asked, earlier, testbed)?)
            }
            other => other,
        };
        self.state = match (state, self.members.standing_m(testbed).filter(|_| testbed.is_still())) {
            (SurveyState::ToDecide(method), _) if testbed.is_solver_idle() => {
                testbed.start_job(Job::Survey(SurveyJob::Step(method), self.config.clone()));
                SurveyState::Deciding { since: testbed.now }
            }
            (SurveyState::Moving(method, Some(stage)), Some(positions_m)) => {
                self.ask(method, stage, positions_m, testbed)
            }
            (SurveyState::Moving(method, None), Some(positions_m)) => {
                let conclude = SurveyJob::Conclude(method, Box::new(self.finished(positions_m)));
                testbed.start_job(Job::Survey(conclude, self.config.clone()));
                self.arrived = testbed.now;
                SurveyState::Concluding { disturbances: testbed.disturbances() }
            }
            (state, _) => state,
        };
        Ok(())
    }

    /// Finds any reason why the survey cannot go on.
    fn check(&self, testbed: &Testbed<C>) -> Result<(), Refusal> {
        self.members.check(testbed)?;
        let has_moved = || Refusal::new(Code::SlideFault, "a slide moved while it had to stand still");
        match &self.state {
            SurveyState::Measuring { question, .. } if !question.still_stands(testbed) => Err(has_moved()),
            SurveyState::Concluding { disturbances } if *disturbances != testbed.disturbances() => Err(has_moved()),
            SurveyState::Measuring { question, deadline, .. } if testbed.now >= *deadline => {
                let (step, seconds) = (question.step, self.config.control.measure_timeout_s);
                let message = format!(
                    "step {step} got no measurement in {seconds} s: answer sooner, or raise control.measure_timeout_s"
                );
                Err(Refusal::new(Code::Unanswered, message))
            }
            _ => Ok(()),
        }
    }

    fn finished(&self, positions_m: Vec<Point>) -> Finished {
        let users = self.members.surveyed.len();
        Finished {
            offsets_m: self.members.offsets_m(&positions_m),
            start_m: self.members.all().map(|member| member.start_m).collect(),
            regions_m: self.members.surveyed.iter().map(|member| member.mount.region_m).collect(),
            array_m: positions_m[users..].to_vec(),
            moves_array: self.members.moves_array,
            notes: self.notes.clone(),
            is_rated: self.setup.is_rated,
        }
    }

    /// The most paths that each model may have, if the cell is to stay within the limits of a message.
    fn path_limit(&self, antennas: usize) -> usize {
        let others = self.cell.scene().users.iter().map(|user| &*user.paths);
        (paths_left(others, antennas) / self.members.surveyed.len().max(1)).clamp(1, limits::PATHS)
    }

    /// Sends the slides where the solver's thread has decided.
    pub fn take_step(&mut self, method: Method, step: NextStep, testbed: &mut Testbed<C>) {
        if let SurveyState::Deciding { since } = self.state {
            self.deciding += testbed.now - since;
        }
        // A slide that is there already is read back once more, which shows whether its last measurement is true.
        for (member, position_m) in
            self.members.moved().iter().zip(step.positions_m).filter(|(member, _)| member.is_free)
        {
            member.mount.send_to(testbed, member.mount.origin_m + position_m, self.asker.seq);
        }
        self.state = SurveyState::Moving(method, step.stage);
    }

    fn ask(
        &mut self,
        method: Method,
        stage: SurveyStage,
        positions_m: Vec<Point>,
        testbed: &mut Testbed<C>,
    ) -> SurveyState<C> {
        let (seq, step, steps) = (self.asker.seq, self.steps, method.most_steps(self.steps));
        let (since, first_step) = *self.first_asked.get_or_insert((testbed.now, step));
        let left_s = (stage == SurveyStage::Scanning && step > first_step)
            .then(|| (testbed.now - since).as_secs_f64() / (step - first_step) as f64 * (steps - step - 1) as f64);
        let users =
            self.setup.ids().zip(&positions_m).map(|(id, &at)| StandingUser { id, position_m: at.into() }).collect();
        let array_m: Vec<[f64; 3]> = positions_m[self.members.surveyed.len()..].iter().map(|&at| at.into()).collect();
        let bs = self.members.moves_array.then_some(PlacedArray { positions_m: array_m });
        testbed.actions.reply(&self.asker, Body::Measure { step, steps, stage, left_s, users, bs });

        let (fits, fitting) = method.survey().map(|survey| (survey.fits(), survey.fit_progress())).unzip();
        let names = self.members.moved().iter().map(|member| member.mount.name.clone());
        let errors_db = names.zip(fits.into_iter().flatten()).filter_map(|(id, fit)| Some((id, fit.error_db?)));
        let surveying = Event::Surveying { seq, step, steps, stage, left_s, fitting, errors_db: errors_db.collect() };
        testbed.actions.tell(surveying, Some(&self.asker));

        let (asker, setup, disturbances) = (self.asker.clone(), self.setup.clone(), testbed.disturbances());
        let point = method.scan().and_then(|scan| scan.open_point());
        let deadline = testbed.now + Duration::from_secs(self.config.control.measure_timeout_s.get().into());
        SurveyState::Measuring {
            method,
            question: OpenMeasure { asker, setup, step, point, positions_m, disturbances },
            deadline,
        }
    }

    /// Takes in a measurement from the survey's own client. A refusal changes nothing.
    pub fn take_answer(
        &mut self,
        answer: MeasuredChannels,
        testbed: &mut Testbed<C>,
    ) -> Result<Arc<MeasuredStep>, Refusal> {
        let SurveyState::Measuring { method, question, .. } = &mut self.state else {
            return Err(Refusal::invalid("step answers no open `measure`: answer each one once, after it has come"));
        };
        let measured = question.read(answer)?;
        let antennas = measured.measurements.first().map_or(1, |(_, first)| first.h.nrows());
        let array_m = self.members.moves_array.then(|| self.members.offsets_m(&question.positions_m));
        method.record(
            measured.measurements.iter().map(|(_, measurement)| measurement.clone()).collect(),
            array_m.as_deref(),
        )?;
        if self.steps == 0 {
            Arc::make_mut(&mut self.setup).antennas = Some(antennas);
        }
        self.state = match std::mem::replace(&mut self.state, SurveyState::Ended) {
            SurveyState::Measuring { method: Method::Survey(survey), .. } if self.steps == 0 => {
                SurveyState::ToDecide(Method::Survey(Box::new(survey.with_path_limit(self.path_limit(antennas)))))
            }
            SurveyState::Measuring { method, .. } => SurveyState::ToDecide(method),
            other => other,
        };
        self.steps += 1;
        Ok(journal(measured, &self.asker, testbed))
    }

    /// Halts what the survey has under way, and gives the `measure` that it was waiting on, if any.
    pub fn break_off(self, testbed: &mut Testbed<C>) -> Option<OpenMeasure<C>> {
        if matches!(self.state, SurveyState::Deciding { .. } | SurveyState::Concluding { .. }) {
            testbed.abandon_job();
        }
        self.members
            .moved()
            .iter()
            .filter_map(|member| member.mount.slide)
            .for_each(|slide| testbed.call_off_move(slide));
        if let SurveyState::Measuring { question, .. } = self.state { Some(question) } else { None }
    }
}
