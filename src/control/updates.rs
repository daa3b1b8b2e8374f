//! Which update is served when: the newest wins, a fast sender still settles, and a change in the
//! slides calls for a round that nobody asked for.

use std::sync::Arc;
use std::time::Duration;

use message::{Body, Placement, Refusal, Seq};
use optimizer::channel::Point;
use optimizer::solver::Problem;

use super::action::Asker;
use super::event::{Event, Source, Update};
use super::mount::mounts;
use super::notes::ModelNotes;
use super::round::{Round, RoundEnd};
use super::slide::{Mobility, SlideView};
use super::testbed::Testbed;

/// This many refreshes overtaking one another are a stream, not a change of mind.
const STREAM: u32 = 3;

pub struct Updates<C> {
    pub newest: Option<Update>,
    /// They go with `newest`.
    pub notes: Arc<ModelNotes>,
    /// The sender of `newest`, until its round begins.
    waiting: Option<Asker<C>>,
    round: Option<Round<C>>,
    overtaking: Option<Overtaking>,
    last_plan: LastPlan,
    pub settled: Option<Arc<Placement>>,
    /// The slides that `settled` counts on, and where each stood.
    settled_m: Vec<(usize, Option<Point>)>,
    /// Where each slide stood before the requests that are now being served.
    rested_m: Vec<Option<Point>>,
}

/// The cell as an `fri`, a refresh or a survey has left it.
pub struct NewUpdate<C> {
    pub asker: Asker<C>,
    pub received: Duration,
    pub problem: Problem,
    pub notes: ModelNotes,
    pub source: Source,
}

/// A run of refreshes that were each superseded.
#[derive(Clone, Copy)]
struct Overtaking {
    since: Duration,
    count: u32,
}

enum LastPlan {
    /// It stands for as long as each of these slides can do what it could then.
    Assumes(Vec<(usize, Mobility)>),
    /// It is to be made again, as soon as antennas may move unasked.
    Outdated,
    /// A survey has taken the slides from it. It is made again when somebody asks for that.
    Left,
}

impl<C: Clone + PartialEq> Updates<C> {
    pub fn new() -> Self {
        Updates {
            newest: None,
            notes: Arc::default(),
            waiting: None,
            round: None,
            overtaking: None,
            last_plan: LastPlan::Assumes(Vec::new()),
            settled: None,
            settled_m: Vec::new(),
            rested_m: Vec::new(),
        }
    }

    /// The `seq` of the request that the slides are serving.
    pub fn serving(&self) -> Seq {
        self.round.as_ref()?.asked_seq()
    }

    fn set_settled(&mut self, settled: Option<Arc<Placement>>, testbed: &Testbed<C>) {
        let is_served = |id: &str| settled.as_ref().is_some_and(|settled| settled.position_of(id).is_some());
        let slides = testbed.config.slides.iter().enumerate();
        let counted = slides.filter(|(_, slide)| slide.antenna.is_some() || is_served(&slide.user));
        self.settled_m = counted.map(|(slide, _)| (slide, testbed.slides[slide].standing_m())).collect();
        self.settled = settled;
    }

    /// The last `settled`, while its antennas still stand there.
    pub fn standing(&self, testbed: &Testbed<C>) -> Option<&Placement> {
        let stands = |&(slide, stood_m): &(usize, Option<Point>)| testbed.slides[slide].standing_m() == stood_m;
        self.settled.as_deref().filter(|_| self.settled_m.iter().all(stands))
    }

    fn is_serving_request(&self) -> bool {
        self.waiting.is_some() || self.round.as_ref().is_some_and(|round| round.asker.is_some())
    }

    /// Where each slide stood when a measurement that comes now was made. A client may send one before the
    /// update that it caused has settled. None if something else is moving a slide.
    pub fn measured_at_m(&self, testbed: &Testbed<C>) -> Option<Vec<Option<Point>>> {
        if self.is_serving_request() {
            Some(self.rested_m.clone())
        } else {
            testbed.is_still().then(|| standing_m(testbed))
        }
    }

