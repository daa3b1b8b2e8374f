//! Commands on their way to a port's task: at most one of each kind for each slide. The task leaves here
//! what its slides can do.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use firmware_protocol::{Abilities, Command};
use tokio::sync::Notify;

type Queue = Vec<(u64, Command)>;

pub(super) struct Mailbox {
    queues: Mutex<Vec<Queue>>,
    abilities: Mutex<Vec<Option<Abilities>>>,
    closed: AtomicBool,
    allows_unasked_homing: AtomicBool,
    bell: Notify,
}

impl Mailbox {
    pub fn new(slides: usize) -> Self {
        Mailbox {
            queues: Mutex::new(vec![Vec::new(); slides]),
            abilities: Mutex::new(vec![None; slides]),
            closed: AtomicBool::new(false),
            allows_unasked_homing: AtomicBool::new(true),
            bell: Notify::new(),
        }
    }

    fn queues(&self) -> MutexGuard<'_, Vec<Queue>> {
        self.queues.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn abilities(&self) -> MutexGuard<'_, Vec<Option<Abilities>>> {
        self.abilities.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn post(&self, slide: usize, id: u64, command: Command) {
        let queue = &mut self.queues()[slide];
        queue.retain(|(_, queued)| match command {
            Command::Stop => false,
            Command::Home => matches!(queued, Command::Stop | Command::Resume),
            Command::MoveTo(_) => !matches!(queued, Command::MoveTo(_)),
            Command::Resume => true,
        });
        let repeated = command == Command::Resume && queue.iter().any(|&(_, queued)| queued == command);
        match queue.last_mut() {
            Some((newest, _)) if repeated => *newest = id,
            _ => queue.push((id, command)),
        }
        self.bell.notify_one();
    }

    pub fn allow_unasked_homing(&self, is_allowed: bool) {
        self.allows_unasked_homing.store(is_allowed, Ordering::SeqCst);
        self.bell.notify_one();
    }

    pub fn allows_unasked_homing(&self) -> bool {
        self.allows_unasked_homing.load(Ordering::SeqCst)
    }

    /// Stops every slide for good.
    pub fn close(&self) {
        self.closed.store(true, Ordering::SeqCst);
        let slides = self.queues().len();
        (0..slides).for_each(|slide| self.post(slide, u64::MAX, Command::Stop));
    }

    pub async fn rung(&self) {
        self.bell.notified().await;
    }

    /// Hands over the waiting commands, and says whether they were the last.
    pub fn deliver(&self, mut obey: impl FnMut(usize, u64, Command)) -> bool {
        let mut last = false;
        for (slide, queue) in self.queues().iter_mut().enumerate() {
            last |= !queue.is_empty() && self.closed.load(Ordering::SeqCst);
            queue.drain(..).for_each(|(id, command)| obey(slide, id, command));
        }
        last
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Command::{Home, MoveTo, Resume, Stop};

    fn delivered(commands: impl IntoIterator<Item = Command>) -> Queue {
        let (mailbox, mut queue) = (Mailbox::new(1), Vec::new());
        (1..).zip(commands).for_each(|(id, command)| mailbox.post(0, id, command));
        mailbox.deliver(|_, id, command| queue.push((id, command)));
        queue
    }

    #[test]
    fn a_stop_overtakes_and_is_never_lost() {
        let (stale, newest) = (MoveTo([1.0; 3]), MoveTo([2.0; 3]));
        assert_eq!(delivered([stale, Home, Stop]), [(3, Stop)]);
        assert_eq!(delivered([Stop, Resume, stale, newest]), [(1, Stop), (2, Resume), (4, newest)]);
    }

    #[test]
    fn a_flood_stays_small_and_ends_with_the_newest_id() {
        let queue = delivered(
            [Stop].into_iter().chain([Home, Resume, MoveTo([0.0; 3]), Resume].into_iter().cycle().take(4000)),
        );
        assert!(queue.len() <= 4 && queue.is_sorted_by_key(|&(id, _)| id), "{queue:?}");
        assert_eq!((queue[0], queue[queue.len() - 1].0), ((1, Stop), 4001));
    }
}
