//! The daemon's own control logic on slides that arrive at once, for a survey in the caller's process.

use std::collections::VecDeque;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use firmware_protocol::{Command, State, Status};
use message::radio::Array;
use message::{Refusal, Reply, Request, ScanPoints, Seq, SurveyRequest};
use optimizer::channel::Region;
use optimizer::estimate::FitProgress;

use crate::config::Config;
use crate::config::slide::{HomingMode, SlideConfig};
use crate::control::cell::Cell;
use crate::control::mount::mounts;
use crate::control::planning::CachedSolver;
use crate::control::{Action, Control, Event, Input, with_stand_ins};

/// The fits of the newest survey, for another thread to follow.
#[derive(Clone, Default)]
pub struct SurveyFit(Arc<Mutex<Option<Arc<FitProgress>>>>);

impl SurveyFit {
    pub fn get(&self) -> Option<Arc<FitProgress>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn set(&self, progress: Option<Arc<FitProgress>>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = progress;
    }
}

pub struct IdealRig {
    control: Control<()>,
    solver: CachedSolver,
    positions_mm: Vec<[f64; 3]>,
    started: Instant,
    fit: SurveyFit,
}

impl IdealRig {
    /// A slide for each antenna of a survey, whose travel is its region, or the box around a scan's own points.
    pub fn new(survey: &SurveyRequest, mut config: Config, fit: SurveyFit) -> Result<IdealRig, Refusal> {
        let mut keys = with_stand_ins(&survey.fri);
        if let Some(ScanPoints::Listed { positions_m }) = &survey.scan {
            for (user, own_m) in
                keys.users.iter_mut().zip(positions_m).filter(|(user, _)| config.slide_of(&user.id).is_none())
            {
                let around = |a: Region, b: Region| Region { min: a.min.inf(&b.min), max: a.max.sup(&b.max) };
                user.region_m = user.region_m.or(own_m.iter().copied().map(Region::point).reduce(around));
            }
        }
        let problem = Cell::alone(keys, &config)?;
        if let Some(array) = problem.moving_array() {
            config.radio.bs.array = Some(Array::Metres(problem.scene().antennas_m.clone()));
            config.radio.bs.min_spacing_m = Some(array.min_spacing_m());
        }
        let mounts = mounts(&problem, &config);
        let slides = mounts.iter().map(|mount| match mount.slide {
            Some(slide) => config.slides[slide].clone(),
            None => SlideConfig {
                antenna: mount.antenna,
                min_mm: ((mount.region_m.min - mount.origin_m) * 1e3).into(),
                max_mm: ((mount.region_m.max - mount.origin_m) * 1e3).into(),
                homing: HomingMode::None,
                ..SlideConfig::new(&mount.name, "")
            },
        });
        (config.slides, config.journal) = (slides.collect(), None);
        let mut rig = IdealRig {
            solver: CachedSolver::new(config.solver.clone()),
            control: Control::new(Arc::new(config), false),
            positions_mm: mounts.iter().map(|mount| ((mount.resting_m() - mount.origin_m) * 1e3).into()).collect(),
            started: Instant::now(),
            fit,
        };
        let first_reports = (0..mounts.len()).map(|slide| rig.at_rest(slide, 0)).collect();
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
                    Action::Tell(Event::Surveying { fitting, .. }, _) => self.fit.set(fitting),
                    Action::AllowUnaskedHoming(_) | Action::Interrupt => {}
                    Action::Recall(_) | Action::Subscribe(()) | Action::Tell(..) => {}
                }
            }
        }
        replies
    }
}