    pub fn accept(&mut self, new: NewUpdate<C>, testbed: &mut Testbed<C>) {
        if !self.is_serving_request() {
            self.rested_m = standing_m(testbed);
        }
        let (asker, _) = self.make_newest(new, testbed);
        self.make_way(asker.seq, testbed);
        self.waiting = Some(asker);
    }

    fn make_newest(&mut self, new: NewUpdate<C>, testbed: &mut Testbed<C>) -> (Asker<C>, Update) {
        let NewUpdate { asker, received, problem, notes, source } = new;
        let number = self.newest.as_ref().map_or(1, |update| update.number + 1);
        let update = Update { number, seq: asker.seq, received, problem: Arc::new(problem), source };
        testbed.actions.tell(Event::Accepted(update.clone()), Some(&asker));
        (self.newest, self.notes) = (Some(update.clone()), Arc::new(notes));
        (asker, update)
    }

    /// A survey takes the slides, and the last plan is not gone back to unless something calls for it.
    pub fn yield_to_survey(&mut self, by: Seq, testbed: &mut Testbed<C>) {
        self.abandon(testbed).iter().for_each(|asker| testbed.actions.supersede(asker, by));
        (0..testbed.slides.len()).for_each(|slide| testbed.call_off_move(slide));
        self.last_plan = LastPlan::Left;
    }

    /// Answers a survey, and takes its model as the newest update, for which the slides stand already.
    pub fn adopt(&mut self, model: NewUpdate<C>, outcome: Result<Placement, Refusal>, testbed: &mut Testbed<C>) {
        let slides = mounts(&model.problem, &testbed.config).into_iter().filter_map(|mount| mount.slide);
        self.last_plan = LastPlan::Assumes(slides.map(|slide| (slide, testbed.slides[slide].mobility())).collect());
        let (asker, update) = self.make_newest(model, testbed);
        self.set_settled(outcome.clone().ok().map(Arc::new), testbed);
        match outcome {
            Ok(settled) => testbed.actions.reply(&asker, Body::Settled(settled)),
            Err(refusal) => testbed.actions.refuse(&asker, refusal),
        }
        if let Some(placement) = self.settled.clone() {
            testbed.actions.tell(Event::Settled { update, asked: true, placement }, Some(&asker));
        }
    }

    /// Clears the way for a newer update, unless that would starve a fast sender of `settled` replies.
    fn make_way(&mut self, by: Seq, testbed: &mut Testbed<C>) {
        let patience = Duration::from_millis(testbed.config.control.patience_ms.into());
        let is_starved = self.overtaking.is_some_and(|run| run.count >= STREAM && testbed.now - run.since >= patience);
        if let Some(waiting) = self.waiting.take() {
            self.overtake(&waiting, by, testbed);
        }
        if self.round.as_mut().is_some_and(|round| round.gives_way(is_starved, testbed))
            && let Some(asker) = self.drop_round(testbed)
        {
            self.overtake(&asker, by, testbed);
        }
    }

    fn overtake(&mut self, asker: &Asker<C>, by: Seq, testbed: &mut Testbed<C>) {
        let run = self.overtaking.get_or_insert(Overtaking { since: testbed.now, count: 0 });
        run.count = run.count.saturating_add(1);
        testbed.actions.supersede(asker, by);
    }

    /// Gives the round's asker, who is still owed a reply.
    fn drop_round(&mut self, testbed: &mut Testbed<C>) -> Option<Asker<C>> {
        let round = self.round.take()?;
        round.abandon_job(testbed);
        round.asker
    }

    /// Gives up all that is under way or waiting, and gives those who are still owed a reply.
    pub fn abandon(&mut self, testbed: &mut Testbed<C>) -> Vec<Asker<C>> {
        self.overtaking = None;
        self.drop_round(testbed).into_iter().chain(self.waiting.take()).collect()
    }

    /// Halts a round that nobody asked for, and leaves it for later.
    pub fn postpone_unasked(&mut self, testbed: &mut Testbed<C>) {
        if let Some(round) = self.round.take_if(|round| round.asker.is_none()) {
            round.abandon_job(testbed);
            round.assumptions().for_each(|(slide, _)| testbed.call_off_move(slide));
            self.plan_again();
        }
    }

