//! One question put to every motor of a slide, and repeated to those that have not answered.

use std::time::Duration;

use crate::protocol::Io;
use crate::zaber::ZaberSlide;
use crate::zaber::codec::{ZaberReply, put_command};
use crate::zaber::judge::Query;

const FIRST_PATIENCE: Duration = Duration::from_millis(100);
const LONGEST_PATIENCE: Duration = Duration::from_millis(400);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Question {
    Setting(Query),
    /// Whether the scale is still the same, after a position has changed by itself.
    Resolution,
    Position,
    Warnings,
    /// Never repeated: by then the position that it was sent from is no longer confirmed.
    Move,
    Stop,
    EnableDriver,
    Home,
}

#[derive(Debug)]
pub(super) struct Poll {
    pub question: Question,
    /// The id that each machine axis has yet to answer.
    open: [Option<u8>; 3],
    next_id: u8,
    pub started: Duration,
    patience: Duration,
    pub due: Duration,
    /// Summed from the waits that ran out, so that a host's own suspension does not count as silence.
    pub unanswered: Duration,
}

impl Poll {
    /// Slides that share a device start at different ids, since they share its axis 0.
    pub fn new(slide: usize) -> Self {
        let (started, unanswered, due) = (Duration::ZERO, Duration::ZERO, Duration::MAX);
        let next_id = (slide * 30 % 100) as u8;
        Poll {
            question: Question::Position,
            open: [None; 3],
            next_id,
            started,
            patience: FIRST_PATIENCE,
            due,
            unanswered,
        }
    }

    /// Replaces the open question. Late answers to that one will not match.
    pub fn start(&mut self, question: Question, slide: &ZaberSlide, io: &mut Io) {
        (self.question, self.started, self.patience) = (question, io.now, FIRST_PATIENCE);
        for (index, _) in slide.motors() {
            self.open[index] = Some(self.next_id);
            self.next_id = (self.next_id + 1) % 100;
        }
        self.ask(slide, io);
    }

    pub fn repeat(&mut self, slide: &ZaberSlide, io: &mut Io) {
        self.unanswered += self.patience;
        self.patience = (2 * self.patience).min(LONGEST_PATIENCE);
        self.ask(slide, io);
    }

    fn ask(&mut self, slide: &ZaberSlide, io: &mut Io) {
        self.due = io.now + self.patience;
        let words = match self.question {
            Question::Setting(query) => query.words(),
            Question::Resolution => Query::Resolution.words(),
            Question::EnableDriver => "driver enable",
            Question::Position => "get pos",
            Question::Warnings if io.passive => "warnings",
            Question::Warnings => "warnings clear",
            Question::Stop if io.passive => "get pos",
            Question::Stop => "stop",
            Question::Home => "home",
            Question::Move => return,
        };
        for (index, motor) in slide.motors() {
            if let Some(id) = self.open[index] {
                put_command(&mut io.bytes, (motor.device, self.axis(motor.axis)), id, words, &[]);
            }
        }
    }

    fn axis(&self, axis: u8) -> u8 {
        if matches!(self.question, Question::Setting(query) if query.is_for_device()) { 0 } else { axis }
    }

    pub fn id(&self, index: usize) -> Option<u8> {
        self.open[index]
    }

    /// The machine axis whose answer this is, if it is awaited.
    pub fn awaits(&self, reply: &ZaberReply, slide: &ZaberSlide) -> Option<usize> {
        let mut motors = slide.motors().filter(|&(index, _)| self.open[index] == Some(reply.id));
        motors.find(|(_, motor)| (motor.device, self.axis(motor.axis)) == reply.address).map(|(index, _)| index)
    }

    /// Takes an axis' answer, and says whether that was the last.
    pub fn close(&mut self, index: usize) -> bool {
        self.open[index] = None;
        if self.is_over() {
            self.unanswered = Duration::ZERO;
        }
        self.is_over()
    }

    pub fn is_over(&self) -> bool {
        self.open == [None; 3]
    }
}
