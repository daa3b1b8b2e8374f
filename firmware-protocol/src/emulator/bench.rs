//! The controllers on a port, joined to their host by a cable.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::cable::{Impairments, Wire};
use super::controller::{EmulatedController, Truth};
use super::fault::{Fault, Incident};
use super::generic::Stage;
use super::grbl::{Firmware, Hardware};
use super::setup::{Quirks, Setup};
use super::zaber::Devices;
use crate::port::{Equipment, Port};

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
    device: Box<dyn EmulatedController>,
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
        Bench::with_quirks(port, setup, &Quirks::default())
    }

    /// A bench whose machine is out of the ordinary.
    pub fn with_quirks(port: &Port, setup: &Setup, quirks: &Quirks) -> Self {
        Bench::of(&port.clone().into(), setup, quirks)
    }

    /// As [`Bench::with_quirks`], for any protocol.
    pub fn of(equipment: &Equipment, setup: &Setup, quirks: &Quirks) -> Self {
        Bench {
            device: match equipment {
                Equipment::Generic(slide) => Box::new(Stage::suiting(slide, quirks, setup.seed)),
                Equipment::Grbl(spec) => Box::new(Firmware::new(Hardware::suiting(spec, setup, quirks))),
                Equipment::Zaber(slides) => Box::new(Devices::suiting(slides, setup.old_firmware, quirks)),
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

    /// Starts an incident.
    pub fn provoke(&mut self, now: Duration, slide: usize, incident: Incident) {
        self.advance(now);
        self.device.provoke(self.now, slide, incident);
        self.advance(now);
    }

    /// Ends every fault and incident. What a fault has done stays done.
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
