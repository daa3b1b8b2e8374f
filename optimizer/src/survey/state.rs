//! The state of a survey, and what the caller puts into it.

use std::collections::VecDeque;
use std::sync::Arc;

use super::array::rows::transposed;
use super::budget::{Budget, MAX_POINTS, MAX_VALUES, StepLimits};
use super::cell::Cell;
use super::error::{SurveyError, check};
use super::evidence::Evidence;
use super::fault::Fault;
use super::proposal::Proposal;
use super::recall;
use super::step::{Stage, Step};
use super::tour::Window;
use crate::channel::{Point, Scene, User};
use crate::estimate::{GainEstimate, Measurement, Reads};
use crate::solver::Problem;

/// The state of one survey. Alternate [`Survey::next_step`] and [`Survey::record`] until the step is [`Step::Finish`].
#[derive(Clone, Debug)]
pub struct Survey {
    /// The surveyed users, and after them the kept ones. If it is the array that moves, its antennas are these users.
    pub(super) scene: Arc<Scene>,
    pub(super) cell: Arc<Cell>,
    pub(super) reads: Reads,
    /// Whether it has turned to power readings by itself.
    pub(super) has_lost_phase: bool,
    /// From power readings, each surveyed user's map.
    pub(super) gains: Vec<Option<Arc<GainEstimate>>>,
    pub(super) clock: Clock,
    /// One for each surveyed user, as are the windows and the positions.
    pub(super) evidence: Vec<Evidence>,
    pub(super) windows: Vec<Window>,
    pub(super) start_m: Vec<Point>,
    /// Where the antennas stood in each step.
    pub(super) stood_m: Vec<Vec<Point>>,
    pub(super) budget: Budget,
    /// The steps that are decided and not yet recorded.
    pub(super) ahead: VecDeque<Step>,
    /// Whether the first of those has been decided on all that is recorded.
    pub(super) is_decided: bool,
    pub(super) progress: Progress,
    pub(super) has_toured: bool,
    pub(super) rig: Rig,
    /// Whether the models have seen all that is recorded.
    pub(super) is_fitted: bool,
    pub(super) fit_progress: Arc<crate::estimate::FitProgress>,
    /// The users whose earlier measurements did not hold.
    pub(super) discarded: Vec<usize>,
    /// The users that the last proposal could tell from others only within their error.
    pub(super) inseparable: Vec<usize>,
    /// Whether a limit ended a stage while more steps would have helped.
    pub(super) has_run_out: bool,
}

/// What the survey is doing. Refining and closing share the refinements, which begin with `first_step`.
#[derive(Clone, Debug)]
pub enum Progress {
    /// Checking earlier measurements.
    Recalling,
    /// With what was proposed before the last tour, and the models' mean error then.
    Sounding { earlier: Option<(Proposal, f64)> },
    /// With the proposal that was just measured.
    Refining { first_step: usize, last: Option<Proposal> },
    /// Checking the rig, and confirming the placement at `target_m`.
    Closing { first_step: usize, target_m: Vec<Point> },
}

/// Whether the users keep their phases from step to step, which only a survey of the array needs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Clock {
    /// Nothing says otherwise.
    Shared,
    /// They do not, and are turned by what the antennas that stay show. One may be `held` for that.
    Referenced { held: Option<usize> },
    /// They do not, which showed too late for that.
    Drifting,
}

/// What is known of the rig.
#[derive(Clone, Debug, Default)]
pub struct Rig {
    /// The step with which the latest check began.
    pub check_from: Option<usize>,
    pub is_checking: bool,
    pub fault: Option<Fault>,
}

impl Rig {
    /// How many steps pass before a reading holds the channel where the antennas stand.
    pub fn lag(&self) -> usize {
        if let Some(Fault::StaleBuffers { depth }) = self.fault { depth } else { 0 }
    }
}

