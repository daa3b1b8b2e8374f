//! One survey's way from its request to its conclusion. `optimizer::survey` decides where to measure.
//!
//! ```text
//! Starting ─▶ ToDecide ─▶ Deciding ─▶ Moving ─▶ Concluding
//!                ▲                      │
//!                └───── Measuring ◀─────┘
//! ```

use std::sync::Arc;
use std::time::Duration;

use message::{Body, Code, MeasuredChannels, Placement, Refusal, StandingUser, SurveyStage, UnservedUser};
use optimizer::channel::{Point, Region, Scene, User};
use optimizer::solver::{Admission, Ending};
use optimizer::survey::{Stage, Step, StepLimits, Survey};

use super::question::OpenMeasure;
use super::setup::SurveySetup;
use crate::config::Config;
use crate::control::action::Asker;
use crate::control::event::Event;
use crate::control::job::Job;
use crate::control::planning::{all_or_nothing, milliseconds};
use crate::control::slide::Mobility;
use crate::control::testbed::Testbed;

pub struct SurveyRun<C> {
    pub asker: Asker<C>,
    pub setup: Arc<SurveySetup>,
    pub began: Duration,
    /// How many steps have been measured, and how many there can be.
    pub steps: usize,
    most_steps: usize,
    config: Arc<Config>,
    /// One for each user of the setup, once the survey has started.
    members: Vec<SurveyedSlide>,
    state: SurveyState<C>,
    /// The time spent on fitting and solving.
    deciding: Duration,
}

struct SurveyedSlide {
    index: usize,
    /// False if it is held or stuck, and so is measured only where it stands.
    is_free: bool,
    start_m: Point,
}

enum SurveyState<C> {
    /// Waiting for every slide to come to rest, so as to know who can take part.
    Starting(StepLimits),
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

impl<C: Clone> SurveyRun<C> {
    pub fn new(asker: Asker<C>, setup: SurveySetup, limits: StepLimits, testbed: &Testbed<C>) -> Self {
        SurveyRun {
            asker,
            setup: Arc::new(setup),
            began: testbed.now,
            steps: 0,
            most_steps: 0,
            config: testbed.config.clone(),
            members: Vec::new(),
            state: SurveyState::Starting(limits),
            deciding: Duration::ZERO,
        }
    }

    pub fn has_started(&self) -> bool {
        !matches!(self.state, SurveyState::Starting(_))
    }

    /// Whether the user of this index had more than one place to be measured at.
    pub fn could_move(&self, user: usize) -> bool {
        let region_m = self.setup.scene.users[user].region_m;
        self.members[user].is_free && region_m.min != region_m.max
    }

    pub fn deadline(&self) -> Option<Duration> {
        if let SurveyState::Measuring { deadline, .. } = self.state { Some(deadline) } else { None }
    }

    /// Takes every step that has become possible. An error ends the survey.
    pub fn advance(&mut self, testbed: &mut Testbed<C>) -> Result<(), Refusal> {
        self.check(testbed)?;
        if let SurveyState::Starting(limits) = self.state
            && self.can_start(testbed)
        {
            self.state = SurveyState::ToDecide(self.start(limits, testbed)?);
        }
        let standing_m = self.standing_m(testbed).filter(|_| testbed.is_still());
        self.state = match (std::mem::replace(&mut self.state, SurveyState::Ended), standing_m) {
            (SurveyState::ToDecide(survey), _) if testbed.is_solver_idle() => {
                testbed.start_job(Job::SurveyStep { survey, config: self.config.clone() });
                SurveyState::Deciding { since: testbed.now }
            }
            (SurveyState::Moving { survey, stage: Some(stage) }, Some(positions_m)) => {
                self.ask(survey, stage, positions_m, testbed)
            }
            (SurveyState::Moving { survey, stage: None }, Some(positions_m)) => {
                let start_m = self.members.iter().map(|member| member.start_m).collect();
                testbed.start_job(Job::ConcludeSurvey { survey, start_m, positions_m, config: self.config.clone() });
                SurveyState::Concluding { arrived: testbed.now, disturbances: testbed.disturbances() }
            }
            (state, _) => state,
        };
        Ok(())
    }

