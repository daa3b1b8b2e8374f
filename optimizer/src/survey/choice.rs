//! Choosing among the points that were measured. They are ports, and the solver's search of ports chooses.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use num_complex::Complex64;

use super::evidence::Evidence;
use crate::channel::{Paths, Point};
use crate::estimate::Measurement;
pub(super) use crate::solver::Score;
use crate::solver::{self, Choice, Ports, Problem, Settings, SolveOptions, Solver};

/// The work, in the units of the solver's budget, of judging whole steps: a few tenths of a second. Large scenes try
/// only their newest.
const STEPS_WORK: f64 = 2e8;

/// How good the placement at `positions_m` is.
pub fn score_at(problem: &Problem, positions_m: &[Point], settings: &Settings) -> Score {
    let solution = Solver::new(settings.clone()).solve_with(problem, SolveOptions::new().fixed_at(positions_m));
    solution.map(|solution| Score::of(problem.scene(), &solution)).unwrap_or_default()
}

/// Comparing placements needs no expected rates, which are slow to compute.
pub fn without_error(paths: Paths) -> Paths {
    Paths { error_db: None, model_error_db: None, ..paths }
}

/// One measured point for each surveyed user.
#[derive(Clone, Debug)]
pub struct Combination {
    judged: Rc<solver::Combination>,
    pub positions_m: Vec<Point>,
    pub score: Score,
}

/// Which measurements may be chosen.
#[derive(Clone, Copy, PartialEq)]
pub enum Eligible {
    /// All that are believed. The choice is still to be measured again.
    Believed,
    /// Only those that a rate may be computed from.
    Current,
}

/// One user's measured places.
struct Places {
    evidence: Evidence,
    /// The index of each one's newest eligible measurement, in order.
    indices: Vec<usize>,
}

impl Places {
    fn new(user: &Evidence, eligible: Eligible) -> Places {
        let is_newest = |&index: &usize| user.newest_at(user.all()[index].position_m) == Some(index);
        let first = if eligible == Eligible::Current { user.first_current() } else { 0 };
        let indices: Vec<usize> = user.used().filter(|&index| index >= first).filter(is_newest).collect();
        Places {
            indices: if indices.is_empty() { vec![user.all().len() - 1] } else { indices },
            evidence: user.clone(),
        }
    }

    /// The best guess of the channel at each place. It is zero for a user that `is_silent`, or only noise.
    fn ports(&self, is_silent: bool) -> Ports {
        let user = &self.evidence;
        let guess = |measured: &Measurement| match (user.trusted(), user.estimate()) {
            _ if is_silent || user.is_only_noise() => measured.h.map(|_| Complex64::ZERO),
            // The least of many noisy powers is mostly the luckiest, so a good model takes some noise out first.
            (Some(model), _) => model.denoise(measured).h,
            (None, Some(model)) => model.with_nulls_filled(measured).h,
            (None, None) => measured.h.clone(),
        };
        let measurements = self.indices.iter().map(|&index| &user.all()[index]);
        let (positions_m, channels) = measurements.map(|measured| (measured.position_m, guess(measured))).unzip();
        Ports::new(positions_m, channels, user.sounding.subcarriers_hz.clone())
    }

    /// Which of the points is at this place.
    fn at(&self, position_m: Point) -> Option<usize> {
        self.indices.binary_search(&self.evidence.newest_at(position_m)?).ok()
    }
}

/// Every surveyed user's measured points. The kept users follow them in the problem, each at its one point.
pub struct Visited<'a> {
    choice: RefCell<Choice<'a>>,
    interrupt: &'a AtomicBool,
    users: Vec<Places>,
    kept: usize,
}

impl<'a> Visited<'a> {
    /// The `silent` users have no signal, wherever they stand.
    pub fn new(
        problem: impl Into<Problem>,
        evidence: &[Evidence],
        silent: &[usize],
        eligible: Eligible,
        settings: &Settings,
        interrupt: &'a AtomicBool,
    ) -> Self {
        let users: Vec<Places> = evidence.iter().map(|user| Places::new(user, eligible)).collect();
        let problem = users.iter().enumerate().fold(problem.into(), |problem, (index, user)| {
            problem.with_ports(index, Arc::new(user.ports(silent.contains(&index))))
        });
        let kept = problem.scene().users.len() - users.len();
        Visited { choice: Choice::of_ports(&problem, settings, interrupt).into(), interrupt, users, kept }
    }

    /// The placement at these positions, if all are among the points.
    pub fn at(&self, positions_m: &[Point]) -> Option<Combination> {
        let points = self.users.iter().zip(positions_m).map(|(user, &position_m)| user.at(position_m));
        Some(self.of_points(points.collect::<Option<_>>()?))
    }

    /// The best placement among these steps, each as it stood. The later of two equal ones wins. If none is eligible,
    /// each user has its newest point.
    pub fn best_step(&self, steps: std::ops::Range<usize>) -> Combination {
        let as_it_stood = |step: usize| {
            self.at(&self.users.iter().map(|user| user.evidence.fresh()[step].position_m).collect::<Vec<_>>())
        };
        let spent = || self.choice.borrow().spent();
        let most_work = spent() + STEPS_WORK;
        let affordable = steps.rev().take_while(|_| !self.interrupt.load(Ordering::Relaxed) && spent() < most_work);
        let better =
            |best: Combination, other: Combination| if other.score.beats(&best.score, 0.0) { other } else { best };
        let best = affordable.filter_map(as_it_stood).reduce(better);
        best.unwrap_or_else(|| self.of_points(self.users.iter().map(|user| user.indices.len() - 1).collect()))
    }

    /// Lets each user in turn take whichever of its points is best beside the others.
    pub fn improve(&self, from: Combination) -> Combination {
        self.described(self.choice.borrow_mut().descend(from.judged))
    }

    fn of_points(&self, mut points: Vec<usize>) -> Combination {
        points.resize(self.users.len() + self.kept, 0);
        self.described(self.choice.borrow_mut().judge(points))
    }

    fn described(&self, judged: Rc<solver::Combination>) -> Combination {
        let position_m = |(user, &point): (&Places, &usize)| user.evidence.all()[user.indices[point]].position_m;
        let positions_m = self.users.iter().zip(&judged.picks).map(position_m).collect();
        Combination { positions_m, score: judged.score.clone(), judged }
    }
}
