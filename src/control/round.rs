//! One update's way from solving, through moving, to `settled`.
//!
//! ```text
//! ToSolve ─▶ Solving ─▶ Moving ─▶ Assessing ─▶ settled
//!    ▲          │ └─────────────▶ Overtaken ─▶ superseded     a newer update came in mid-solve
//!    └──────────┴──────────┴──────────┘                       a slide is no longer as the plan assumed
//! ```

use std::sync::Arc;
use std::time::Duration;

use message::{Body, Placement, Refusal, Seq, ServedUser, UnservedUser};
use optimizer::channel::{Point, Region, Scene, User};
use optimizer::solver::{Admission, Problem};

use super::action::{Action, Asker};
use super::event::{Event, Update};
use super::job::{Job, PlanInput};
use super::notes::ModelNotes;
use super::planning::{all_or_nothing, milliseconds};
use super::slide::Mobility;
use super::testbed::Testbed;
use crate::config::Config;

/// A round starts over at most this often as slides fail and recover, so that it is sure to end.
const RESTARTS: u32 = 3;

pub struct Round<C> {
    update: Update,
    notes: Arc<ModelNotes>,
    /// None when a fault, a recovery or a `resume` set it off.
    pub asker: Option<Asker<C>>,
    began: Duration,
    /// When the plan now being made was called for.
    plan_wanted: Duration,
    config: Arc<Config>,
    state: RoundState,
    /// One for each user of the update's scene.
    members: Vec<Member>,
    plan: Option<Arc<Placement>>,
    restarts: u32,
}

enum RoundState {
    /// Waiting for the solver's thread, or for slides that are starting up.
    ToSolve,
    Solving(Arc<PlanInput>),
    /// The solve is being cut short. Its plan will be reported, and will move nothing.
    Overtaken(Arc<PlanInput>),
    Moving,
    /// Powers and combiners are being computed for the positions that were read back.
    Assessing {
        arrived: Duration,
    },
}

pub enum RoundEnd {
    /// The asker has had its plan, and is still owed `superseded`.
    Overtaken,
    Settled(Arc<Placement>),
    Refused,
}

struct Member {
    slide: usize,
    /// What the plan takes the slide to be able to do.
    assumed: Mobility,
    /// Where the antenna stood before the round.
    from_m: Option<Point>,
    participation: Participation,
}

/// How far a user has come in the round.
#[derive(PartialEq)]
enum Participation {
    BeingPlaced,
    ReadBack(Point),
    /// It is not served, for this reason.
    LeftOut(String),
}

impl Member {
    fn takes_part(&self) -> bool {
        !matches!(self.participation, Participation::LeftOut(_))
    }
}

impl<C: Clone + PartialEq> Round<C> {
    pub fn new(update: &Update, notes: Arc<ModelNotes>, asker: Option<Asker<C>>, testbed: &Testbed<C>) -> Self {
        let member = |slide| Member {
            slide,
            assumed: Mobility::Unknown,
            from_m: None,
            participation: Participation::BeingPlaced,
        };
        let slides = update.scene.users.iter().filter_map(|user| testbed.config.slide_of(&user.id));
        let began = if asker.is_some() { update.received } else { testbed.now };
        Round {
            update: update.clone(),
            notes,
            asker,
            began,
            plan_wanted: began,
            config: testbed.config.clone(),
            state: RoundState::ToSolve,
            members: slides.map(member).collect(),
            plan: None,
            restarts: 0,
        }
    }

    pub fn asked_seq(&self) -> Seq {
        self.asker.as_ref()?.seq
    }

    /// Each slide of the round, and what the plan takes it to be able to do.
    pub fn assumptions(&self) -> impl Iterator<Item = (usize, Mobility)> {
        self.members.iter().map(|member| (member.slide, member.assumed))
    }

    pub fn is_to_solve(&self) -> bool {
        matches!(self.state, RoundState::ToSolve)
    }

