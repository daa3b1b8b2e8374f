//! The stop latch, and the replies that wait until the state file agrees with it.
//!
//! Slides halt at once. Only the acknowledgement waits for the disk, so that a stop which has been
//! acknowledged without a warning outlasts any crash.

use std::time::Duration;

use message::{Body, Reply};

use super::action::{Action, Actions, Asker};

/// How long an acknowledgement waits for the disk before it goes out with a warning.
const DISK_PATIENCE: Duration = Duration::from_secs(1);

pub struct StopLatch<C> {
    is_set: bool,
    /// What the next run should find. It differs from `is_set` while the daemon shuts down.
    to_store: bool,
    /// The value that is on its way to the disk.
    writing: Option<bool>,
    /// Acknowledgements, and the later replies to the same clients, which must not overtake them.
    withheld: Vec<(C, Reply)>,
    /// When those go out even if the disk has not answered.
    deadline: Option<Duration>,
}

impl<C: Clone + PartialEq> StopLatch<C> {
    /// `is_set` is what the state file says.
    pub fn new(is_set: bool) -> Self {
        StopLatch { is_set, to_store: is_set, writing: None, withheld: Vec::new(), deadline: None }
    }

    pub fn is_set(&self) -> bool {
        self.is_set
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.deadline
    }

    /// Sets the latch for this run only.
    pub fn set(&mut self) {
        self.is_set = true;
    }

    /// Sets or lifts the latch for later runs too, and acknowledges that once it is stored.
    pub fn store(&mut self, is_set: bool, asker: &Asker<C>, now: Duration, actions: &mut Actions<C>) {
        (self.is_set, self.to_store) = (is_set, is_set);
        if self.writing.is_none() {
            self.write(actions);
        }
        let body = if is_set { Body::Stopped { warning: None } } else { Body::Resumed { warning: None } };
        actions.reply(asker, body);
        self.deadline.get_or_insert(now + DISK_PATIENCE);
    }

    fn write(&mut self, actions: &mut Actions<C>) {
        self.writing = Some(self.to_store);
        actions.push(Action::StoreStop(self.to_store));
    }

    pub fn stored(&mut self, outcome: Result<(), String>, actions: &mut Actions<C>) {
        if self.writing.take() == Some(self.to_store) {
            self.release(outcome.err().as_deref(), actions);
        } else {
            self.write(actions);
        }
    }

    pub fn tick(&mut self, now: Duration, actions: &mut Actions<C>) {
        if self.deadline.is_some_and(|deadline| now >= deadline) {
            self.release(Some("the disk has not finished writing the state file"), actions);
        }
    }

    fn release(&mut self, failure: Option<&str>, actions: &mut Actions<C>) {
        self.deadline = None;
        for (client, mut reply) in self.withheld.drain(..) {
            match &mut reply.body {
                Body::Stopped { warning } => {
                    *warning = failure.map(|why| format!("the slides are stopped, but a restart may undo that: {why}"));
                }
                Body::Resumed { warning } => {
                    *warning = failure.map(|why| format!("the stop is lifted, but a restart may bring it back: {why}"));
                }
                _ => {}
            }
            actions.push(Action::Reply(client, reply));
        }
    }

    /// Keeps back the replies that must wait for the disk, and gives the other actions.
    pub fn withhold(&mut self, actions: Vec<Action<C>>) -> Vec<Action<C>> {
        if self.deadline.is_none() {
            return actions;
        }
        let mut due = Vec::new();
        for action in actions {
            match action {
                Action::Reply(client, reply) if self.must_wait(&client, &reply) => self.withheld.push((client, reply)),
                action => due.push(action),
            }
        }
        due
    }

    fn must_wait(&self, client: &C, reply: &Reply) -> bool {
        matches!(reply.body, Body::Stopped { .. } | Body::Resumed { .. })
            || self.withheld.iter().any(|(waiting, _)| waiting == client)
    }
}