impl Survey {
    /// A survey of the users of `scene`, whose paths are ignored and whose antennas stand at `start_m`.
    /// `subcarriers_hz` are the offsets from the carrier at which each is measured; none means the carrier alone.
    pub fn new(scene: Scene, subcarriers_hz: Vec<f64>, limits: StepLimits, mut start_m: Vec<Point>) -> Survey {
        let wavelength_m = scene.wavelength_m;
        let windows: Vec<Window> = scene.users.iter().map(|user| Window::new(user.region_m, wavelength_m)).collect();
        let evidence = |window: &Window| Evidence::new(wavelength_m, subcarriers_hz.clone(), window.origin_m());
        let growth = windows.iter().filter(|window| !window.is_point()).map(Window::most_growth).max_by(f64::total_cmp);
        start_m.resize(windows.len(), Point::zeros());
        Survey {
            cell: Arc::new(Cell::of_users(scene.clone().into())),
            scene: Arc::new(scene),
            reads: Reads::Channel,
            has_lost_phase: false,
            gains: vec![None; windows.len()],
            clock: Clock::Shared,
            evidence: windows.iter().map(evidence).collect(),
            start_m,
            stood_m: Vec::new(),
            budget: Budget::new(limits, growth),
            ahead: windows.is_empty().then(|| Step::Finish { positions_m: Vec::new() }).into_iter().collect(),
            is_decided: windows.is_empty(),
            progress: Progress::Sounding { earlier: None },
            has_toured: false,
            rig: Rig::default(),
            is_fitted: true,
            fit_progress: Arc::default(),
            discarded: Vec::new(),
            inseparable: Vec::new(),
            has_run_out: false,
            windows,
        }
    }

    /// A survey that moves the base station's antennas, for the users of `problem`, which stand still.
    ///
    /// Every position that it takes or gives is then one antenna's offset from where the scene has it, and what is said
    /// of each surveyed user is said of each antenna, as `bs0`, `bs1` and so on. Answer with [`Survey::record_array`].
    ///
    /// # Errors
    ///
    /// If the problem has no moving array, a user may move, or two antennas could come too near each other.
    pub fn of_array(
        problem: &Problem,
        subcarriers_hz: Vec<f64>,
        limits: StepLimits,
        start_m: Vec<Point>,
    ) -> Result<Survey, SurveyError> {
        let (cell, antennas) = Cell::of_array(problem)?;
        Ok(Survey { cell: Arc::new(cell), ..Survey::new(antennas, subcarriers_hz, limits, start_m) })
    }

    /// Places the users for the goal, the link and the base station's limit of `problem`. A kept user that has no paths
    /// has the ports of the user of its name there. A survey of the array has its problem already.
    #[must_use]
    pub fn posed_as(mut self, problem: &Problem) -> Survey {
        if self.cell.array_scene().is_none() {
            self.cell = Arc::new(Cell::of_users(problem.clone()));
        }
        self
    }

    /// Serves `others` too, without measuring or moving them. Each has its paths, and a region of the one point where
    /// it stands. They come after the surveyed users in [`Survey::model`] and [`Survey::conclude`].
    #[must_use]
    pub fn keeping(mut self, others: Vec<User>) -> Survey {
        Arc::make_mut(&mut self.scene).users.extend(others);
        self
    }

    /// Keeps each surveyed user's model within so many paths, and at least one. Its error counts what is cut.
    #[must_use]
    pub fn with_path_limit(mut self, most_paths_per_user: usize) -> Survey {
        self.evidence.iter_mut().for_each(|user| user.most_paths = most_paths_per_user.max(1));
        self
    }

