//! Control's view of one slide: its last report, and what it has been told since.

use firmware_protocol::{Command, State, Status};
use message::SlideStatus;
use optimizer::channel::Point;

/// What the solver may do with an antenna.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mobility {
    Free,
    Pinned(Point),
    Unknown,
}

pub struct SlideView {
    pub user: String,
    pub status: Status,
    /// The newest command and its id.
    last_command: (u64, Command),
    /// Whether a manual `move` keeps it from the solver.
    pub held: bool,
    /// Whether its controller was in a feed hold, or had its door open, when it was last heard.
    pub paused: bool,
    /// How often it has been reported under way, at another position or at none.
    pub disturbances: u64,
    /// Whether it has yet to become usable or to fail for the first time.
    pub starting: bool,
}

pub fn millimetres(point_m: Point) -> [f64; 3] {
    (point_m * 1e3).into()
}

/// To the picometre, so that 2.288 mm reads as 0.002288 and not as 0.0022879999999999997.
fn metres(point_mm: [f64; 3]) -> Point {
    Point::from(point_mm).map(|mm| (mm * 1e9).round() / 1e12 + 0.0)
}

impl SlideView {
    pub fn new(user: &str) -> Self {
        SlideView {
            user: user.into(),
            status: Status::default(),
            last_command: (0, Command::Resume),
            held: false,
            paused: false,
            disturbances: 0,
            starting: true,
        }
    }

    /// Gives back the status that it replaces.
    pub fn take_status(&mut self, status: Status) -> Status {
        self.starting &= matches!(status.state, State::Connecting | State::Homing);
        let is_under_way = matches!(status.state, State::Moving | State::Homing);
        self.disturbances += u64::from(is_under_way || status.position_mm != self.status.position_mm);
        self.paused = match status.state {
            State::Connecting | State::Disconnected | State::PortBusy | State::Silent => self.paused,
            state => state == State::Hold,
        };
        std::mem::replace(&mut self.status, status)
    }

    pub fn commanded(&mut self, id: u64, command: Command) {
        self.last_command = (id, command);
    }

    fn unfinished(&self) -> Option<Command> {
        (self.status.finished < self.last_command.0).then_some(self.last_command.1)
    }

    pub fn is_busy(&self) -> bool {
        self.unfinished().is_some() || self.status.state == State::Moving
    }

    /// Whether it is neither under way nor about to be.
    pub fn is_still(&self) -> bool {
        !matches!(self.status.state, State::Moving | State::Homing)
            && self.target_m().is_none()
            && !self.is_told_to_home()
    }

    pub fn is_told_to_home(&self) -> bool {
        self.unfinished() == Some(Command::Home)
    }

    pub fn position_m(&self) -> Option<Point> {
        self.status.position_mm.map(metres)
    }

    /// Its position, if it is at rest with nothing to do.
    pub fn standing_m(&self) -> Option<Point> {
        self.position_m().filter(|_| !self.is_busy())
    }

    /// Where it has been sent, until that move is over.
    pub fn target_m(&self) -> Option<Point> {
        match self.unfinished() {
            Some(Command::MoveTo(target_mm)) if self.status.state.is_usable() => Some(metres(target_mm)),
            _ => None,
        }
    }

    /// Where it will stand if it is told nothing more.
    pub fn bound_for_m(&self) -> Option<Point> {
        self.target_m().or(self.position_m())
    }

    pub fn mobility(&self) -> Mobility {
        match self.bound_for_m() {
            None => Mobility::Unknown,
            Some(_) if self.is_told_to_home() => Mobility::Unknown,
            Some(_) if self.status.state.is_usable() && !self.held => Mobility::Free,
            Some(position) => Mobility::Pinned(position),
        }
    }

    /// Its state in words, with what to do about it.
    pub fn condition(&self) -> String {
        let state = if self.is_told_to_home() { State::Homing } else { self.status.state };
        format!(
            "its slide's state is {}{}",
            state.name(),
            self.advice().map_or(String::new(), |advice| format!(": {advice}"))
        )
    }

    /// Why its user is unserved while it has no position.
    pub fn why_lost(&self) -> String {
        format!("its position is unknown, as {}", self.condition())
    }

    fn advice(&self) -> Option<String> {
        self.status.advice.as_ref().map(|advice| advice.replace("{user}", &self.user))
    }

    pub fn report(&self) -> SlideStatus {
        // `ready` promises rest, so a slide that has yet to take up its order does not show it.
        let state = match (self.status.state, self.unfinished()) {
            (State::Ready, Some(Command::MoveTo(_))) => State::Moving,
            (State::Ready, Some(Command::Home)) => State::Homing,
            (state, _) => state,
        };
        SlideStatus {
            user: self.user.clone(),
            state: state.name().into(),
            position_m: self.position_m().map(Into::into),
            target_m: self.target_m().map(Into::into),
            held: self.held,
            advice: self.advice(),
        }
    }
}
