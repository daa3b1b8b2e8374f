//! The conversation with a Zaber chain. Each slide has its own, told apart by address and id.

mod flags;
mod motors;
mod poll;

use std::time::Duration;

use motors::SlideMotors;

use super::{ZaberSlide, codec};
use crate::finding::Requirements;
use crate::protocol::{Conversation, Io, Observation, Order};

#[derive(Debug)]
pub(crate) struct Chain {
    conversations: Vec<SlideMotors>,
    /// When any device last replied.
    heard: Option<Duration>,
}

impl Chain {
    pub fn new(slides: &[ZaberSlide]) -> Self {
        Chain {
            conversations: slides
                .iter()
                .cloned()
                .enumerate()
                .map(|(index, slide)| SlideMotors::new(index, slide))
                .collect(),
            heard: None,
        }
    }
}

impl Conversation for Chain {
    fn require(&mut self, slide: usize, requirements: Requirements) {
        self.conversations[slide].requirements = requirements;
    }

    fn open(&mut self, io: &mut Io) {
        self.heard = None;
        self.conversations.iter_mut().for_each(|motors| motors.restart(io));
    }

    fn receive(&mut self, line: &[u8], io: &mut Io) {
        if let Some(reply) = codec::parse_reply(line) {
            self.heard = Some(io.now);
            self.conversations.iter_mut().for_each(|motors| motors.receive(&reply, io));
        } else if self.heard.is_none() && !line.starts_with(b"@") && !line.starts_with(b"!") {
            (0..self.conversations.len())
                .for_each(|slide| io.report(slide, Observation::Overheard { line: line.to_vec(), expected: "zaber" }));
        }
    }

    fn order(&mut self, slide: usize, order: Order, io: &mut Io) {
        self.conversations[slide].order(order, io);
    }

    fn tick(&mut self, io: &mut Io) {
        self.conversations.iter_mut().for_each(|motors| motors.tick(self.heard, io));
    }

    fn deadline(&self) -> Duration {
        self.conversations.iter().map(SlideMotors::deadline).min().unwrap_or(Duration::MAX)
    }
}
