//! What every request works with: the slides, the solver's thread, the configuration and the time.

use std::sync::Arc;
use std::time::Duration;

use firmware_protocol::{Command, State};
use message::text::quoted;
use message::{Code, Refusal, Seq};
use optimizer::channel::Point;

use super::action::{Action, Actions, Asker};
use super::job::Job;
use super::manual::{ManualKind, ManualRequest};
use super::receipts::Receipts;
use super::slide::{SlideView, millimetres};
use crate::config::Config;

#[derive(Clone, Copy, PartialEq)]
enum SolverThread {
    Idle,
    Working {
        since: Duration,
    },
    /// It is still on a job whose result nobody wants any more.
    Abandoned,
}

pub struct Testbed<C> {
    pub config: Arc<Config>,
    pub now: Duration,
    pub actions: Actions<C>,
    pub slides: Vec<SlideView>,
    pub receipts: Receipts<C>,
    last_command: u64,
    manual_requests: Vec<ManualRequest<C>>,
    solver: SolverThread,
}

impl<C: Clone + PartialEq> Testbed<C> {
    pub fn new(config: Arc<Config>) -> Self {
        Testbed {
            slides: config.slides.iter().map(|slide| SlideView::new(&slide.user)).collect(),
            config,
            now: Duration::ZERO,
            actions: Actions::new(),
            receipts: Receipts::new(),
            last_command: 0,
            manual_requests: Vec::new(),
            solver: SolverThread::Idle,
        }
    }

    /// `field` is where the message names the user.
    pub fn slide_of(&self, field: &str, user: &str) -> Result<usize, Refusal> {
        self.config.slide_of(user).ok_or_else(|| {
            let cure = self.config.suggest_user(user);
            Refusal::invalid(format!("{field} is {}, an unknown user with no [[slide]] here: {cure}", quoted(user)))
        })
    }

    /// Until when requests wait for slides that are connecting or homing for the first time, if any still are.
    pub fn startup_deadline(&self) -> Option<Duration> {
        let end = Duration::from_secs(self.config.control.startup_wait_s.into());
        (self.now < end && self.slides.iter().any(|slide| slide.starting)).then_some(end)
    }

    pub fn is_waiting_for_startup(&self, slide: usize) -> bool {
        self.slides[slide].starting && self.startup_deadline().is_some()
    }

    /// Whether a `move`, a feed hold or a door holds any slide. Somebody may then be measuring, or
    /// reaching into the rig, so no slide may move unasked.
    pub fn is_held(&self) -> bool {
        self.slides.iter().any(|slide| slide.held || slide.paused)
    }

    pub fn is_still(&self) -> bool {
        self.slides.iter().all(SlideView::is_still)
    }

    /// A number that stays the same for as long as no carriage moves or loses its position.
    pub fn disturbances(&self) -> u64 {
        self.slides.iter().map(|slide| slide.disturbances).sum()
    }

    pub fn is_any_told_to_home(&self) -> bool {
        self.slides.iter().any(SlideView::is_told_to_home)
    }

    /// Gives the command's id.
    pub fn command(&mut self, slide: usize, command: Command) -> u64 {
        self.last_command += 1;
        let id = self.last_command;
        self.slides[slide].commanded(id, command);
        self.actions.push(Action::Command { slide, id, command });
        id
    }

    /// Commands a slide for the request `by`, which supersedes any `move` or `home` that the slide was working on.
    fn take_over(&mut self, slide: usize, command: Command, by: Seq) -> u64 {
        let id = self.command(slide, command);
        for request in self.manual_requests.extract_if(.., |request| request.waits_for(slide)) {
            self.actions.supersede(&request.asker, by);
        }
        id
    }

    pub fn send_to(&mut self, slide: usize, target_m: Point, by: Seq) {
        self.take_over(slide, Command::MoveTo(millimetres(self.config.travel_m(slide).clamp(target_m))), by);
    }

    /// Halts a move, unless a `move` asked for it, and leaves the slide free to take the next one.
    /// A slide that has been stopped has no target, so this never lifts a stop.
    pub fn call_off_move(&mut self, slide: usize) {
        let is_manual = self.manual_requests.iter().any(|request| request.waits_for(slide));
        if self.slides[slide].target_m().is_some() && !is_manual {
            self.command(slide, Command::Stop);
            self.command(slide, Command::Resume);
        }
    }

    /// Starts a `move`, and gives its slide.
    pub fn move_and_hold(&mut self, asker: &Asker<C>, user: &str, asked_m: Point) -> Result<usize, Refusal> {
        let index = self.slide_of("user", user)?;
        let slide = &mut self.slides[index];
        if !slide.status.state.is_usable() || slide.is_told_to_home() {
            return Err(Refusal::new(Code::SlideFault, format!("{user} cannot move, as {}", slide.condition())));
        }
        slide.held = true;
        let target_m = self.config.travel_m(index).clamp(asked_m);
        let kind = ManualKind::Move { clamped: (target_m - asked_m).amax() > 1e-12 };
        self.start_manual(asker, kind, &[index], Command::MoveTo(millimetres(target_m)));
        Ok(index)
    }

    /// Starts a `home`, and gives its slides.
    pub fn home(&mut self, asker: &Asker<C>, user: Option<&str>) -> Result<Vec<usize>, Refusal> {
        let slides = match user {
            Some(user) => vec![self.slide_of("user", user)?],
            None => (0..self.slides.len()).collect(),
        };
        self.start_manual(asker, ManualKind::Home, &slides, Command::Home);
        self.answer_manual_requests();
        Ok(slides)
    }

    fn start_manual(&mut self, asker: &Asker<C>, kind: ManualKind, slides: &[usize], command: Command) {
        let commands = slides.iter().map(|&slide| (slide, self.take_over(slide, command, asker.seq))).collect();
        self.manual_requests.push(ManualRequest::new(asker.clone(), kind, commands));
    }

    pub fn answer_manual_requests(&mut self) {
        self.manual_requests.retain_mut(|request| !request.answer_if_finished(&self.slides, &mut self.actions));
    }

    /// Stops every slide, and gives those who are still owed a reply to a `move` or a `home`.
    pub fn stop_slides(&mut self) -> Vec<Asker<C>> {
        for slide in 0..self.slides.len() {
            self.command(slide, Command::Stop);
        }
        self.manual_requests.drain(..).map(|request| request.asker).collect()
    }

    /// Ends every hold that software can end, and says whether a `move` had left one.
    pub fn lift_holds(&mut self) -> bool {
        let was_held = self.slides.iter().any(|slide| slide.held);
        for slide in &mut self.slides {
            slide.held = false;
            slide.paused = slide.status.state == State::Hold;
        }
        was_held
    }

    pub fn is_solver_idle(&self) -> bool {
        self.solver == SolverThread::Idle
    }

    /// When the job that is out began, if its result is still wanted.
    pub fn working_since(&self) -> Option<Duration> {
        if let SolverThread::Working { since } = self.solver { Some(since) } else { None }
    }

    pub fn start_job(&mut self, job: Job) {
        self.solver = SolverThread::Working { since: self.now };
        self.actions.push(Action::Start(job));
    }

    /// Interrupts the job that is out, if any, and will drop its result.
    pub fn abandon_job(&mut self) {
        if self.working_since().is_some() {
            self.solver = SolverThread::Abandoned;
            self.actions.push(Action::Interrupt);
        }
    }

    /// Says whether the job's result is still wanted.
    pub fn job_ended(&mut self) -> bool {
        matches!(std::mem::replace(&mut self.solver, SolverThread::Idle), SolverThread::Working { .. })
    }
}
