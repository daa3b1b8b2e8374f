//! One FRI's way from solving, through moving, to `settled`.

use std::sync::Arc;
use std::time::Duration;

use firmware_protocol::Command;
use optimizer::channel::{Point, Region, Scene, User};

use super::slide::{Mobility, Slide, millimetres};
use super::{Action, Asker, Control, Event, Job, Outcome, Problem, Update};
use crate::config::Config;
use crate::control::planning::milliseconds;
use crate::message::{Body, Placement, Refusal, Seq, ServedUser, UnservedUser};

/// A round starts over at most this often as slides fail and recover, so that it is sure to end.
const REPLANS: u32 = 3;
/// This many refreshes overtaking one another are a stream, not a change of mind.
const STREAM: u32 = 3;

pub struct Round<C> {
    update: Update,
    /// None when a fault, a recovery or a `resume` set it off.
    asker: Option<Asker<C>>,
    began: Duration,
    /// When the plan now being made was called for.
    plan_wanted: Duration,
    config: Arc<Config>,
    phase: Phase,
    /// One for each user of the update's scene.
    members: Vec<Member>,
    plan: Option<Arc<Placement>>,
    replans: u32,
}

enum Phase {
    ToSolve,
    /// `overtaken`: a newer FRI has cut this solve short.
    Solving {
        problem: Arc<Problem>,
        overtaken: bool,
    },
    Moving,
    Assessing {
        arrived: Duration,
    },
}

struct Member {
    slide: usize,
    /// What the plan takes for granted.
    mobility: Mobility,
    from_m: Option<Point>,
    /// The position being assessed.
    read_back_m: Option<Point>,
    /// Why it is not served, if it is not.
    left_out: Option<String>,
}

impl<C> Round<C> {
    pub fn asked_seq(&self) -> Seq {
        self.asker.as_ref()?.seq
    }

    fn taking_part(&self) -> impl Iterator<Item = (&User, &Member)> {
        self.update.scene.users.iter().zip(&self.members).filter(|(_, member)| member.left_out.is_none())
    }

    fn problem(&self, users: Vec<User>, start_m: Vec<Point>) -> Problem {
        let scene = Scene { users, ..Scene::clone(&self.update.scene) };
        Problem { scene, start_m, config: self.config.clone() }
    }

    /// Notes whom the solver left out, and gives everyone who is left out for any reason.
    fn all_unserved(&mut self, by_solver: &[UnservedUser]) -> Vec<UnservedUser> {
        let mut all = Vec::new();
        for (user, member) in self.update.scene.users.iter().zip(&mut self.members) {
            if let Some(unserved) = by_solver.iter().find(|unserved| unserved.id == user.id) {
                member.left_out = Some(unserved.reason.clone());
            }
            all.extend(member.left_out.clone().map(|reason| UnservedUser { id: user.id.clone(), reason }));
        }
        all
    }
}

impl<C: Clone> Control<C> {
    /// Clears the way for a newer FRI, unless that would starve a fast sender of `settled` replies.
    pub(super) fn make_way(&mut self, by: Seq) {
        let patience = Duration::from_millis(self.config.control.patience_ms.into());
        let is_starved = self.backlog.is_some_and(|(since, count)| count >= STREAM && self.now - since >= patience);
        if let Some(waiting) = self.waiting.take() {
            self.overtake(&waiting, by);
        }
        let Some(round) = &mut self.round else { return };
        match (&mut round.phase, &round.asker, &round.plan) {
            (Phase::Assessing { .. }, Some(_), _) => {}
            (Phase::Solving { .. }, Some(_), _) | (_, Some(_), Some(_)) if is_starved => {}
            // Its sender is owed the best plan so far, which comes in a moment.
            (Phase::Solving { overtaken, .. }, Some(_), None) => {
                *overtaken = true;
                self.actions.push(Action::Interrupt);
            }
            _ => {
                if let Some(asker) = self.abandon_round() {
                    self.overtake(&asker, by);
                }
            }
        }
    }

    fn overtake(&mut self, asker: &Asker<C>, by: Seq) {
        let (since, count) = self.backlog.unwrap_or((self.now, 0));
        self.backlog = Some((since, count.saturating_add(1)));
        self.supersede(asker, by);
    }

    /// Gives the asker, who is still owed a reply.
    pub(super) fn abandon_round(&mut self) -> Option<Asker<C>> {
        if self.job_is_out {
            self.actions.push(Action::Interrupt);
        }
        self.round.take()?.asker
    }

