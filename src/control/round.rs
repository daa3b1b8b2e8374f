//! One update's way from solving, through moving, to `settled`.
//!
//! ```text
//! ToSolve ─▶ Solving ─▶ Moving ─▶ Assessing ─▶ settled
//!    ▲          │ └─────────────▶ Overtaken ─▶ superseded     a newer update came in mid-solve
//!    └──────────┴──────────┴──────────┘                       a slide is no longer as the plan assumed
//! ```

use std::sync::Arc;
use std::time::Duration;

use message::{Body, Code, Placement, Refusal, Seq, UnservedUser};
use optimizer::channel::{Point, Region, User};
use optimizer::solver::Admission;

use super::action::{Action, Asker};
use super::event::{Event, Update};
use super::job::{Job, PlanInput};
use super::mount::{Mount, mounts, restricted};
use super::notes::{ModelNotes, is_near};
use super::planning::{all_or_nothing, milliseconds};
use super::slide::{Mobility, SlideView};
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
    /// One for each antenna of the update's problem.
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
    mount: Mount,
    /// What the plan takes the slide to be able to do.
    assumed: Mobility,
    /// Where the antenna stood before the round.
    from_m: Option<Point>,
    participation: Participation,
}

/// How far an antenna has come in the round.
#[derive(PartialEq)]
enum Participation {
    BeingPlaced,
    ReadBack(Point),
    /// Its slide keeps it from being served, for this reason.
    LeftOut(String),
    /// The solver does not serve it, for this reason.
    Unserved(String),
}

impl Member {
    fn takes_part(&self) -> bool {
        !matches!(self.participation, Participation::LeftOut(_) | Participation::Unserved(_))
    }

    fn left_out(&self) -> Option<(&Mount, &String)> {
        if let Participation::LeftOut(reason) = &self.participation { Some((&self.mount, reason)) } else { None }
    }
}

impl<C: Clone + PartialEq> Round<C> {
    pub fn new(update: &Update, notes: Arc<ModelNotes>, asker: Option<Asker<C>>, testbed: &Testbed<C>) -> Self {
        let member = |mount| Member {
            mount,
            assumed: Mobility::Unknown,
            from_m: None,
            participation: Participation::BeingPlaced,
        };
        let began = if asker.is_some() { update.received } else { testbed.now };
        Round {
            update: update.clone(),
            notes,
            asker,
            began,
            plan_wanted: began,
            config: testbed.config.clone(),
            state: RoundState::ToSolve,
            members: mounts(&update.problem, &testbed.config).into_iter().map(member).collect(),
            plan: None,
            restarts: 0,
        }
    }

    pub fn asked_seq(&self) -> Seq {
        self.asker.as_ref()?.seq
    }

