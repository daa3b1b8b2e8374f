//! Tells each client of the measurements that the journal has lost.
//!
//! The slides never wait for the journal. Only the final reply to a survey or a refresh does, for a moment, so that a
//! reply with no warning means that its measurements are in the file.

use std::time::Duration;

use message::{Body, Reply};

use super::action::{Action, Asker, Receipt};

/// How long a final reply waits for the journal before it goes out with a warning.
const JOURNAL_PATIENCE: Duration = Duration::from_secs(1);

/// The measurements of one request that is yet to be answered.
struct Account<C> {
    asker: Asker<C>,
    taken: usize,
    written: usize,
    /// The numbers of those that have no receipt yet.
    awaited: Vec<u64>,
    cause: Option<String>,
}

pub struct Receipts<C> {
    last_number: u64,
    accounts: Vec<Account<C>>,
    /// Final replies, and the later replies to the same clients, which must not overtake them.
    withheld: Vec<(C, Reply)>,
    /// When those go out even if the journal has not answered.
    deadline: Option<Duration>,
    /// The last wait was in vain, so no reply waits until the journal is heard of again.
    is_stalled: bool,
    /// No client has yet been told that the file was deleted.
    was_deleted: bool,
}

impl<C: Clone + PartialEq> Receipts<C> {
    pub fn new() -> Self {
        let (accounts, withheld) = (Vec::new(), Vec::new());
        Receipts { last_number: 0, accounts, withheld, deadline: None, is_stalled: false, was_deleted: false }
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.deadline
    }

    /// Gives the number of a measurement that is on its way to the journal.
    pub fn expect(&mut self, asker: &Asker<C>) -> u64 {
        self.last_number += 1;
        let index = self.accounts.iter().position(|account| account.asker == *asker).unwrap_or_else(|| {
            self.accounts.push(Account {
                asker: asker.clone(),
                taken: 0,
                written: 0,
                awaited: Vec::new(),
                cause: None,
            });
            self.accounts.len() - 1
        });
        self.accounts[index].taken += 1;
        self.accounts[index].awaited.push(self.last_number);
        self.last_number
    }

    pub fn take(&mut self, receipt: &Receipt) {
        self.is_stalled = false;
        self.was_deleted |= *receipt == Receipt::Deleted;
        for account in &mut self.accounts {
            match receipt {
                Receipt::Written(number) => account.written += usize::from(account.settle(*number)),
                Receipt::Lost { number, cause } if account.settle(*number) => account.cause = Some(cause.clone()),
                Receipt::Lost { .. } => {}
                Receipt::Deleted => (account.written, account.cause) = (0, Some("it was deleted".into())),
            }
        }
    }

    /// Keeps back the replies that must wait for the journal, and gives the other actions with those that are due.
    pub fn withhold(&mut self, now: Duration, actions: Vec<Action<C>>) -> Vec<Action<C>> {
        if self.accounts.is_empty() {
            return actions;
        }
        self.is_stalled |= self.deadline.is_some_and(|deadline| now >= deadline);
        let earlier =
            std::mem::take(&mut self.withheld).into_iter().map(|(client, reply)| Action::Reply(client, reply));
        let due = earlier.chain(actions).filter_map(|action| match action {
            Action::Reply(client, reply) => self.pass(client, reply),
            other => Some(other),
        });
        let due = due.collect();
        self.deadline = (!self.withheld.is_empty()).then(|| self.deadline.unwrap_or(now + JOURNAL_PATIENCE));
        due
    }

    fn pass(&mut self, client: C, mut reply: Reply) -> Option<Action<C>> {
        let can_warn =
            matches!(reply.body, Body::Settled(_) | Body::Placed(_) | Body::Superseded { .. } | Body::Error(_));
        let is_answered = |account: &Account<C>| account.asker.client == client && account.asker.seq == reply.seq;
        let index = self.accounts.iter().position(is_answered).filter(|_| can_warn);
        let is_awaited = index.is_some_and(|index| !self.accounts[index].awaited.is_empty());
        if (is_awaited && !self.is_stalled) || self.withheld.iter().any(|(waiting, _)| *waiting == client) {
            self.withheld.push((client, reply));
            return None;
        }
        if let Some(warning) = index.and_then(|index| self.close(index)) {
            match &mut reply.body {
                Body::Settled(placement) => placement.warnings.push(warning),
                Body::Placed(placed) => placed.warnings.push(warning),
                Body::Superseded { warning: own, .. } => *own = Some(warning),
                Body::Error(refusal) => refusal.message += &format!(". Also, {warning}"),
                _ => {}
            }
        }
        Some(Action::Reply(client, reply))
    }

    /// Gives the warning, if any is due.
    fn close(&mut self, index: usize) -> Option<String> {
        let Account { taken, written, awaited, cause, .. } = self.accounts.swap_remove(index);
        let deletion = std::mem::take(&mut self.was_deleted)
            .then(|| "the journal was deleted with the measurements that it held, and a new one is begun".to_owned());
        if written == taken {
            return deletion;
        }
        let cause = cause.unwrap_or_else(|| {
            if awaited.is_empty() { "it does not keep up" } else { "a write has not ended" }.to_owned()
        });
        Some(format!(
            "the journal lacks {} of this request's {taken} measurements ({cause}): keep your own copy, and free some \
             space or mend journal.path",
            taken - written
        ))
    }
}

impl<C> Account<C> {
    /// Says whether `number` is one of this account's. An earlier one with no receipt was dropped from a full queue.
    fn settle(&mut self, number: u64) -> bool {
        let is_own = self.awaited.contains(&number);
        self.awaited.retain(|awaited| *awaited > number);
        is_own
    }
}