    /// Deals with a slide that may no longer be what the round assumed. `disturbed` says that it is
    /// not, whatever its mobility.
    pub(super) fn reconsider(&mut self, index: usize, disturbed: bool) {
        let slide = &self.slides[index];
        self.replan_wanted |= slide.is_told_to_home();
        let Some(round) = &mut self.round else { return };
        let Some(member) = round.members.iter_mut().find(|member| member.slide == index) else {
            return;
        };
        let is_assessing = matches!(round.phase, Phase::Assessing { .. });
        let has_shifted = is_assessing && member.left_out.is_none() && member.read_back_m != slide.standing_m();
        let has_changed = match (member.mobility, slide.mobility()) {
            // A manual move ends on the motor step nearest to the target that the plan assumed.
            (Mobility::Pinned(_), Mobility::Pinned(_)) => false,
            (assumed, actual) => assumed != actual,
        };
        if !(disturbed || has_shifted || has_changed)
            || matches!(round.phase, Phase::ToSolve | Phase::Solving { overtaken: true, .. })
        {
            return;
        }
        if round.asker.is_none() && slide.held {
            // Nobody asked for this round, and antennas must stand still while an operator measures.
            self.replan_wanted = false;
            self.assumed.clear();
            self.abandon_round();
        } else if round.replans < REPLANS {
            round.replans += 1;
            if round.plan.is_some() {
                round.plan_wanted = self.now;
            }
            round.phase = Phase::ToSolve;
            self.actions.extend(self.job_is_out.then_some(Action::Interrupt));
        } else if member.left_out.is_none() {
            member.left_out = Some(format!("the slides kept changing during this update, and {}", slide.condition()));
            self.replan_wanted |= !slide.held;
            if is_assessing {
                round.phase = Phase::Moving;
            }
        }
    }

    /// Takes the next step that has become possible.
    pub(super) fn advance(&mut self) {
        if self.job_is_out || self.stopped {
            return;
        }
        let Some(mut round) = self.round.take().or_else(|| self.next_round()) else { return };
        let is_awaited = |member: &Member| self.deadline().is_some() && self.slides[member.slide].starting;
        let job = match round.phase {
            Phase::ToSolve if !round.members.iter().any(is_awaited) => Some(self.solving_job(&mut round)),
            Phase::Moving if !round.taking_part().any(|(_, member)| self.slides[member.slide].is_busy()) => {
                Some(self.assessing_job(&mut round))
            }
            _ => None,
        };
        self.job_is_out = job.is_some();
        self.actions.extend(job.map(Action::Start));
        self.round = Some(round);
    }

    fn next_round(&mut self) -> Option<Round<C>> {
        let newest = self.newest.as_ref()?;
        let has_changed = |&(slide, assumed): &(usize, Mobility)| match (assumed, self.slides[slide].mobility()) {
            // It is stuck where it was wanted, so the others stand right as they are.
            (Mobility::Free, Mobility::Pinned(_)) => false,
            (assumed, actual) => assumed != actual && !self.slides[slide].held,
        };
        let is_called_for = self.replan_wanted || self.assumed.iter().any(has_changed);
        let asker = self.waiting.take();
        if asker.is_none() && (!is_called_for || self.slides.iter().any(Slide::is_told_to_home)) {
            return None;
        }
        let member =
            |slide| Member { slide, mobility: Mobility::Unknown, from_m: None, read_back_m: None, left_out: None };
        let began = if asker.is_some() { newest.received } else { self.now };
        Some(Round {
            began,
            plan_wanted: began,
            asker,
            members: newest.scene.users.iter().filter_map(|user| self.config.slide_of(&user.id)).map(member).collect(),
            update: newest.clone(),
            config: self.config.clone(),
            phase: Phase::ToSolve,
            plan: None,
            replans: 0,
        })
    }

    fn solving_job(&mut self, round: &mut Round<C>) -> Job {
        let (mut users, mut start_m) = (Vec::new(), Vec::new());
        for (user, member) in round.update.scene.users.iter().zip(&mut round.members) {
            let slide = &self.slides[member.slide];
            member.mobility = slide.mobility();
            member.from_m = member.from_m.or(slide.position_m());
            member.left_out = None;
            // A slide under way starts from its target, so that a stream of like channels does not
            // keep sending it to other optima that are only as good.
            match (member.mobility, slide.bound_for_m()) {
                (Mobility::Unknown, _) | (_, None) => member.left_out = Some(lost(slide)),
                (mobility, Some(position)) => {
                    let region_m = if mobility == Mobility::Free { user.region_m } else { Region::point(position) };
                    users.push(User { region_m, ..user.clone() });
                    start_m.push(position);
                }
            }
        }
        self.assumed = round.members.iter().map(|member| (member.slide, member.mobility)).collect();
        self.replan_wanted = self.slides.iter().any(Slide::is_told_to_home);
        let problem = Arc::new(round.problem(users, start_m));
        round.phase = Phase::Solving { problem: problem.clone(), overtaken: false };
        Job::Plan(problem)
    }

