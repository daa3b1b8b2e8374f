//! Emulated controllers with physical carriages, behind a cable that can fail.

mod cable;
mod fault;
pub(crate) mod profile;

use std::time::Duration;

use cable::{Impairments, Wire};
pub use fault::Fault;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Port;
use crate::grbl::emulator::{Board, Firmware};
use crate::zaber::emulator::Devices;

/// Which member of the Grbl family to emulate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    /// Grbl 1.1h.
    #[default]
    Grbl,
    /// grblHAL: more fields and settings, and errors that stick.
    GrblHal,
    /// FluidNC: a talkative boot, few settings, and jogs clamped to the soft limits.
    FluidNc,
}

/// What the host's configuration does not say about a bench.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Setup {
    /// For a Grbl port, the dialect.
    pub dialect: Dialect,
    /// For a Grbl port, `$` settings to use in place of those that suit the slide.
    pub settings: Vec<(u16, f64)>,
    /// For a Zaber port, firmware 6: replies have no checksums, and moves no speed.
    pub old_firmware: bool,
    /// Opening the port restarts the controller, as it does an Arduino. This is its boot time.
    pub boot_on_open: Option<Duration>,
    /// The time that bytes take in each direction.
    pub latency: Duration,
    /// Seeds the noise.
    pub seed: u64,
}

/// What really is the case with one slide. Positions are in machine coordinates.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Truth {
    /// Where the carriage is.
    pub position_mm: [f64; 3],
    /// Where the controller thinks it is.
    pub counted_mm: [f64; 3],
    /// Whether a motor is turning.
    pub moving: bool,
    /// Whether a stall has cost steps since the slide was last homed.
    pub slipped: bool,
    /// How many moves the controller has accepted.
    pub moves: u64,
    /// How many of them came while its counters were wrong, other than by a stall.
    pub blind_moves: u64,
    /// How many homing cycles have begun.
    pub homings: u64,
    /// How many settings have been written.
    pub settings_written: u64,
    /// When the first byte of a move last arrived.
    pub move_received: Option<Duration>,
    /// When an order to stop last arrived.
    pub stop_received: Option<Duration>,
    /// The first of those since a move: a driver repeats the order until the carriage is at rest.
    pub first_stop_received: Option<Duration>,
    /// When the carriage last came to rest.
    pub came_to_rest: Option<Duration>,
}

impl Truth {
    pub(crate) fn note_stop(&mut self, now: Duration) {
        self.stop_received = Some(now);
        if self.first_stop_received <= self.move_received {
            self.first_stop_received = Some(now);
        }
    }
}

/// The controllers on one port. Calls come in order of time, and `advance` is called at each event.
pub(crate) trait Device: Send {
    fn receive(&mut self, now: Duration, bytes: &[u8]);
    fn next_event(&self) -> Duration;
    fn advance(&mut self, now: Duration);
    fn output(&mut self) -> &mut Vec<u8>;
    /// Strikes one slide or all. Faults of the cable are ignored.
    fn inject(&mut self, now: Duration, slide: Option<usize>, fault: Fault);
    fn heal(&mut self, now: Duration);
    fn truth(&self, now: Duration, slide: usize) -> Truth;
    fn align(&mut self, now: Duration, slide: usize);
    /// Lines that this protocol's controllers send unasked, or that a host may find left over.
    fn chatter(&self) -> &'static [&'static [u8]];
}

/// Whether a host can open a bench's port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Socket {
    /// It can.
    Free,
    /// The port does not exist.
    Unplugged,
    /// Another program holds it.
    Occupied,
}

/// The controllers and slides that suit a [`Port`], and the cable to them.
pub struct Bench {
    device: Box<dyn Device>,
    to_device: Wire,
    to_host: Wire,
    random: Xoshiro256PlusPlus,
    boot_on_open: Option<Duration>,
    socket: Socket,
    powered: bool,
    connected: bool,
    chatters: bool,
    now: Duration,
    arrived: Vec<u8>,
    output: Vec<u8>,
}

impl Bench {
    /// A bench that is switched on at time zero.
    pub fn new(port: &Port, setup: &Setup) -> Self {
        Bench {
            device: match port {
                Port::Grbl(spec) => Box::new(Firmware::new(Board::suiting(spec, setup))),
                Port::Zaber(slides) => Box::new(Devices::suiting(slides, setup.old_firmware)),
            },
            to_device: Wire::new(setup.latency),
            to_host: Wire::new(setup.latency),
            random: Xoshiro256PlusPlus::seed_from_u64(setup.seed),
            boot_on_open: setup.boot_on_open,
            socket: Socket::Free,
            powered: true,
            connected: false,
            chatters: false,
            now: Duration::ZERO,
            arrived: Vec::new(),
            output: Vec::new(),
        }
    }