    /// The solver's thread may be on a refresh's job instead, which goes on.
    pub fn abandon_job(&self, testbed: &mut Testbed<C>) {
        if !matches!(self.state, RoundState::ToSolve | RoundState::Moving) {
            testbed.abandon_job();
        }
    }

    /// Meets a newer update, and says whether this round is to be dropped at once. While the sender
    /// `is_starved` of `settled` replies, a round that has begun is seen through.
    pub fn gives_way(&mut self, is_starved: bool, testbed: &mut Testbed<C>) -> bool {
        let has_plan = self.plan.is_some();
        match &self.state {
            _ if self.asker.is_none() => true,
            RoundState::Assessing { .. } | RoundState::Overtaken(_) => false,
            RoundState::Solving(_) if is_starved => false,
            RoundState::Solving(input) if !has_plan => {
                // Its sender is owed the best plan so far, which comes in a moment.
                self.state = RoundState::Overtaken(input.clone());
                testbed.actions.push(Action::Interrupt);
                false
            }
            RoundState::ToSolve | RoundState::Solving(_) | RoundState::Moving => !(is_starved && has_plan),
        }
    }

    /// Whether the plan rests on something that is no longer true of this slide.
    pub fn is_upset_by(&self, index: usize, testbed: &Testbed<C>) -> bool {
        let slide = &testbed.slides[index];
        self.members.iter().filter(|member| member.slide == index).any(|member| {
            let has_shifted = matches!(member.participation, Participation::ReadBack(position) if slide.standing_m() != Some(position));
            let has_changed = match (member.assumed, slide.mobility()) {
                // A manual move ends on the motor step nearest to the target that the plan assumed.
                (Mobility::Pinned(_), Mobility::Pinned(_)) => false,
                (assumed, actual) => assumed != actual,
            };
            has_shifted || has_changed
        })
    }

    /// Plans again because of this slide or, after too many tries, goes on without it. Says whether it
    /// has left the slide out.
    pub fn work_around(&mut self, index: usize, testbed: &mut Testbed<C>) -> bool {
        let has_no_plan_to_mend = matches!(self.state, RoundState::ToSolve | RoundState::Overtaken(_));
        let member = self.members.iter_mut().find(|member| member.slide == index);
        let Some(member) = member.filter(|_| !has_no_plan_to_mend) else { return false };
        if self.restarts < RESTARTS {
            self.restarts += 1;
            if self.plan.is_some() {
                self.plan_wanted = testbed.now;
            }
            self.abandon_job(testbed);
            self.state = RoundState::ToSolve;
            return false;
        }
        if !member.takes_part() {
            return false;
        }
        let condition = testbed.slides[index].condition();
        member.participation =
            Participation::LeftOut(format!("the slides kept changing during this update, and {condition}"));
        if matches!(self.state, RoundState::Assessing { .. }) {
            self.abandon_job(testbed);
            self.state = RoundState::Moving;
        }
        true
    }

    /// Starts the next job, if its time has come. The solver's thread must be idle.
    pub fn advance(&mut self, testbed: &mut Testbed<C>) -> Option<RoundEnd> {
        let is_starting = |member: &Member| testbed.is_waiting_for_startup(member.slide);
        let is_moving = |member: &Member| member.takes_part() && testbed.slides[member.slide].is_busy();
        let job = match self.state {
            RoundState::ToSolve if !self.members.iter().any(is_starting) => self.start_solving(testbed),
            RoundState::Moving if !self.members.iter().any(is_moving) => self.start_assessing(testbed),
            _ => return None,
        };
        // The solver applies this rule to the users that it is given, and knows nothing of the others.
        if self.config.solver.admission == Admission::AllOrNothing
            && let Some(first) = self.all_unserved(&[]).first()
        {
            return Some(self.refuse(all_or_nothing(first), testbed));
        }
        testbed.start_job(job);
        None
    }

