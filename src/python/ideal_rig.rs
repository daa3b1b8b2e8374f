//! The daemon's own control logic on slides that arrive at once, for a survey in the caller's process.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use firmware_protocol::{Command, State, Status};
use message::{Fri, Refusal, Reply, Request, Seq};

use crate::config::Config;
use crate::config::slide::SlideConfig;
use crate::control::cell::Cell;
use crate::control::notes::origin;
use crate::control::planning::CachedSolver;
use crate::control::{Action, Control, Input};

pub struct IdealRig {
    control: Control<()>,
    solver: CachedSolver,
    positions_mm: Vec<[f64; 3]>,
    started: Instant,
}

impl IdealRig {
    /// A slide for each user of a survey's `keys`, whose travel is that user's region.
    pub fn new(keys: Fri, mut config: Config) -> Result<IdealRig, Refusal> {
        let (_, problem) = Cell::default().updated(keys, &config)?;
        let users = &problem.scene().users;
        let slides = users.iter().map(|user| match config.slide_of(&user.id) {
            Some(slide) => config.slides[slide].clone(),
            None => SlideConfig {
                min_mm: (user.region_m.min * 1e3).into(),
                max_mm: (user.region_m.max * 1e3).into(),
                ..SlideConfig::new(&user.id, "")
            },
        });
        (config.slides, config.journal) = (slides.collect(), None);
        let mut rig = IdealRig {
            solver: CachedSolver::new(config.solver.clone()),
            control: Control::new(Arc::new(config), false),
            positions_mm: users.iter().map(|user| (origin(&user.region_m) * 1e3).into()).collect(),
            started: Instant::now(),
        };
        let first_reports = (0..users.len()).map(|slide| rig.at_rest(slide, 0)).collect();
        rig.run(first_reports, &AtomicBool::new(false));
        Ok(rig)
    }

    /// Gives the replies up to the next one that needs an answer.
    pub fn request(&mut self, seq: Seq, request: Request, interrupt: &AtomicBool) -> Vec<Reply> {
        self.run([Input::Request { client: (), seq, request }].into(), interrupt)
    }

    fn at_rest(&self, slide: usize, finished: u64) -> Input<()> {
        let position_mm = Some(self.positions_mm[slide]);
        Input::Slide(slide, Status { state: State::Ready, position_mm, finished, advice: None })
    }

    fn run(&mut self, mut inputs: VecDeque<Input<()>>, interrupt: &AtomicBool) -> Vec<Reply> {
        let mut replies = Vec::new();
        while let Some(input) = inputs.pop_front() {
            for action in self.control.handle(self.started.elapsed(), input) {
                match action {
                    Action::Command { slide, id, command } => {
                        if let Command::MoveTo(target_mm) = command {
                            self.positions_mm[slide] = target_mm;
                        }
                        inputs.push_back(self.at_rest(slide, id));
                    }
                    Action::Start(job) => inputs.push_back(Input::Done(job.run(&mut self.solver, interrupt))),
                    Action::StoreStop(_) => inputs.push_back(Input::StopStored(Ok(()))),
                    Action::Reply((), reply) => replies.push(reply),
                    Action::AllowUnaskedHoming(_) | Action::Interrupt => {}
                    Action::Recall(_) | Action::Subscribe(()) | Action::Tell(..) => {}
                }
            }
        }
        replies
    }
}