    /// Starts from earlier measurements: a list of any length for each surveyed user, the newest last. They are no steps.
    ///
    /// The first steps measure some of their places again. A user's list is used if those repeat, and is discarded with
    /// a warning if not. No rate is computed from it. Places outside the user's region are ignored.
    ///
    /// # Errors
    ///
    /// If the lists differ in number from the users, a list is not of one shape or not finite, or a step has been
    /// recorded. Nothing changes then.
    pub fn recall(&mut self, earlier: Vec<Vec<Measurement>>) -> Result<(), SurveyError> {
        let (given, expected) = (earlier.len(), self.evidence.len());
        if self.steps() > 0 {
            return Err(SurveyError::AlreadyBegun);
        } else if given != expected {
            return Err(SurveyError::UserCount { given, expected });
        }
        for (user, list) in self.scene.users.iter().zip(&earlier) {
            list.iter()
                .try_for_each(|measured| check(user, measured, (list[0].h.nrows().max(1), self.subcarriers())))?;
        }
        for ((evidence, user), list) in self.evidence.iter_mut().zip(&self.scene.users).zip(earlier) {
            // Half of the memory is left for the steps.
            let storable = MAX_VALUES / (2 * expected * list.first().map_or(1, |first| first.h.len()));
            let mut list = recall::usable(evidence, list, &user.region_m, storable.min(MAX_POINTS));
            list.iter_mut().filter(|_| self.reads == Reads::GainDb).for_each(Measurement::drop_phases);
            evidence.rewrite(|all| {
                *all = list;
                (all.len(), 0)
            });
        }
        if self.evidence.iter().any(|user| user.recalled > 0) {
            self.ahead.clear();
            (self.progress, self.is_fitted, self.is_decided) = (Progress::Recalling, false, false);
        }
        Ok(())
    }

    /// Takes one measurement for each surveyed user, with the position at which it was really made.
    ///
    /// # Errors
    ///
    /// If they differ in number or shape from what the survey needs, or are not finite. Nothing changes then.
    pub fn record(&mut self, mut measurements: Vec<Measurement>) -> Result<(), SurveyError> {
        let (given, expected) = (measurements.len(), self.evidence.len());
        let (Some(first), true) = (measurements.first(), given == expected) else {
            return Err(SurveyError::UserCount { given, expected });
        };
        let antennas = self.known_rows().unwrap_or(self.measurements(0).first().unwrap_or(first).h.nrows());
        let shape = (antennas.max(1), self.subcarriers());
        self.scene.users.iter().zip(&measurements).try_for_each(|(user, measured)| check(user, measured, shape))?;
        if self.steps() == 0 {
            self.take_shape(shape);
        }

        measurements.iter_mut().filter(|_| self.reads == Reads::GainDb).for_each(Measurement::drop_phases);
        self.turn_to_reference(&mut measurements);
        self.stood_m.push(measurements.iter().map(|measured| measured.position_m).collect());
        let source_m = &self.stood_m[(self.steps() - 1).saturating_sub(self.rig.lag())];
        measurements.iter_mut().zip(source_m).for_each(|(measured, &at_m)| measured.position_m = at_m);
        for (user, measured) in self.evidence.iter_mut().zip(measurements) {
            user.push(measured);
            user.vote();
        }
        self.ahead.pop_front();
        if self.steps() >= self.budget.points {
            self.ahead.retain(|step| matches!(step, Step::Measure { stage: Stage::Refining, .. }));
        }
        (self.is_fitted, self.is_decided) = (false, false);
        self.watch_clock();
        Ok(())
    }

    /// In a survey of the array: takes each antenna's offset, and one measurement for each user of the problem.
    ///
    /// # Errors
    ///
    /// As [`Survey::record`], or if this is no survey of the array.
    pub fn record_array(&mut self, offsets_m: &[Point], measurements: Vec<Measurement>) -> Result<(), SurveyError> {
        let users = &self.cell.array_scene().ok_or(SurveyError::NoMovingArray)?.users;
        let shape = (self.evidence.len(), self.subcarriers());
        if offsets_m.len() != shape.0 {
            return Err(SurveyError::AntennaCount { given: offsets_m.len(), expected: shape.0 });
        } else if measurements.len() != users.len() {
            return Err(SurveyError::UserCount { given: measurements.len(), expected: users.len() });
        }
        users.iter().zip(&measurements).try_for_each(|(user, measured)| check(user, measured, shape))?;
        self.record(transposed(&measurements.iter().collect::<Vec<_>>(), offsets_m.iter().copied()))
    }

