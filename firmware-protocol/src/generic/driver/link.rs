//! One request at a time, repeated until it is answered.

use std::time::Duration;

use crate::generic::Token;
use crate::generic::codec::{Request, put_request};
use crate::protocol::Io;

const FIRST_PATIENCE: Duration = Duration::from_millis(200);
const LONGEST_PATIENCE: Duration = Duration::from_millis(400);
const IDS: u16 = 1000;

#[derive(Debug)]
pub(super) struct Link {
    token: Option<Token>,
    /// The id of the last request.
    pub id: u16,
    /// That request, until it is answered.
    open: Option<Request>,
    patience: Duration,
    /// When to ask, or to ask again.
    pub due: Duration,
    /// Summed from the waits that ran out, so that a host's own suspension does not count as silence.
    pub unanswered: Duration,
}

impl Link {
    pub fn new(token: Option<Token>) -> Self {
        Link { token, id: 0, open: None, patience: FIRST_PATIENCE, due: Duration::MAX, unanswered: Duration::ZERO }
    }

    /// Replaces the open request. A late answer to that one will not match.
    pub fn ask(&mut self, request: Request, io: &mut Io) {
        (self.id, self.open, self.patience) = ((self.id + 1) % IDS, Some(request), FIRST_PATIENCE);
        self.send(request, io);
    }

    fn send(&mut self, request: Request, io: &mut Io) {
        put_request(&mut io.bytes, self.id, request, self.token.as_ref());
        self.due = io.now + self.patience;
    }

    /// Asks what is due, which is `poll` unless a request is open.
    pub fn go_on(&mut self, poll: Request, io: &mut Io) {
        let Some(open) = self.open else { return self.ask(poll, io) };
        self.unanswered += self.patience;
        match open {
            // What starts motion is sent once: by now its starting point is no longer confirmed.
            Request::Move { .. } | Request::Home => self.ask(poll, io),
            _ => {
                self.patience = (2 * self.patience).min(LONGEST_PATIENCE);
                self.send(open, io);
            }
        }
    }

    pub fn awaits(&self, id: u16) -> bool {
        self.open.is_some() && id == self.id
    }

    /// The open request has been answered.
    pub fn close(&mut self, next: Duration) {
        (self.open, self.due, self.unanswered) = (None, next, Duration::ZERO);
    }
}