    /// Whether the port can be opened. If not, a host that had it open has lost it.
    pub fn socket(&self) -> Socket {
        self.socket
    }

    /// A host has opened the port. Until then, what the controller says is lost.
    pub fn connect(&mut self, now: Duration) {
        self.disconnect(now);
        self.connected = self.socket == Socket::Free;
        if let Some(boot) = self.boot_on_open {
            self.restart(boot);
        }
    }

    /// The host has closed the port. What was on its way is lost.
    pub fn disconnect(&mut self, now: Duration) {
        self.advance(now);
        self.connected = false;
        self.to_device.clear();
        self.to_host.clear();
        self.output.clear();
    }

    /// The host has written these bytes.
    pub fn send(&mut self, now: Duration, bytes: &[u8]) {
        self.advance(now);
        if self.connected {
            self.to_device.send(self.now, bytes, &mut self.random);
            self.advance(now);
        }
    }

    /// Bytes for the host. Remove those that have been taken.
    pub fn output(&mut self) -> &mut Vec<u8> {
        &mut self.output
    }

    /// When `advance` next has work: `Duration::MAX` if never.
    pub fn next_event(&self) -> Duration {
        self.device.next_event().min(self.to_device.next_arrival()).min(self.to_host.next_arrival())
    }

    /// Lets time pass.
    pub fn advance(&mut self, now: Duration) {
        loop {
            self.transmit();
            let next = self.next_event();
            if next > now {
                break;
            }
            self.now = self.now.max(next);
            self.device.advance(self.now);
            self.to_device.deliver(self.now, &mut self.arrived);
            if !self.arrived.is_empty() {
                self.device.receive(self.now, &self.arrived);
                self.arrived.clear();
            }
            self.to_host.deliver(self.now, &mut self.output);
        }
        self.now = self.now.max(now);
    }

    fn transmit(&mut self) {
        if self.device.output().is_empty() {
            return;
        }
        if self.chatters && self.random.random_ratio(1, 4) {
            let lines = self.device.chatter();
            self.device.output().extend_from_slice(lines[self.random.random_range(..lines.len())]);
        }
        if self.connected {
            self.to_host.send(self.now, self.device.output(), &mut self.random);
        }
        self.device.output().clear();
    }

    fn restart(&mut self, boot: Duration) {
        self.device.inject(self.now, None, Fault::Reset { banner: true, boot });
    }

    /// Starts a fault. One of the cable strikes every slide on the port.
    pub fn inject(&mut self, now: Duration, slide: usize, fault: Fault) {
        self.advance(now);
        let mut impair = |change: &dyn Fn(&mut Impairments)| {
            change(&mut self.to_device.impairments);
            change(&mut self.to_host.impairments);
        };
        match fault {
            Fault::Silence => impair(&|wire| wire.cut = true),
            Fault::Noise(share) => impair(&|wire| wire.noise = share),
            Fault::Delay(delay) => impair(&|wire| wire.delay = delay),
            Fault::Split => impair(&|wire| wire.split = true),
            Fault::Mute => self.to_host.impairments.cut = true,
            Fault::Chatter => self.chatters = true,
            Fault::Occupy | Fault::Unplug { .. } => {
                self.disconnect(now);
                self.socket = if fault == Fault::Occupy { Socket::Occupied } else { Socket::Unplugged };
                if fault == (Fault::Unplug { power_cut: true }) {
                    self.powered = false;
                    self.restart(Duration::ZERO);
                }
            }
            _ => self.device.inject(self.now, Some(slide), fault),
        }
        self.advance(now);
    }

    /// Ends every fault. What a fault has done stays done.
    pub fn heal(&mut self, now: Duration) {
        self.advance(now);
        (self.to_device.impairments, self.to_host.impairments) = Default::default();
        (self.socket, self.chatters) = (Socket::Free, false);
        self.device.heal(self.now);
        if !std::mem::replace(&mut self.powered, true) {
            self.restart(Duration::from_millis(50));
        }
        self.advance(now);
    }

    /// Pushes a carriage by hand to where its controller thinks it is, as the operator of a slide
    /// without switches does before homing it.
    pub fn align(&mut self, now: Duration, slide: usize) {
        self.advance(now);
        self.device.align(self.now, slide);
    }

    /// The truth about a slide at `now`, which must not be past the next event.
    pub fn truth(&self, now: Duration, slide: usize) -> Truth {
        self.device.truth(now.max(self.now), slide)
    }
}
