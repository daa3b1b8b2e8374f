//! What a slide can be told and what it reports, whatever its controller speaks.

/// An order for one slide. Each comes with a rising id, and replaces the one before it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Command {
    /// Go to this point, in millimetres about the user's origin, and read the position back.
    /// A slide that is there already only reads back. One that is not usable refuses.
    MoveTo([f64; 3]),
    /// Find the position anew, clearing any fault that waits for an operator.
    Home,
    /// Halt now, and start no motion (automatic homing included) until `Resume`.
    Stop,
    /// Lift a `Stop`.
    Resume,
}

/// What a slide is doing, or what keeps it from working.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum State {
    /// The port is being opened, or the controller has not yet answered.
    Connecting,
    /// A homing cycle is running.
    Homing,
    /// Usable and at rest.
    Ready,
    /// Usable and under way, or waiting out its settling time.
    Moving,
    /// The controller works but the position is unknown.
    Unhomed,
    /// The port does not exist, or the link was lost.
    Disconnected,
    /// Another program holds the port.
    PortBusy,
    /// The port is open but the controller does not answer.
    Silent,
    /// A limit switch tripped.
    Limit,
    /// The controller raised an alarm or a fault flag.
    Alarm,
    /// Homing did not find its switch.
    HomingFailed,
    /// The controller is paused by a feed hold or a safety door.
    Hold,
    /// Moves are refused, never end, or end elsewhere.
    MoveFailed,
    /// The controller's settings or devices do not suit the configuration.
    Misconfigured,
}

impl State {
    /// Every state.
    pub const ALL: [State; 14] = [
        State::Connecting,
        State::Homing,
        State::Ready,
        State::Moving,
        State::Unhomed,
        State::Disconnected,
        State::PortBusy,
        State::Silent,
        State::Limit,
        State::Alarm,
        State::HomingFailed,
        State::Hold,
        State::MoveFailed,
        State::Misconfigured,
    ];

    /// The name used in messages, logs and metrics.
    pub fn name(self) -> &'static str {
        match self {
            State::Connecting => "connecting",
            State::Homing => "homing",
            State::Ready => "ready",
            State::Moving => "moving",
            State::Unhomed => "unhomed",
            State::Disconnected => "disconnected",
            State::PortBusy => "port_busy",
            State::Silent => "silent",
            State::Limit => "limit",
            State::Alarm => "alarm",
            State::HomingFailed => "homing_failed",
            State::Hold => "hold",
            State::MoveFailed => "move_failed",
            State::Misconfigured => "misconfigured",
        }
    }

    /// Whether the slide takes a `MoveTo`.
    pub fn is_usable(self) -> bool {
        matches!(self, State::Ready | State::Moving)
    }

    /// Whether something is wrong, as opposed to under way.
    pub fn is_fault(self) -> bool {
        !self.is_usable() && !matches!(self, State::Connecting | State::Homing)
    }
}

/// What a slide's controller can do.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Abilities {
    /// How far a reading may be from a target that it has reached.
    pub tolerance_mm: f64,
    /// Whether it can cut a move short.
    pub stops: bool,
}

/// All that is known of a slide. Each report stands alone, so only the newest matters.
#[derive(Clone, Debug, PartialEq)]
pub struct Status {
    /// What the slide is doing.
    pub state: State,
    /// The position read back, in millimetres about the user's origin. `Ready` and `Moving` always
    /// have one. In any other state it is present only if the carriage is known to stand there.
    pub position_mm: Option<[f64; 3]>,
    /// The id of the newest command that is over: done, refused or failed. Every command that is
    /// not replaced gets here in bounded time. A `MoveTo` or `Home` succeeded if the state is then
    /// `Ready`.
    pub finished: u64,
    /// For a fault, what happened and what to do about it. `{user}` stands for the slide's user.
    pub advice: Option<String>,
}

impl Default for Status {
    fn default() -> Self {
        Status { state: State::Connecting, position_mm: None, finished: 0, advice: None }
    }
}