    fn start_solving(&mut self, testbed: &Testbed<C>) -> Job {
        let (mut users, mut start_m, wavelength_m) = (Vec::new(), Vec::new(), self.update.scene.wavelength_m);
        for (user, member) in self.update.scene.users.iter().zip(&mut self.members) {
            let slide = &testbed.slides[member.slide];
            member.assumed = slide.mobility();
            member.from_m = member.from_m.or(slide.position_m());
            // A slide under way starts from its target, so that a stream of like channels does not
            // keep sending it to other optima that are only as good.
            member.participation = match (member.assumed, slide.bound_for_m()) {
                (Mobility::Unknown, _) | (_, None) => Participation::LeftOut(slide.why_lost()),
                (Mobility::Pinned(position), _)
                    if let Some(reason) = self.notes.why_unknown_at(user, position, wavelength_m) =>
                {
                    Participation::LeftOut(reason)
                }
                (mobility, Some(position)) => {
                    let region_m = if mobility == Mobility::Free { user.region_m } else { Region::point(position) };
                    users.push(User { region_m, ..user.clone() });
                    start_m.push(position);
                    Participation::BeingPlaced
                }
            };
        }
        let input = Arc::new(self.plan_input(users, start_m));
        self.state = RoundState::Solving(input.clone());
        Job::Plan(input)
    }

    fn start_assessing(&mut self, testbed: &Testbed<C>) -> Job {
        let (mut users, mut start_m, mut positions_m) = (Vec::new(), Vec::new(), Vec::new());
        let members = self.update.scene.users.iter().zip(&mut self.members);
        for (user, member) in members.filter(|(_, member)| member.takes_part()) {
            let slide = &testbed.slides[member.slide];
            member.participation = match slide.standing_m() {
                None => Participation::LeftOut(slide.why_lost()),
                Some(position)
                    if let Some(reason) = self.notes.why_unknown_at(user, position, self.update.scene.wavelength_m) =>
                {
                    Participation::LeftOut(reason)
                }
                Some(position) => {
                    users.push(user.clone());
                    start_m.push(member.from_m.unwrap_or(position));
                    positions_m.push(position);
                    Participation::ReadBack(position)
                }
            };
        }
        self.state = RoundState::Assessing { arrived: testbed.now };
        Job::Assess { input: self.plan_input(users, start_m), positions_m, notes: self.notes.clone() }
    }

    fn plan_input(&self, users: Vec<User>, start_m: Vec<Point>) -> PlanInput {
        let Update { scene, uncertainties, .. } = &self.update;
        let all = scene.users.iter().zip(uncertainties.iter());
        let own: Vec<_> =
            all.filter(|(user, _)| users.iter().any(|own| own.id == user.id)).map(|(_, own)| *own).collect();
        let problem = Problem::new(Scene { users, ..Scene::clone(scene) }).with_uncertainties(own);
        PlanInput { problem, start_m, config: self.config.clone() }
    }

    pub fn job_done(&mut self, outcome: Result<Placement, Refusal>, testbed: &mut Testbed<C>) -> Option<RoundEnd> {
        match (&self.state, outcome) {
            (RoundState::Overtaken(input), outcome) => {
                if let Ok(plan) = outcome {
                    self.report_plan(input.clone(), plan, testbed);
                }
                Some(RoundEnd::Overtaken)
            }
            (RoundState::Solving(input), Ok(plan)) => {
                self.send_slides(&plan, testbed);
                self.report_plan(input.clone(), plan, testbed);
                self.state = RoundState::Moving;
                None
            }
            (RoundState::Assessing { arrived }, Ok(placement)) => {
                Some(self.report_settled(*arrived, placement, testbed))
            }
            (RoundState::Solving(_) | RoundState::Assessing { .. }, Err(refusal)) => {
                Some(self.refuse(refusal, testbed))
            }
            // These states have no job.
            (RoundState::ToSolve | RoundState::Moving, _) => None,
        }
    }

