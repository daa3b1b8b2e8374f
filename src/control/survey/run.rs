//! One survey's way from its request to its conclusion. `optimizer::survey` decides where to measure.
//!
//! ```text
//! Recalling ─▶ Starting ─▶ ToDecide ─▶ Deciding ─▶ Moving ─▶ Concluding
//!                             ▲                      │
//!                             └───── Measuring ◀─────┘
//! ```

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use message::{Body, Code, MeasuredChannels, Placement, Refusal, StandingUser, SurveyStage, limits};
use optimizer::channel::{Point, Scene, User};
use optimizer::estimate::Measurement;
use optimizer::solver::Ending;
use optimizer::survey::{Stage, Step, StepLimits, Survey};

use super::members::{Member, Members, can_start};
use super::question::OpenMeasure;
use super::request::AcceptedSurvey;
use super::setup::SurveySetup;
use crate::config::Config;
use crate::control::action::{Action, Asker, Recall};
use crate::control::cell::paths_left;
use crate::control::conclusion::{FinishedSurvey, SurveyedAntenna};
use crate::control::event::Event;
use crate::control::job::Job;
use crate::control::notes::{ModelNote, ModelNotes};
use crate::control::planning::milliseconds;
use crate::control::testbed::Testbed;

pub struct SurveyRun<C> {
    pub asker: Asker<C>,
    pub setup: Arc<SurveySetup>,
    pub began: Duration,
    /// How many steps have been measured.
    pub steps: usize,
    /// How many there can be.
    most_steps: usize,
    config: Arc<Config>,
    /// With `keep`: the cell's other users.
    pub kept: Option<Vec<User>>,
    /// Those of the users that are kept, and of those that are left out.
    notes: ModelNotes,
    /// Empty until the survey has started.
    members: Members,
    warnings: Vec<String>,
    state: SurveyState<C>,
    /// The time spent on fitting and solving.
    deciding: Duration,
}

enum SurveyState<C> {
    /// Waiting for the journal to be read.
    Recalling(StepLimits),
    /// Waiting for every slide to come to rest, so as to know who can take part. It has earlier measurements by user.
    Starting(StepLimits, HashMap<String, Vec<Measurement>>),
    /// Waiting for the solver's thread.
    ToDecide(Box<Survey>),
    Deciding {
        since: Duration,
    },
    /// With no `stage`, this is the move to the final placement.
    Moving {
        survey: Box<Survey>,
        stage: Option<Stage>,
    },
    Measuring {
        survey: Box<Survey>,
        question: OpenMeasure<C>,
        deadline: Duration,
    },
    Concluding {
        arrived: Duration,
        disturbances: u64,
    },
    Ended,
}

impl<C: Clone + PartialEq> SurveyRun<C> {
    /// `notes` are those of the cell as it is.
    pub fn new(asker: Asker<C>, accepted: AcceptedSurvey, notes: &ModelNotes, testbed: &mut Testbed<C>) -> Self {
        let AcceptedSurvey { setup, limits, kept, from_journal, warnings } = accepted;
        let begun = Event::SurveyBegun { survey: setup.number, seq: asker.seq, meta: setup.keys.meta.clone() };
        testbed.actions.tell(begun, None);
        if from_journal {
            testbed.actions.push(Action::Recall(Recall {
                survey: setup.number,
                ids: setup.scene.users.iter().map(|user| user.id.clone()).collect(),
                wavelength_m: setup.scene.wavelength_m,
                subcarriers_hz: setup.subcarriers_hz.clone(),
            }));
        }
        SurveyRun {
            asker,
            setup: Arc::new(setup),
            began: testbed.now,
            steps: 0,
            most_steps: 0,
            config: testbed.config.clone(),
            notes: if kept.is_some() { notes.clone() } else { ModelNotes::default() },
            kept,
            members: Members::default(),
            warnings,
            state: match from_journal {
                true => SurveyState::Recalling(limits),
                false => SurveyState::Starting(limits, HashMap::new()),
            },
            deciding: Duration::ZERO,
        }
    }

    pub fn has_started(&self) -> bool {
        !matches!(self.state, SurveyState::Recalling(_) | SurveyState::Starting(..))
    }

    /// Takes what the journal holds of each user. Without that, the survey only takes longer.
    pub fn recalled(&mut self, found: Result<Vec<Vec<Measurement>>, String>) {
        let SurveyState::Recalling(limits) = self.state else { return };
        let ids = self.setup.scene.users.iter().map(|user| user.id.clone());
        let earlier: HashMap<_, _> = match found {
            Ok(found) => ids.zip(found).collect(),
            Err(cause) => {
                self.warnings.push(format!("the journal cannot be read ({cause}), so this survey began anew"));
                HashMap::new()
            }
        };
        let mut unknown: Vec<&str> = earlier.iter().filter(|(_, own)| own.is_empty()).map(|(id, _)| &**id).collect();
        unknown.sort_unstable();
        if !unknown.is_empty() {
            self.warnings.push(format!(
                "the journal holds no survey of {} at this carrier and these subcarriers, so this one began anew",
                unknown.join(", ")
            ));
        }
        self.state = SurveyState::Starting(limits, earlier);
    }

