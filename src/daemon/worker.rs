//! The thread that solves, so that the control loop never does.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use message::{Code, Refusal};
use optimizer::solver::Settings;
use tokio::sync::mpsc;

use crate::control::planning::CachedSolver;
use crate::control::{Job, JobOutcome};

/// Far beyond the longest job that the limits allow at an effort of 1, and beyond any that has been interrupted.
const STUCK_AFTER: Duration = Duration::from_secs(600);

pub struct Worker {
    jobs: mpsc::Sender<Job>,
    outcomes: mpsc::Receiver<JobOutcome>,
    interrupt: Arc<AtomicBool>,
    /// When the job that is out counts as stuck.
    due: Option<Instant>,
}

impl Worker {
    pub fn spawn(settings: Settings) -> std::io::Result<Worker> {
        let (jobs, mut queue) = mpsc::channel::<Job>(1);
        let (done, outcomes) = mpsc::channel(1);
        let interrupt = Arc::new(AtomicBool::new(false));
        let flag = interrupt.clone();
        std::thread::Builder::new().name("solver".into()).spawn(move || {
            let mut solver = CachedSolver::new(settings);
            while let Some(job) = queue.blocking_recv() {
                let outcome = catch_unwind(AssertUnwindSafe(|| job.run(&mut solver, &flag))).unwrap_or_else(|_| {
                    solver = CachedSolver::new(solver.settings().clone());
                    Err(Refusal::new(Code::Internal, "the solver failed on this FRI: please report it, with the FRI"))
                });
                if done.blocking_send(outcome).is_err() {
                    return;
                }
            }
        })?;
        Ok(Worker { jobs, outcomes, interrupt, due: None })
    }

    pub fn start(&mut self, job: Job) {
        self.interrupt.store(false, Ordering::SeqCst);
        self.due = Some(Instant::now() + STUCK_AFTER.mul_f64(job.settings().effort.max(1.0)));
        // There is room, as control has one job out at a time. A dead thread shows as being stuck.
        let _ = self.jobs.try_send(job);
    }

    pub fn interrupt(&mut self) {
        self.due = self.due.map(|due| due.min(Instant::now() + STUCK_AFTER));
        self.interrupt.store(true, Ordering::SeqCst);
    }

    pub async fn outcome(&mut self) -> Option<JobOutcome> {
        let outcome = self.outcomes.recv().await?;
        self.due = None;
        Some(outcome)
    }

    pub fn is_stuck(&self, now: Instant) -> bool {
        self.due.is_some_and(|due| now > due)
    }
}

#[cfg(test)]
mod tests {
    use optimizer::scenario::Scenario;
    use rand::SeedableRng;

    use super::*;
    use crate::config::Config;
    use crate::control::PlanInput;

    #[test]
    fn a_solve_is_stuck_only_once_it_has_outlasted_its_effort_or_an_interrupt() {
        let after_s = |seconds| Instant::now() + Duration::from_secs(seconds);
        for (effort, allowed_s) in [(0.01, 600), (1.0, 600), (1000.0, 600_000)] {
            let mut config = Config::default();
            config.solver.effort = effort;
            let scenario = Scenario { users: 1, ..Scenario::default() };
            let scene = scenario.draw(&mut rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(0));
            let mut worker = Worker::spawn(config.solver.clone()).unwrap();
            worker.start(Job::Plan(Arc::new(PlanInput {
                problem: scene.into(),
                start_m: vec![Default::default()],
                config: config.into(),
            })));
            assert!(!worker.is_stuck(after_s(allowed_s - 60)) && worker.is_stuck(after_s(allowed_s + 1)));
            worker.interrupt();
            assert!(worker.is_stuck(after_s(601)));
        }
    }
}