    fn send_slides(&self, plan: &Placement, testbed: &mut Testbed<C>) {
        let members = self.update.scene.users.iter().zip(&self.members);
        for (user, member) in members.filter(|(_, member)| member.takes_part() && member.assumed == Mobility::Free) {
            if let Some(position_m) = position_in(&plan.users, &user.id) {
                testbed.send_to(member.slide, user.region_m.clamp(position_m), self.asked_seq());
            }
        }
    }

    fn report_plan(&mut self, input: Arc<PlanInput>, mut plan: Placement, testbed: &mut Testbed<C>) {
        plan.solve_ms = milliseconds(testbed.now - self.plan_wanted);
        plan.unserved = self.all_unserved(&plan.unserved);
        // A user that dropped out during the solve stays in this plan, whose figures count on it.
        plan.unserved.retain(|unserved| position_in(&plan.users, &unserved.id).is_none());
        let legs = self.update.scene.users.iter().zip(&self.members);
        let legs = legs.filter_map(|(user, member)| Some(position_in(&plan.users, &user.id)? - member.from_m?));
        plan.travel_m = legs.fold(0.0, |sum, leg| sum + leg.norm());
        self.notes.annotate(&mut plan);
        // A client that reads two lines for each `fri` must not meet a second plan.
        let answered = self.asker.as_ref().filter(|_| self.plan.is_none());
        if let Some(asker) = answered {
            testbed.actions.reply(asker, Body::Plan(plan.clone()));
        }
        let (update, placement, asked) = (self.update.clone(), Arc::new(plan), self.asker.is_some());
        testbed.actions.tell(Event::Planned { update, asked, input, placement: placement.clone() }, answered);
        self.plan = Some(placement);
    }

    fn report_settled(&mut self, arrived: Duration, mut settled: Placement, testbed: &mut Testbed<C>) -> RoundEnd {
        settled.unserved = self.all_unserved(&settled.unserved);
        self.notes.annotate(&mut settled);
        settled.settle_ms = Some(milliseconds(arrived - self.began));
        if let Some(plan) = &self.plan {
            (settled.solve_ms, settled.iterations) = (plan.solve_ms, plan.iterations);
            settled.ended.clone_from(&plan.ended);
        }
        if let Some(asker) = &self.asker {
            testbed.actions.reply(asker, Body::Settled(settled.clone()));
        }
        let (update, placement, asked) = (self.update.clone(), Arc::new(settled), self.asker.is_some());
        testbed.actions.tell(Event::Settled { update, asked, placement: placement.clone() }, self.asker.as_ref());
        RoundEnd::Settled(placement)
    }

    fn refuse(&mut self, mut refusal: Refusal, testbed: &mut Testbed<C>) -> RoundEnd {
        refusal.unserved = self.all_unserved(&refusal.unserved);
        match &self.asker {
            Some(asker) => testbed.actions.refuse(asker, refusal),
            None => testbed.actions.tell(Event::Refused { seq: self.update.seq, refusal }, None),
        }
        RoundEnd::Refused
    }

    /// Notes whom the solver left out, and gives everyone who is left out for any reason.
    fn all_unserved(&mut self, by_solver: &[UnservedUser]) -> Vec<UnservedUser> {
        let mut all = Vec::new();
        for (user, member) in self.update.scene.users.iter().zip(&mut self.members) {
            if let Some(unserved) = by_solver.iter().find(|unserved| unserved.id == user.id) {
                member.participation = Participation::LeftOut(unserved.reason.clone());
            }
            if let Participation::LeftOut(reason) = &member.participation {
                all.push(UnservedUser { id: user.id.clone(), reason: reason.clone() });
            }
        }
        all
    }
}

fn position_in(users: &[ServedUser], id: &str) -> Option<Point> {
    users.iter().find(|served| served.id == id).map(|served| served.position_m.into())
}