    pub fn deadline(&self) -> Option<Duration> {
        if let SurveyState::Measuring { deadline, .. } = self.state { Some(deadline) } else { None }
    }

    /// Takes every step that has become possible. An error ends the survey.
    pub fn advance(&mut self, testbed: &mut Testbed<C>) -> Result<(), Refusal> {
        self.check(testbed)?;
        if let SurveyState::Starting(limits, earlier) = &mut self.state
            && can_start(&self.setup.scene.users, self.kept.as_deref().unwrap_or_default(), testbed)
        {
            let (limits, earlier) = (*limits, std::mem::take(earlier));
            self.state = SurveyState::ToDecide(self.start(limits, earlier, testbed)?);
        }
        let standing_m = self.members.standing_m(testbed).filter(|_| testbed.is_still());
        self.state = match (std::mem::replace(&mut self.state, SurveyState::Ended), standing_m) {
            (SurveyState::ToDecide(survey), _) if testbed.is_solver_idle() => {
                testbed.start_job(Job::SurveyStep { survey, config: self.config.clone() });
                SurveyState::Deciding { since: testbed.now }
            }
            (SurveyState::Moving { survey, stage: Some(stage) }, Some(positions_m)) => {
                self.ask(survey, stage, positions_m, testbed)
            }
            (SurveyState::Moving { survey, stage: None }, Some(positions_m)) => {
                let finished = self.finished(survey, positions_m);
                testbed.start_job(Job::ConcludeSurvey { finished, config: self.config.clone() });
                SurveyState::Concluding { arrived: testbed.now, disturbances: testbed.disturbances() }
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
            SurveyState::Concluding { disturbances, .. } if *disturbances != testbed.disturbances() => Err(has_moved()),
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

    /// Leaves out the users that have no position, and gives the survey of the others.
    fn start(
        &mut self,
        limits: StepLimits,
        mut earlier: HashMap<String, Vec<Measurement>>,
        testbed: &Testbed<C>,
    ) -> Result<Box<Survey>, Refusal> {
        let setup = Arc::make_mut(&mut self.setup);
        let kept = self.kept.as_deref().unwrap_or_default();
        self.members = Members::gather(&setup.scene, kept, &self.notes, self.config.solver.admission, testbed)?;
        for (user, slide) in setup.scene.users.iter().filter_map(|user| Some((user, self.config.slide_of(&user.id)?))) {
            if self.members.left_out.iter().any(|left_out| left_out.id == user.id) {
                self.notes.set(&user.id, ModelNote::NotSurveyed(testbed.slides[slide].status.state.name()));
                setup.left_out.push(user.id.clone());
            }
        }
        setup.keys = setup.keys.only(|id| setup.left_out.iter().all(|left_out| left_out != id));
        Arc::make_mut(&mut setup.scene).users.retain(|user| !setup.left_out.contains(&user.id));

        let users = |members: &[Member]| members.iter().map(|member| member.user.clone()).collect();
        let scene = Scene { users: users(&self.members.surveyed), ..Scene::clone(&setup.scene) };
        let start_m = self.members.surveyed.iter().map(|member| member.start_m).collect();
        let fresh =
            Survey::new(scene, setup.subcarriers_hz.clone(), limits, start_m).keeping(users(&self.members.kept));
        let earlier: Vec<_> =
            setup.scene.users.iter().map(|user| earlier.remove(&user.id).unwrap_or_default()).collect();
        if earlier.iter().all(Vec::is_empty) {
            return Ok(Box::new(fresh));
        }
        let mut recalled = fresh.clone();
        Ok(Box::new(match recalled.recall(earlier) {
            Ok(()) => recalled,
            Err(error) => {
                self.warnings.push(format!("the journal's measurements are of no use ({error}), so this began anew"));
                fresh
            }
        }))
    }

    fn finished(&self, survey: Box<Survey>, positions_m: Vec<Point>) -> FinishedSurvey {
        let antenna = |((member, user), position_m): ((&Member, &User), Point)| SurveyedAntenna {
            start_m: member.start_m,
            position_m,
            region_m: user.region_m,
            is_free: member.is_free,
        };
        FinishedSurvey {
            survey,
            surveyed: self.members.surveyed.iter().zip(&self.setup.scene.users).zip(positions_m).map(antenna).collect(),
            kept_m: self.members.kept.iter().map(|member| member.start_m).collect(),
            notes: self.notes.clone(),
        }
    }

    /// The most paths that each model may have, if the cell is to stay within the limits of a message.
    fn path_limit(&self, antennas: usize) -> usize {
        let kept = self.kept.as_deref().unwrap_or_default().iter().map(|user| &*user.paths);
        paths_left(kept, antennas) / self.members.surveyed.len().max(1)
    }

    /// Sends the slides where the solver's thread has decided.
    pub fn take_step(&mut self, survey: Box<Survey>, step: Step, testbed: &mut Testbed<C>) {
        if let SurveyState::Deciding { since } = self.state {
            self.deciding += testbed.now - since;
        }
        let (stage, positions_m) = match step {
            Step::Measure { stage, positions_m } => (Some(stage), positions_m),
            Step::Finish { positions_m } => (None, positions_m),
        };
        // A slide that is there already is read back once more, which shows whether its last measurement is true.
        for (member, position_m) in self.members.surveyed.iter().zip(positions_m).filter(|(member, _)| member.is_free) {
            testbed.send_to(member.slide, position_m, self.asker.seq);
        }
        self.most_steps = survey.most_steps();
        self.state = SurveyState::Moving { survey, stage };
    }

    fn ask(
        &self,
        survey: Box<Survey>,
        stage: Stage,
        positions_m: Vec<Point>,
        testbed: &mut Testbed<C>,
    ) -> SurveyState<C> {
        let (seq, step, steps) = (self.asker.seq, self.steps, self.most_steps);
        let stage = if stage == Stage::Sounding { SurveyStage::Sounding } else { SurveyStage::Refining };
        let ids = || self.setup.scene.users.iter().map(|user| user.id.clone());
        let users = ids().zip(&positions_m).map(|(id, &at)| StandingUser { id, position_m: at.into() }).collect();
        testbed.actions.reply(&self.asker, Body::Measure { step, steps, stage, users });
        let errors_db = ids().zip(survey.fits()).filter_map(|(id, fit)| Some((id, fit.error_db?))).collect();
        testbed.actions.tell(Event::Surveying { seq, step, steps, stage, errors_db }, Some(&self.asker));

        let (asker, setup, disturbances) = (self.asker.clone(), self.setup.clone(), testbed.disturbances());
        let deadline = testbed.now + Duration::from_secs(self.config.control.measure_timeout_s.get().into());
        SurveyState::Measuring {
            survey,
            question: OpenMeasure { asker, setup, step, positions_m, disturbances },
            deadline,
        }
    }

    /// Takes in a measurement from the survey's own client. A refusal changes nothing.
    pub fn take_answer(&mut self, answer: MeasuredChannels, testbed: &mut Testbed<C>) -> Result<(), Refusal> {
        let SurveyState::Measuring { survey, question, .. } = &mut self.state else {
            return Err(Refusal::invalid("step answers no open `measure`: answer each one once, after it has come"));
        };
        let meta = answer.fri.meta.clone();
        let measurements = question.read(answer)?;
        let antennas = measurements.first().map_or(1, |(_, first)| first.h.nrows());
        let recorded = survey.record(measurements.iter().map(|(_, measurement)| measurement.clone()).collect());
        recorded.map_err(|error| Refusal::invalid(error.to_string()))?;
        self.setup.record(&self.asker, Some(self.steps), meta, measurements, testbed);
        if let SurveyState::Measuring { mut survey, .. } = std::mem::replace(&mut self.state, SurveyState::Ended) {
            if self.steps == 0 {
                Arc::make_mut(&mut self.setup).antennas = Some(antennas);
                *survey = survey.with_path_limit(self.path_limit(antennas).clamp(1, limits::PATHS));
            }
            self.state = SurveyState::ToDecide(survey);
        }
        self.steps += 1;
        Ok(())
    }

    /// Fills in how long the survey took, why it ended, and what of the request it could not do.
    pub fn describe(&self, outcome: &mut Result<Placement, Refusal>, has_converged: bool) {
        let left_out = self.members.left_out.iter().cloned();
        let settled = match outcome {
            Ok(settled) => settled,
            Err(refusal) => return refusal.unserved.extend(left_out),
        };
        if let SurveyState::Concluding { arrived, .. } = self.state {
            settled.settle_ms = Some(milliseconds(arrived - self.began));
        }
        let ended = if has_converged { Ending::Converged } else { Ending::IterationLimit };
        (settled.solve_ms, settled.iterations) = (milliseconds(self.deciding), self.steps);
        settled.ended = ended.name().into();
        settled.unserved.extend(left_out);
        settled.warnings.extend(self.warnings.iter().cloned());
    }

    /// Halts what the survey has under way, and gives the `measure` that it was waiting on, if any.
    pub fn break_off(self, testbed: &mut Testbed<C>) -> Option<OpenMeasure<C>> {
        if matches!(self.state, SurveyState::Deciding { .. } | SurveyState::Concluding { .. }) {
            testbed.abandon_job();
        }
        self.members.surveyed.iter().for_each(|member| testbed.call_off_move(member.slide));
        if let SurveyState::Measuring { question, .. } = self.state { Some(question) } else { None }
    }
}