    /// Finds any reason why the survey cannot go on.
    fn check(&self, testbed: &Testbed<C>) -> Result<(), Refusal> {
        for member in &self.members {
            let slide = &testbed.slides[member.index];
            if slide.position_m().is_none() || (member.is_free && !slide.status.state.is_usable()) {
                let message = format!("{} cannot go on, as {}", slide.user, slide.condition());
                return Err(Refusal::new(Code::SlideFault, message));
            }
        }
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

    fn can_start(&self, testbed: &Testbed<C>) -> bool {
        let mut slides = self.setup.scene.users.iter().filter_map(|user| testbed.config.slide_of(&user.id));
        let is_awaited = |slide: usize| {
            let view = &testbed.slides[slide];
            testbed.is_waiting_for_startup(slide) || (view.position_m().is_some() && view.is_busy())
        };
        testbed.is_still() && !slides.any(is_awaited)
    }

    /// Leaves out the users that have no position, and gives the survey of the others.
    fn start(&mut self, limits: StepLimits, testbed: &Testbed<C>) -> Result<Box<Survey>, Refusal> {
        let (setup, mut users) = (Arc::make_mut(&mut self.setup), Vec::new());
        for user in &setup.scene.users {
            let index = testbed.slide_of("id", &user.id)?;
            let slide = &testbed.slides[index];
            let Some(start_m) = slide.standing_m() else {
                setup.left_out.push(UnservedUser { id: user.id.clone(), reason: slide.why_lost() });
                continue;
            };
            let is_free = slide.mobility() == Mobility::Free;
            users.push(User { region_m: if is_free { user.region_m } else { Region::point(start_m) }, ..user.clone() });
            self.members.push(SurveyedSlide { index, is_free, start_m });
        }
        let refusal = match setup.left_out.first() {
            Some(first) if self.config.solver.admission == Admission::AllOrNothing => Some(all_or_nothing(first)),
            Some(UnservedUser { id, reason }) if users.is_empty() => {
                Some(Refusal::new(Code::SlideFault, format!("no user can be surveyed. As for {id}, {reason}")))
            }
            _ => None,
        };
        if let Some(refusal) = refusal {
            return Err(Refusal { unserved: setup.left_out.clone(), ..refusal });
        }
        let is_surveyed = |id: &str| users.iter().any(|user| user.id == id);
        setup.keys.users.retain(|user| is_surveyed(&user.id));
        Arc::make_mut(&mut setup.scene).users.retain(|user| is_surveyed(&user.id));
        let scene = Scene { users, ..Scene::clone(&setup.scene) };
        let start_m = self.members.iter().map(|member| member.start_m).collect();
        Ok(Box::new(Survey::new(scene, setup.subcarriers_hz.clone(), limits, start_m)))
    }

    /// Each user's position, if all have been read back at rest.
    fn standing_m(&self, testbed: &Testbed<C>) -> Option<Vec<Point>> {
        self.members.iter().map(|member| testbed.slides[member.index].standing_m()).collect()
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
        for (member, position_m) in self.members.iter().zip(positions_m).filter(|(member, _)| member.is_free) {
            testbed.send_to(member.index, position_m, self.asker.seq);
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
        let measurements = question.read(answer)?;
        let recorded = survey.record(measurements.iter().map(|(_, measurement)| measurement.clone()).collect());
        recorded.map_err(|error| Refusal::invalid(error.to_string()))?;
        question.keep(measurements, testbed);
        self.steps += 1;
        if let SurveyState::Measuring { survey, .. } = std::mem::replace(&mut self.state, SurveyState::Ended) {
            self.state = SurveyState::ToDecide(survey);
        }
        Ok(())
    }

    /// Fills in how long the survey took, and why it ended.
    pub fn describe(&self, settled: &mut Placement) {
        if let SurveyState::Concluding { arrived, .. } = self.state {
            settled.settle_ms = Some(milliseconds(arrived - self.began));
        }
        let ended = if self.steps < self.most_steps { Ending::Converged } else { Ending::IterationLimit };
        (settled.solve_ms, settled.iterations) = (milliseconds(self.deciding), self.steps);
        settled.ended = ended.name().into();
    }

    /// Halts what the survey has under way, and gives the `measure` that it was waiting on, if any.
    pub fn break_off(self, testbed: &mut Testbed<C>) -> Option<OpenMeasure<C>> {
        if matches!(self.state, SurveyState::Deciding { .. } | SurveyState::Concluding { .. }) {
            testbed.abandon_job();
        }
        self.members.iter().for_each(|member| testbed.call_off_move(member.index));
        if let SurveyState::Measuring { question, .. } = self.state { Some(question) } else { None }
    }
}
