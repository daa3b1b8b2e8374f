//! The audit's rules on what must not move: after a stop, during a hold, and with a latched fault.
//! They are judged by the carriages' own counts of moves and homing cycles.

use std::time::Duration;

use firmware_protocol::sim::Rig;
use firmware_protocol::{Command, State, Status};

pub type Verdict<T> = Result<T, String>;

/// By then even bytes that were sent on a slow link beforehand have arrived.
const TAKES_HOLD: Duration = Duration::from_millis(1500);
/// A daemon that is killed sooner than this after a fault may not have stored it.
const FAULT_IS_STORED: Duration = Duration::from_millis(20);

pub struct Restraints {
    stop: Option<Stop>,
    /// Whether a stop has been asked for since the last `resume` that was acknowledged as stored.
    may_start_stopped: bool,
    is_held_by_move: bool,
    held_since: Option<Duration>,
    slides: Vec<HomingWatch>,
}

struct Stop {
    since: Duration,
    /// The first `stop` request, since an acknowledgement of an earlier one says nothing of this stop.
    seq: u64,
    is_acknowledged: bool,
    /// Once it has taken hold: how often each slide had set off.
    departures: Option<Vec<u64>>,
}

#[derive(Clone, Default)]
struct HomingWatch {
    status: Status,
    /// The id of the last command to home.
    home_id: u64,
    /// When it was last homing, or told to.
    last_homing: Duration,
    latched_since: Option<Duration>,
    /// While it must not home: how often it had.
    homings: Option<u64>,
}

impl HomingWatch {
    fn is_homing(&self) -> bool {
        self.status.state == State::Homing || self.status.finished < self.home_id
    }
}

impl Restraints {
    pub fn new(slides: usize) -> Self {
        let slides = vec![HomingWatch::default(); slides];
        Restraints { stop: None, may_start_stopped: false, is_held_by_move: false, held_since: None, slides }
    }

    pub fn stop_asked(&mut self, now: Duration, seq: u64) {
        self.stop.get_or_insert(Stop { since: now, seq, is_acknowledged: false, departures: None });
        self.may_start_stopped = true;
    }

    pub fn stop_acknowledged(&mut self, seq: u64) {
        self.stop.iter_mut().for_each(|stop| stop.is_acknowledged |= seq >= stop.seq);
    }

    pub fn resume_asked(&mut self, now: Duration) {
        (self.stop, self.is_held_by_move) = (None, false);
        self.update_hold(now);
    }

    pub fn resume_stored(&mut self) {
        self.may_start_stopped = self.stop.is_some();
    }

    pub fn move_accepted(&mut self, now: Duration) {
        self.is_held_by_move = true;
        self.update_hold(now);
    }

    /// A hold ends with the daemon. An acknowledged stop and a stored fault do not.
    pub fn restarted(&mut self, now: Duration, starts_stopped: bool) -> Verdict<()> {
        self.stop.take_if(|stop| !stop.is_acknowledged);
        for slide in &mut self.slides {
            slide.latched_since.take_if(|since| now - *since < FAULT_IS_STORED);
            (slide.status, slide.home_id, slide.last_homing) = (Status::default(), 0, now);
            slide.homings.take_if(|_| slide.latched_since.is_none());
        }
        self.is_held_by_move = false;
        self.update_hold(now);
        if starts_stopped && !self.may_start_stopped { Err("a stop that nobody asked for".into()) } else { Ok(()) }
    }

    pub fn reported(&mut self, now: Duration, slide: usize, status: &Status) {
        let watch = &mut self.slides[slide];
        if watch.is_homing() {
            watch.last_homing = now;
        }
        watch.status.clone_from(status);
        if matches!(status.state, State::Limit | State::HomingFailed) && !watch.is_homing() {
            watch.latched_since.get_or_insert(now);
        }
        self.update_hold(now);
    }

    fn update_hold(&mut self, now: Duration) {
        if self.is_held_by_move || self.slides.iter().any(|slide| slide.status.state == State::Hold) {
            self.held_since.get_or_insert(now);
        } else if self.held_since.take().is_some() {
            self.slides.iter_mut().filter(|slide| slide.latched_since.is_none()).for_each(|slide| slide.homings = None);
        }
    }

    /// `is_asked` says whether any request that wants motion is waiting for its reply.
    pub fn commanded(&mut self, slide: usize, id: u64, command: Command, is_asked: bool) -> Verdict<()> {
        match command {
            Command::MoveTo(_) | Command::Home | Command::Resume if self.stop.is_some() => {
                return Err(format!("{command:?} after a stop"));
            }
            Command::MoveTo(_) if self.held_since.is_some() && !is_asked => {
                return Err(format!("{command:?} unasked during a hold"));
            }
            Command::Home => {
                let watch = &mut self.slides[slide];
                (watch.home_id, watch.latched_since, watch.homings) = (id, None, None);
            }
            _ => {}
        }
        Ok(())
    }

    pub fn check(&mut self, now: Duration, rigs: &[Rig]) -> Verdict<()> {
        if let Some(stop) = self.stop.as_mut().filter(|stop| now - stop.since >= TAKES_HOLD) {
            let departures: Vec<_> = rigs.iter().map(|rig| rig.truth(0).moves + rig.truth(0).homings).collect();
            if *stop.departures.get_or_insert_with(|| departures.clone()) != departures {
                return Err(format!("by {now:?} a slide has set off after a stop"));
            }
        }
        for (slide, (watch, rig)) in self.slides.iter_mut().zip(rigs).enumerate() {
            let Some(since) = watch.latched_since.or(self.held_since) else { continue };
            let homings = rig.truth(0).homings;
            if !watch.is_homing() && now - since.max(watch.last_homing) >= TAKES_HOLD {
                watch.homings.get_or_insert(homings);
            }
            if watch.homings.is_some_and(|before| before != homings) {
                let when = if watch.latched_since.is_some() { "with a latched fault" } else { "during a hold" };
                return Err(format!("by {now:?} slide {slide} has homed unasked {when}"));
            }
        }
        Ok(())
    }
}
