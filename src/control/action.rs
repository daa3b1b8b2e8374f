//! What goes into control, and what it wants done.

use std::sync::Arc;

use firmware_protocol::{Command, Status};
use message::{Body, Refusal, Reply, Request, Seq};

use super::event::Event;
use super::job::{Job, JobOutcome};
use super::survey::{EarlierStep, Recall};
use crate::config::Config;

/// `C` is whatever lets the caller reach a client. Two are equal if they reach the same one.
#[expect(clippy::large_enum_variant, reason = "one input is handled at a time, and none is stored")]
pub enum Input<C> {
    Request {
        client: C,
        seq: Seq,
        request: Request,
    },
    /// This client will send no more.
    ClientLeft(C),
    Slide(usize, Status),
    /// The result of the one `Job` that is out.
    Done(JobOutcome),
    /// The one `Action::StoreStop` that is out has ended, or has failed for this reason.
    StopStored(Result<(), String>),
    /// What has become of a measurement on its way to the journal.
    Receipt(Receipt),
    /// What an `Action::Recall` has found for the survey of this number, or why the journal could not be read.
    Recalled(u64, Result<Vec<EarlierStep>, String>),
    /// Due at `Control::deadline`.
    Tick,
    Reconfigure(Arc<Config>),
    /// Halt the slides, and give pending requests this reason. Only a `stop` request is stored for the next run.
    Halt(&'static str),
}

/// To be carried out in order: commands come before the replies that announce them.
pub enum Action<C> {
    Command {
        slide: usize,
        id: u64,
        command: Command,
    },
    /// Whether slides that have lost their position may home by themselves.
    AllowUnaskedHoming(bool),
    /// Write to the state file whether a stop is latched. No other such write starts until `StopStored`.
    StoreStop(bool),
    /// Read earlier measurements from the journal, and give them as `Recalled`.
    Recall(Recall),
    /// No other job starts until this one is `Done`.
    Start(Job),
    /// Cut the running job short.
    Interrupt,
    Reply(C, Reply),
    Subscribe(C),
    /// For logs, metrics, the journal and subscribers. The client, if any, gets it as a reply instead.
    Tell(Event, Option<C>),
}

/// What the journal's writer says of the measurements, which it takes in the order of their numbers.
#[derive(Clone, Debug, PartialEq)]
pub enum Receipt {
    Written(u64),
    Lost {
        number: u64,
        cause: String,
    },
    /// The file is gone, with all that was written to it.
    Deleted,
}

/// Who is owed a final reply.
#[derive(Clone, PartialEq)]
pub struct Asker<C> {
    pub client: C,
    pub seq: Seq,
}

/// The actions that the present input has led to so far.
pub struct Actions<C>(Vec<Action<C>>);

impl<C: Clone> Actions<C> {
    pub fn new() -> Self {
        Actions(Vec::new())
    }

    pub fn push(&mut self, action: Action<C>) {
        self.0.push(action);
    }

    pub fn take(&mut self) -> Vec<Action<C>> {
        std::mem::take(&mut self.0)
    }

    pub fn reply(&mut self, asker: &Asker<C>, body: Body) {
        self.push(Action::Reply(asker.client.clone(), Reply::new(asker.seq, body)));
    }

    pub fn refuse(&mut self, asker: &Asker<C>, refusal: Refusal) {
        self.reply(asker, Body::Error(refusal.clone()));
        self.tell(Event::Refused { seq: asker.seq, refusal }, Some(asker));
    }

    pub fn supersede(&mut self, asker: &Asker<C>, by: Seq) {
        self.reply(asker, Body::Superseded { by, warning: None });
        self.tell(Event::Superseded { seq: asker.seq, by }, Some(asker));
    }

    pub fn tell(&mut self, event: Event, asker: Option<&Asker<C>>) {
        self.push(Action::Tell(event, asker.map(|asker| asker.client.clone())));
    }
}
