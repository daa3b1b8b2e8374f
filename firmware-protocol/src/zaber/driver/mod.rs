//! The conversation with a Zaber chain. Each slide has its own, told apart by address and id.

mod flags;
mod poll;
mod stage;

use std::time::Duration;

use stage::Stage;

use super::{ZaberSlide, codec};
use crate::finding::Requirements;
use crate::protocol::{Conversation, Io, Observation, Order};

#[derive(Debug)]
pub(crate) struct Chain {
    stages: Vec<Stage>,
    /// When any device last replied.
    heard: Option<Duration>,
}

impl Chain {
    pub fn new(slides: &[ZaberSlide]) -> Self {
        Chain {
            stages: slides.iter().cloned().enumerate().map(|(index, slide)| Stage::new(index, slide)).collect(),
            heard: None,
        }
    }
}

impl Conversation for Chain {
    fn require(&mut self, slide: usize, requirements: Requirements) {
        self.stages[slide].requirements = requirements;
    }

    fn open(&mut self, io: &mut Io) {
        self.heard = None;
        self.stages.iter_mut().for_each(|stage| stage.restart(io));
    }

    fn receive(&mut self, line: &[u8], io: &mut Io) {
        if let Some(reply) = codec::parse_reply(line) {
            self.heard = Some(io.now);
            self.stages.iter_mut().for_each(|stage| stage.receive(&reply, io));
        } else if self.heard.is_none() && !line.starts_with(b"@") && !line.starts_with(b"!") {
            (0..self.stages.len())
                .for_each(|slide| io.report(slide, Observation::Overheard { line: line.to_vec(), expected: "zaber" }));
        }
    }

    fn order(&mut self, slide: usize, order: Order, io: &mut Io) {
        self.stages[slide].order(order, io);
    }

    fn tick(&mut self, io: &mut Io) {
        self.stages.iter_mut().for_each(|stage| stage.tick(self.heard, io));
    }

    fn deadline(&self) -> Duration {
        self.stages.iter().map(Stage::deadline).min().unwrap_or(Duration::MAX)
    }
}