    /// Each slide of the round, and what the plan takes it to be able to do.
    pub fn assumptions(&self) -> impl Iterator<Item = (usize, Mobility)> {
        self.members.iter().filter_map(|member| Some((member.mount.slide?, member.assumed)))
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
        self.members.iter().filter(|member| member.mount.slide == Some(index)).any(|member| {
            let has_shifted = matches!(member.participation, Participation::ReadBack(position) if member.mount.standing_m(testbed) != Some(position));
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
        let member = self.members.iter_mut().find(|member| member.mount.slide == Some(index));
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
        let is_starting =
            |member: &Member| member.mount.slide.is_some_and(|slide| testbed.is_waiting_for_startup(slide));
        let is_moving =
            |member: &Member| member.takes_part() && member.mount.view(testbed).is_some_and(SlideView::is_busy);
        let job = match self.state {
            RoundState::ToSolve if !self.members.iter().any(is_starting) => self.start_solving(testbed),
            RoundState::Moving if !self.members.iter().any(is_moving) => self.start_assessing(testbed),
            _ => return None,
        };
        // Every user's rate depends on every antenna of the array.
        let lost = self.members.iter().filter_map(Member::left_out).find(|(mount, _)| mount.antenna.is_some());
        if let Some((Mount { name, .. }, reason)) = lost {
            let message = format!("no rate can be known without the array's antenna {name}, and {reason}");
            return Some(self.refuse(Refusal::new(Code::SlideFault, message), testbed));
        }
        // The solver applies this rule to the users that it is given, and knows nothing of the others.
        if self.config.solver.admission == Admission::AllOrNothing
            && let Some((mount, reason)) = self.members.iter().find_map(Member::left_out)
        {
            let first = UnservedUser { id: mount.name.clone(), reason: reason.clone() };
            return Some(self.refuse(all_or_nothing(&first), testbed));
        }
        testbed.start_job(job);
        None
    }

    /// Why nothing true can be said of this member's channel at `position_m`, if that is so.
    fn why_unknown_at(&self, index: usize, position_m: Point) -> Option<String> {
        let (problem, scene) = (&self.update.problem, self.update.scene());
        if let Some(user) = scene.users.get(index) {
            return self.notes.why_unknown_at(user, position_m, scene.wavelength_m);
        }
        let is_measured =
            |(index, user): (usize, &User)| user.paths.arrivals.is_empty() || problem.ports(index).is_some();
        let has_left = !is_near(&self.members[index].mount.region_m, position_m, scene.wavelength_m);
        (has_left && scene.users.iter().enumerate().any(is_measured))
            .then(|| "its slide stands where its channels have not been measured: survey again, or free it".into())
    }

    fn start_solving(&mut self, testbed: &Testbed<C>) -> Job {
        let (mut antennas, mut start_m) = (Vec::new(), Vec::new());
        for index in 0..self.members.len() {
            let mount = &self.members[index].mount;
            let (stands_m, mobility) = (mount.position_m(testbed), mount.mobility(testbed));
            let assumed = mount.view(testbed).map_or(mobility, SlideView::mobility);
            // A slide under way starts from its target, so that a stream of like channels does not
            // keep sending it to other optima that are only as good.
            let participation = match (mobility, mount.bound_for_m(testbed)) {
                (Mobility::Unknown, _) | (_, None) => Participation::LeftOut(mount.why_lost(testbed)),
                (Mobility::Pinned(position), _) if let Some(reason) = self.why_unknown_at(index, position) => {
                    Participation::LeftOut(reason)
                }
                (mobility, Some(position)) => {
                    antennas.push((
                        index,
                        if mobility == Mobility::Free { mount.region_m } else { Region::point(position) },
                    ));
                    start_m.push(position);
                    Participation::BeingPlaced
                }
            };
            let member = &mut self.members[index];
            (member.assumed, member.from_m, member.participation) =
                (assumed, member.from_m.or(stands_m), participation);
        }
        let input = Arc::new(self.plan_input(&antennas, start_m));
        self.state = RoundState::Solving(input.clone());
        Job::Plan(input)
    }

    fn start_assessing(&mut self, testbed: &Testbed<C>) -> Job {
        let (mut antennas, mut start_m, mut positions_m) = (Vec::new(), Vec::new(), Vec::new());
        for index in 0..self.members.len() {
            let member @ Member { mount, from_m, .. } = &self.members[index];
            self.members[index].participation = match mount.standing_m(testbed) {
                _ if !member.takes_part() => continue,
                None => Participation::LeftOut(mount.why_lost(testbed)),
                Some(position) if let Some(reason) = self.why_unknown_at(index, position) => {
                    Participation::LeftOut(reason)
                }
                Some(position) => {
                    antennas.push((index, mount.region_m));
                    start_m.push(from_m.unwrap_or(position));
                    positions_m.push(position);
                    Participation::ReadBack(position)
                }
            };
        }
        self.state = RoundState::Assessing { arrived: testbed.now };
        Job::Assess { input: Box::new(self.plan_input(&antennas, start_m)), positions_m, notes: self.notes.clone() }
    }

    fn plan_input(&self, antennas: &[(usize, Region)], start_m: Vec<Point>) -> PlanInput {
        PlanInput { problem: restricted(&self.update.problem, antennas), start_m, config: self.config.clone() }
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
        for Member { mount, .. } in self.members.iter().filter(|own| own.takes_part() && own.assumed == Mobility::Free)
        {
            if let Some(position_m) = mount.placed_m(plan) {
                mount.send_to(testbed, position_m, self.asked_seq());
            }
        }
    }

    fn report_plan(&mut self, input: Arc<PlanInput>, mut plan: Placement, testbed: &mut Testbed<C>) {
        plan.solve_ms = milliseconds(testbed.now - self.plan_wanted);
        let mut unserved = self.all_unserved(&plan.unserved);
        // A user that dropped out during the solve stays in this plan, whose figures count on it.
        unserved.retain(|unserved| plan.position_of(&unserved.id).is_none());
        plan.unserved = unserved;
        let legs = self.members.iter().filter_map(|member| Some(member.mount.placed_m(&plan)? - member.from_m?));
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
        for member in self.members.iter_mut().filter(|member| member.mount.antenna.is_none()) {
            if let Some(unserved) = by_solver.iter().find(|unserved| unserved.id == member.mount.name) {
                member.participation = Participation::Unserved(unserved.reason.clone());
            }
            if let Participation::LeftOut(reason) | Participation::Unserved(reason) = &member.participation {
                all.push(UnservedUser { id: member.mount.name.clone(), reason: reason.clone() });
            }
        }
        all
    }
}
