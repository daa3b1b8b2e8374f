//! What a survey has to say of its measurements.

use super::evidence::{Evidence, Status};
use super::fault::{Fault, is_of_the_rig};
use super::power::readings::Readings;
use super::state::Survey;
use super::step::Step;
use super::tour::Window;
use crate::channel::{Point, Region};
use crate::estimate::{EstimateError, Measurement, Reads, Warning};

/// How well one user's channel is known.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct UserFit {
    /// How far a new measurement is expected to lie from the model, relative to its power. None with no model.
    pub error_db: Option<f64>,
    /// What is wrong with the measurements, and the cure.
    pub warnings: Vec<String>,
    /// The part of the user's region that was searched.
    pub searched_m: Region,
    /// Whether it could move, but has no model that predicts its channel.
    pub is_misfit: bool,
    /// From power readings: its gain where it stands, summed over the antennas.
    pub gain_db: Option<f64>,
    /// The same as it was read at its origin.
    pub origin_gain_db: Option<f64>,
}

impl Default for UserFit {
    fn default() -> Self {
        UserFit {
            error_db: None,
            warnings: Vec::new(),
            searched_m: Region::point(Point::zeros()),
            is_misfit: false,
            gain_db: None,
            origin_gain_db: None,
        }
    }
}

impl Survey {
    /// Each surveyed user's fit, as of the last [`Survey::next_step`].
    pub fn fits(&self) -> Vec<UserFit> {
        if self.reads == Reads::GainDb {
            return (0..self.evidence.len()).map(|user| self.gain_fit(user)).collect();
        }
        let fit = |(user, window): (&Evidence, &Window)| {
            let searched_m = window.bounds_m();
            let error_db = user.estimate().and_then(|model| user.limited(model.paths.clone(), &searched_m).error_db);
            let (warnings, is_misfit) =
                (user_warnings(user, window, self.rig.fault), !window.is_point() && user.trusted().is_none());
            UserFit { error_db, warnings, searched_m, is_misfit, ..UserFit::default() }
        };
        self.evidence.iter().zip(&self.windows).map(fit).collect()
    }

    fn gain_fit(&self, user: usize) -> UserFit {
        let (readings, map) = (Readings::new(&self.evidence[user]), self.gains[user].as_deref());
        let read_db = |at_m: &Point| readings.at(*at_m).map(Measurement::total_gain_db);
        // The map counts only the readings that it was given, so the survey names the steps itself.
        let told = map.iter().flat_map(|map| &map.warnings).filter(|warning| !matches!(warning, Warning::LeftOut(_)));
        let unheard = (map.is_none() && self.is_finished()).then(|| EstimateError::NoSignal.to_string());
        UserFit {
            error_db: map.map(|map| map.error_db),
            warnings: told.map(ToString::to_string).chain(unheard).collect(),
            searched_m: self.windows[user].bounds_m(),
            is_misfit: false,
            gain_db: read_db(&self.standing_m()[user]),
            origin_gain_db: self.evidence[user]
                .origin_index()
                .and_then(|index| read_db(&self.evidence[user].all()[index].position_m)),
        }
    }

    /// What concerns the whole survey, each with its cure: a fault of the rig, measurements that were left out, and
    /// whatever was cut down.
    pub fn warnings(&self) -> Vec<String> {
        // An array's clock has its own words for receivers that drift.
        let is_of_clock = |fault: &Fault| *fault == Fault::Receivers && self.cell.array_scene().is_some();
        let fault = self.rig.fault.filter(|fault| !is_of_clock(fault)).map(|fault| fault.to_string());
        let is_unchecked = self.rig.check_from.is_none() && self.evidence.iter().any(Evidence::needs_repeat);
        let unchecked = (is_unchecked && self.is_finished()).then(|| {
            "too few steps were allowed to check the rig, and no model vouches for it: allow more points or refinements".into()
        });
        let discarded = self.naming(|user| self.discarded.contains(&user)).map(|ids| {
            format!(
                "the earlier measurements of {ids} do not repeat, and were not used: \
                 the room, the radio or a slide's mounting has changed"
            )
        });
        let found = match self.reads {
            Reads::GainDb => self.gain_warnings().into_iter().chain(discarded).collect(),
            Reads::Channel => [fault, self.clock_warning(), unchecked, discarded, self.disturbed_steps()]
                .into_iter()
                .flatten()
                .collect(),
        };
        [found, self.cuts()].concat()
    }

