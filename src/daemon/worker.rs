//! The thread that solves, so that the control loop never does.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use optimizer::solver::Settings;
use tokio::sync::mpsc;

use crate::control::planning::Planner;
use crate::control::{Job, Outcome};
use crate::message::{Code, Refusal};

/// Far beyond the longest solve that the limits allow.
const STUCK_AFTER: Duration = Duration::from_secs(600);

pub struct Worker {
    jobs: mpsc::Sender<Job>,
    outcomes: mpsc::Receiver<Outcome>,
    interrupt: Arc<AtomicBool>,
    busy_since: Option<Instant>,
}

impl Worker {
    pub fn spawn(settings: Settings) -> std::io::Result<Worker> {
        let (jobs, mut queue) = mpsc::channel::<Job>(1);
        let (done, outcomes) = mpsc::channel(1);
        let interrupt = Arc::new(AtomicBool::new(false));
        let flag = interrupt.clone();
        std::thread::Builder::new().name("solver".into()).spawn(move || {
            let mut planner = Planner::new(settings);
            while let Some(job) = queue.blocking_recv() {
                let outcome = catch_unwind(AssertUnwindSafe(|| job.run(&mut planner, &flag))).unwrap_or_else(|_| {
                    planner = Planner::new(planner.settings().clone());
                    Err(Refusal::new(Code::Internal, "the solver failed on this FRI: please report it, with the FRI"))
                });
                if done.blocking_send(outcome).is_err() {
                    return;
                }
            }
        })?;
        Ok(Worker { jobs, outcomes, interrupt, busy_since: None })
    }

    pub fn start(&mut self, job: Job) {
        self.interrupt.store(false, Ordering::SeqCst);
        self.busy_since = Some(Instant::now());
        // There is room, as control has one job out at a time. A dead thread shows as being stuck.
        let _ = self.jobs.try_send(job);
    }

    pub fn interrupt(&self) {
        self.interrupt.store(true, Ordering::SeqCst);
    }

    pub async fn outcome(&mut self) -> Option<Outcome> {
        let outcome = self.outcomes.recv().await?;
        self.busy_since = None;
        Some(outcome)
    }

    pub fn is_stuck(&self) -> bool {
        self.busy_since.is_some_and(|since| since.elapsed() > STUCK_AFTER)
    }
}