    /// The first step shows the size of a measurement, and whether the earlier ones are of the same array.
    fn take_shape(&mut self, shape: (usize, usize)) {
        for (index, user) in self.evidence.iter_mut().enumerate() {
            if user.all().first().is_some_and(|earlier| earlier.h.shape() != shape) {
                recall::discard(user);
                self.discarded.push(index);
            }
        }
        let (values, recalled) = (shape.0 * shape.1, self.evidence.iter().map(|user| user.recalled).sum::<usize>());
        self.budget.fit_memory(self.evidence.len() * values, recalled * values);
    }

    fn subcarriers(&self) -> usize {
        self.evidence.first().map_or(1, |user| user.sounding.subcarriers_hz.len().max(1))
    }

    /// The rows that a measurement must have, if the users of an array or the kept users' paths say so.
    fn known_rows(&self) -> Option<usize> {
        if let Some(real) = self.cell.array_scene() {
            return Some(real.users.len());
        }
        let kept = self.scene.users[self.evidence.len()..].to_vec();
        let has_kept = !kept.is_empty() && self.reads == Reads::Channel;
        Some(Scene { users: kept, ..Scene::clone(&self.scene) }.antennas()).filter(|&antennas| has_kept && antennas > 0)
    }

    /// One user's measurements, a step each. With stale buffers, each has the position whose channel it holds.
    pub fn measurements(&self, user: usize) -> &[Measurement] {
        self.evidence.get(user).map_or(&[], Evidence::fresh)
    }

    /// How many steps have been recorded.
    pub fn steps(&self) -> usize {
        self.stood_m.len()
    }

    /// How many steps there can be at most, in all.
    pub fn most_steps(&self) -> usize {
        self.budget.refinements + self.first_refinement().unwrap_or(self.budget.points)
    }

    pub(super) fn first_refinement(&self) -> Option<usize> {
        match self.progress {
            Progress::Recalling | Progress::Sounding { .. } => None,
            Progress::Refining { first_step, .. } | Progress::Closing { first_step, .. } => Some(first_step),
        }
    }

    /// The steps that the present stage has left.
    pub(super) fn steps_left(&self) -> usize {
        let end = if self.first_refinement().is_some() { self.most_steps() } else { self.budget.points };
        end.saturating_sub(self.steps())
    }

    pub(super) fn standing_m(&self) -> &[Point] {
        self.stood_m.last().unwrap_or(&self.start_m)
    }

    pub(super) fn are_same_places(&self, a_m: &[Point], b_m: &[Point]) -> bool {
        self.evidence.iter().zip(a_m.iter().zip(b_m)).all(|(user, (&a_m, &b_m))| user.is_same_place(a_m, b_m))
    }

    /// Makes a measurement at `positions_m` the next step.
    pub(super) fn measure_next(&mut self, positions_m: Vec<Point>) {
        let stage = if self.first_refinement().is_some() { Stage::Refining } else { Stage::Sounding };
        // A position that was read back may lie a little outside the region.
        let within = |(user, at_m): (&User, Point)| user.region_m.clamp(at_m);
        let positions_m = self.scene.users.iter().zip(positions_m).map(within).collect();
        self.ahead.push_front(Step::Measure { stage, positions_m });
    }

    /// Begins a check of the rig, before whatever else is ahead.
    pub(super) fn begin_check(&mut self) {
        (self.rig.check_from, self.rig.is_checking) = (Some(self.steps()), true);
        self.measure_next(self.stood_m[0].clone());
    }
}