    /// Whether the survey has ended because more steps would not have helped, with nothing cut down.
    pub fn has_converged(&self) -> bool {
        self.is_finished() && !self.has_run_out && self.cuts().is_empty()
    }

    fn is_finished(&self) -> bool {
        matches!(self.ahead.front(), Some(Step::Finish { .. }))
    }

    /// The names of the surveyed users that are `chosen` by their index, if there are any.
    fn naming(&self, chosen: impl Fn(usize) -> bool) -> Option<String> {
        let ids = (0..self.evidence.len()).filter(|&user| chosen(user)).map(|user| self.scene.users[user].id.as_str());
        Some(ids.collect::<Vec<_>>().join(", ")).filter(|ids| !ids.is_empty())
    }

    /// An outlier may be the model's failing. Only one that another measurement of its place contradicts is reported.
    fn disturbed_steps(&self) -> Option<String> {
        let was_disturbed = |user: &Evidence, index: usize| match user.statuses[index] {
            Status::Outvoted => true,
            Status::Outlier => user.newest_at(user.all()[index].position_m).is_some_and(|other| {
                user.agreement(index.min(other), index.max(other)).is_some_and(|agreement| agreement.differs())
            }),
            _ => false,
        };
        let steps =
            (0..self.steps()).filter(|step| self.evidence.iter().any(|user| was_disturbed(user, user.recalled + step)));
        let steps = steps.map(|step| step.to_string()).collect::<Vec<_>>().join(", ");
        (!steps.is_empty() && self.rig.fault.is_none_or(|_| self.rig.lag() > 0)).then(|| {
            format!(
                "disturbed measurements were left out, in steps {steps}: \
                 if nobody walked through, look for a gain that jumps or a loose cable"
            )
        })
    }

    fn cuts(&self) -> Vec<String> {
        let narrowed = self.naming(|user| !self.windows[user].is_whole()).map(|ids| {
            format!(
                "only a part of the region of {ids} was searched, the one nearest the origin: \
                 to search elsewhere, set region_m; to search wider, allow more points or average longer"
            )
        });
        let is_cut =
            |user: &Evidence| user.trusted().is_some_and(|model| model.paths.departures.len() > user.most_paths);
        let pruned = self.naming(|user| is_cut(&self.evidence[user])).map(|ids| {
            format!(
                "the models of {ids} were cut to {} paths each, and error_db counts that: \
                 with fewer users or antennas they can be larger",
                self.evidence[0].most_paths
            )
        });
        self.budget.warnings(self.has_run_out).into_iter().chain(narrowed).chain(pruned).collect()
    }
}

fn user_warnings(user: &Evidence, window: &Window, fault: Option<Fault>) -> Vec<String> {
    // The estimator counts only the measurements that it was given, so the survey names the steps itself.
    let is_named = fault.is_some_and(|fault| fault != Fault::Unsteady);
    let is_told =
        |warning: &&Warning| !(matches!(warning, Warning::LeftOut(_)) || (is_named && is_of_the_rig(warning)));
    match &user.fit {
        _ if user.is_only_noise() => {
            vec!["its measurements hold no more signal than noise: check that it sends, or average longer".into()]
        }
        Some(Ok(estimate)) => estimate.warnings.iter().filter(is_told).map(ToString::to_string).collect(),
        Some(Err(error)) if !window.is_point() => vec![error.to_string()],
        _ => Vec::new(),
    }
}
