//! The slides' ports: one task for each, carrying out what its driver decides.

pub mod conformance;
pub mod emulated;
mod link;
mod mailbox;
mod probe;
mod session;
mod state_file;
mod task;
mod telnet;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use firmware_protocol::{Command, State, Status};
use mailbox::Mailbox;
pub use probe::probe;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::config::slide::{SlideConfig, ports};

/// How long the slides get to come to rest when the daemon ends.
const SHUTDOWN: Duration = Duration::from_secs(2);

/// Every slide, by its index in the configuration.
pub struct Slides {
    /// Each slide's mailbox, and its index on that port.
    routes: Vec<Option<(Arc<Mailbox>, usize)>>,
    tasks: JoinSet<()>,
}

impl Slides {
    /// Starts a task for each port on the current runtime.
    pub fn spawn(configs: &[SlideConfig], state_file: &Path, statuses: mpsc::Sender<(usize, Status)>) -> Slides {
        let mut slides = Slides { routes: vec![None; configs.len()], tasks: JoinSet::new() };
        match ports(configs) {
            Ok(ports) => {
                let store = state_file::Store::open(state_file, configs);
                for port in ports {
                    let mailbox = Arc::new(Mailbox::new(port.slides.len()));
                    for (seat, &index) in port.slides.iter().enumerate() {
                        slides.routes[index] = Some((mailbox.clone(), seat));
                    }
                    let users = port.slides.iter().map(|&index| configs[index].user.clone()).collect();
                    slides.tasks.spawn(task::run(port, users, mailbox, store.clone(), statuses.clone()));
                }
            }
            // A device that has appeared since validation can show two names to be one port.
            Err(advice) => {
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

    /// Stops all motion, waits briefly for it to end, and closes the ports.
    pub async fn shutdown(mut self) {
        self.routes.iter().flatten().for_each(|(mailbox, _)| mailbox.close());
        let all_ended = async { while self.tasks.join_next().await.is_some() {} };
        if tokio::time::timeout(SHUTDOWN, all_ended).await.is_err() {
            tracing::warn!(event = "stop_unconfirmed", "not every slide confirmed that it had stopped");
        }
    }
}