    pub fn plan_again(&mut self) {
        self.last_plan = LastPlan::Outdated;
    }

    /// Whether a survey has moved the slides, and has not settled them anew.
    pub fn has_left_last_plan(&self) -> bool {
        matches!(self.last_plan, LastPlan::Left)
    }

    /// A slide whose moves failed takes moves again, though it may still be jammed. Trying it unasked
    /// would shuffle the other antennas all night, so this change calls for no round.
    pub fn overlook_recovery(&mut self, index: usize) {
        if let LastPlan::Assumes(assumptions) = &mut self.last_plan {
            assumptions.iter_mut().filter(|(slide, _)| *slide == index).for_each(|(_, was)| *was = Mobility::Free);
        }
    }

    /// A slide has reported, or is no longer held.
    pub fn slide_changed(&mut self, slide: usize, testbed: &mut Testbed<C>) {
        if self.round.as_ref().is_some_and(|round| round.is_upset_by(slide, testbed)) {
            self.slide_taken(slide, testbed);
        }
    }

    /// A slide is not doing what the round wanted of it.
    pub fn slide_taken(&mut self, slide: usize, testbed: &mut Testbed<C>) {
        if self.round.as_mut().is_some_and(|round| round.work_around(slide, testbed)) {
            self.plan_again();
        }
    }

    /// Takes every step that has become possible.
    pub fn advance(&mut self, testbed: &mut Testbed<C>) {
        while testbed.is_solver_idle() {
            let Some(mut round) = self.round.take().or_else(|| self.next_round(testbed)) else { return };
            let was_to_solve = round.is_to_solve();
            let end = round.advance(testbed);
            if was_to_solve && !round.is_to_solve() {
                // Homing ends at the origin, so a slide that is at it will have to be placed afterwards.
                self.last_plan = match testbed.is_any_told_to_home() {
                    true => LastPlan::Outdated,
                    false => LastPlan::Assumes(round.assumptions().collect()),
                };
            }
            match end {
                Some(end) => self.end_round(round, end, testbed),
                None => return self.round = Some(round),
            }
        }
    }

    fn next_round(&mut self, testbed: &Testbed<C>) -> Option<Round<C>> {
        let asker = self.waiting.take();
        let is_due =
            asker.is_some() || (self.is_outdated(testbed) && !testbed.is_held() && !testbed.is_any_told_to_home());
        Some(Round::new(self.newest.as_ref().filter(|_| is_due)?, self.notes.clone(), asker, testbed))
    }

    fn is_outdated(&self, testbed: &Testbed<C>) -> bool {
        let LastPlan::Assumes(assumptions) = &self.last_plan else { return !self.has_left_last_plan() };
        assumptions.iter().any(|&(slide, assumed)| match (assumed, testbed.slides[slide].mobility()) {
            // It is stuck where it was wanted, so the others stand right as they are.
            (Mobility::Free, Mobility::Pinned(_)) => false,
            (assumed, actual) => assumed != actual,
        })
    }

    pub fn job_done(&mut self, outcome: Result<Placement, Refusal>, testbed: &mut Testbed<C>) {
        let Some(mut round) = self.round.take() else { return };
        match round.job_done(outcome, testbed) {
            Some(end) => self.end_round(round, end, testbed),
            None => self.round = Some(round),
        }
    }

    fn end_round(&mut self, round: Round<C>, end: RoundEnd, testbed: &mut Testbed<C>) {
        let settled = match end {
            RoundEnd::Settled(placement) => {
                self.rested_m = standing_m(testbed);
                Some(placement)
            }
            RoundEnd::Refused => None,
            RoundEnd::Overtaken => {
                let by = self.waiting.as_ref().and_then(|waiting| waiting.seq);
                return round.asker.iter().for_each(|asker| self.overtake(asker, by, testbed));
            }
        };
        self.set_settled(settled, testbed);
        if self.waiting.is_none() {
            self.overtaking = None;
        }
    }
}

fn standing_m<C>(testbed: &Testbed<C>) -> Vec<Option<Point>> {
    testbed.slides.iter().map(SlideView::standing_m).collect()
}
