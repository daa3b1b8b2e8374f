//! The slides' ports: one task for each, carrying out what its driver decides.

pub mod conformance;
pub mod emulated;
mod mailbox;
mod probe;
mod session;
mod state_file;
mod task;
mod telnet;
#[cfg(test)]
mod tests;
mod transport;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use firmware_protocol::{Abilities, Command, State, Status};
use mailbox::Mailbox;
pub use probe::probe;
pub use state_file::StateFile;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::config::slide::{PortConfig, SlideConfig, ports_with_tokens};

/// How long the slides get to come to rest when the daemon ends.
const SHUTDOWN: Duration = Duration::from_secs(2);

/// Every slide, by its index in the configuration.
pub struct Slides {
    /// Each slide's mailbox, and its index on that port.
    routes: Vec<Option<(Arc<Mailbox>, usize)>>,
    tasks: JoinSet<()>,
    /// The port of each task that drives one.
    ports: HashMap<tokio::task::Id, PortConfig>,
    #[cfg(test)]
    pub kill_switches: Vec<tokio::task::AbortHandle>,
}

/// Nothing watches that port's slides any more, so the daemon cannot go on.
#[derive(Debug, thiserror::Error)]
#[error("the task of a slide's port has died ({0}), so every slide was halted: please report this")]
pub struct PortTaskDied(String);

impl Slides {
    /// Starts a task for each port on the current runtime.
    pub fn spawn(configs: &[SlideConfig], state_file: &StateFile, statuses: mpsc::Sender<(usize, Status)>) -> Slides {
        let mut slides = Slides {
            routes: vec![None; configs.len()],
            tasks: JoinSet::new(),
            ports: HashMap::new(),
            #[cfg(test)]
            kill_switches: Vec::new(),
        };
        match ports_with_tokens(configs) {
            Ok(ports) => {
                for port in ports {
                    let mailbox = Arc::new(Mailbox::new(port.slides.len()));
                    for (seat, &index) in port.slides.iter().enumerate() {
                        slides.routes[index] = Some((mailbox.clone(), seat));
                    }
                    let users = port.slides.iter().map(|&index| configs[index].user.clone()).collect();
                    let task = task::run(port.clone(), users, mailbox, state_file.clone(), statuses.clone());
                    let task = slides.tasks.spawn(task);
                    slides.ports.insert(task.id(), port);
                    #[cfg(test)]
                    slides.kill_switches.push(task);
                }
            }
            // A device that has appeared since validation can show two names to be one port.
            Err(error) => {
                let advice = error.to_string();
                let status =
                    Status { state: State::Misconfigured, finished: u64::MAX, advice: Some(advice), position_mm: None };
                for index in 0..configs.len() {
                    let (statuses, status) = (statuses.clone(), status.clone());
                    slides.tasks.spawn(async move { drop(statuses.send((index, status)).await) });
                }
            }
        }
        slides
    }

    /// Never blocks. The newest target wins, and a `Stop` overtakes whatever is queued.
    pub fn command(&self, index: usize, id: u64, command: Command) {
        if let Some(Some((mailbox, seat))) = self.routes.get(index) {
            mailbox.post(*seat, id, command);
        }
    }

    /// None until the slide's controller has been judged.
    fn abilities(&self, index: usize) -> Option<Abilities> {
        let (mailbox, seat) = self.routes.get(index)?.as_ref()?;
        mailbox.abilities()[*seat]
    }

    pub fn allow_unasked_homing(&self, is_allowed: bool) {
        self.routes.iter().flatten().for_each(|(mailbox, _)| mailbox.allow_unasked_homing(is_allowed));
    }

    /// Waits for a port's task to die, and starts to halt that port's slides. The caller must then shut down.
    pub async fn task_died(&mut self) -> PortTaskDied {
        match self.next_death().await {
            Some(death) => death,
            None => std::future::pending().await,
        }
    }

    /// None once every task has ended.
    async fn next_death(&mut self) -> Option<PortTaskDied> {
        loop {
            if let Err(error) = self.tasks.join_next().await? {
                self.ports.remove(&error.id()).map(|port| self.tasks.spawn(task::halt(port)));
                return Some(PortTaskDied(error.to_string()));
            }
        }
    }

    /// Stops all motion, waits briefly for it to end, and closes the ports.
    pub async fn shutdown(&mut self) {
        self.routes.iter().flatten().for_each(|(mailbox, _)| mailbox.close());
        let all_ended = async { while self.next_death().await.is_some() {} };
        if tokio::time::timeout(SHUTDOWN, all_ended).await.is_err() {
            tracing::warn!(event = "stop_unconfirmed", "not every slide confirmed that it had stopped");
        }
    }
}