    fn assessing_job(&mut self, round: &mut Round<C>) -> Job {
        let (mut users, mut start_m, mut positions_m) = (Vec::new(), Vec::new(), Vec::new());
        let members = round.update.scene.users.iter().zip(&mut round.members);
        for (user, member) in members.filter(|(_, member)| member.left_out.is_none()) {
            let slide = &self.slides[member.slide];
            member.read_back_m = slide.standing_m();
            match member.read_back_m {
                None => member.left_out = Some(lost(slide)),
                Some(position) => {
                    users.push(user.clone());
                    start_m.push(member.from_m.unwrap_or(position));
                    positions_m.push(position);
                }
            }
        }
        round.phase = Phase::Assessing { arrived: self.now };
        Job::Assess { problem: round.problem(users, start_m), positions_m }
    }

    pub(super) fn job_done(&mut self, outcome: Outcome) {
        self.job_is_out = false;
        let Some(mut round) = self.round.take() else { return };
        match (std::mem::replace(&mut round.phase, Phase::Moving), outcome) {
            (Phase::Solving { problem, overtaken: true }, outcome) => {
                if let Ok(plan) = outcome {
                    self.announce(&mut round, problem, plan);
                }
                let by = self.waiting.as_ref().and_then(|waiting| waiting.seq);
                round.asker.inspect(|asker| self.overtake(asker, by));
            }
            (Phase::Solving { problem, .. }, Ok(plan)) => {
                self.dispatch(&round, &plan);
                self.announce(&mut round, problem, plan);
                self.round = Some(round);
            }
            (Phase::Assessing { arrived }, Ok(placement)) => self.settle(round, arrived, placement),
            (Phase::Solving { .. } | Phase::Assessing { .. }, Err(refusal)) => self.fail(round, refusal),
            // The round has started over or is another one, so the result is of no use.
            (phase, _) => self.round = Some(Round { phase, ..round }),
        }
    }

    fn dispatch(&mut self, round: &Round<C>, plan: &Placement) {
        for (user, member) in round.taking_part().filter(|(_, member)| member.mobility == Mobility::Free) {
            if let Some(position_m) = position_in(&plan.users, &user.id) {
                let target_m = user.region_m.clamp(position_m);
                self.replace_order(member.slide, Command::MoveTo(millimetres(target_m)), round.asked_seq());
            }
        }
    }

    fn announce(&mut self, round: &mut Round<C>, problem: Arc<Problem>, mut plan: Placement) {
        plan.solve_ms = milliseconds(self.now - round.plan_wanted);
        plan.unserved = round.all_unserved(&plan.unserved);
        // One that dropped out during the solve stays in this plan, whose figures count on it.
        plan.unserved.retain(|unserved| position_in(&plan.users, &unserved.id).is_none());
        let legs = round.update.scene.users.iter().zip(&round.members);
        let legs = legs.filter_map(|(user, member)| Some(position_in(&plan.users, &user.id)? - member.from_m?));
        plan.travel_m = legs.fold(0.0, |sum, leg| sum + leg.norm());
        // A client that reads two lines for each `fri` must not meet a second plan.
        if let (Some(asker), None) = (&round.asker, &round.plan) {
            self.reply(asker, Body::Plan(plan.clone()));
        }
        let (placement, asked) = (Arc::new(plan), round.asker.is_some());
        let told = round.asker.as_ref().filter(|_| round.plan.is_none());
        self.tell(Event::Planned { update: round.update.clone(), asked, problem, placement: placement.clone() }, told);
        round.plan = Some(placement);
    }

    fn settle(&mut self, mut round: Round<C>, arrived: Duration, mut settled: Placement) {
        settled.unserved = round.all_unserved(&settled.unserved);
        settled.settle_ms = Some(milliseconds(arrived - round.began));
        if let Some(plan) = &round.plan {
            (settled.solve_ms, settled.iterations) = (plan.solve_ms, plan.iterations);
            settled.ended.clone_from(&plan.ended);
        }
        if let Some(asker) = &round.asker {
            self.reply(asker, Body::Settled(settled.clone()));
        }
        let placement = Arc::new(settled);
        self.settled = Some(placement.clone());
        self.backlog.take_if(|_| self.waiting.is_none());
        self.tell(
            Event::Settled { update: round.update, asked: round.asker.is_some(), placement },
            round.asker.as_ref(),
        );
    }

    fn fail(&mut self, mut round: Round<C>, mut refusal: Refusal) {
        refusal.unserved = round.all_unserved(&refusal.unserved);
        self.settled = None;
        self.backlog.take_if(|_| self.waiting.is_none());
        match &round.asker {
            Some(asker) => self.refuse(asker, refusal),
            None => self.tell(Event::Refused { seq: round.update.seq, refusal }, None),
        }
    }
}

fn lost(slide: &Slide) -> String {
    format!("its position is unknown, as {}", slide.condition())
}

fn position_in(users: &[ServedUser], id: &str) -> Option<Point> {
    users.iter().find(|served| served.id == id).map(|served| served.position_m.into())
}
