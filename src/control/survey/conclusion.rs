//! From a survey's last measurements to its final reply. This runs on the solver's thread.

use message::{GainMap, Placed, PlacedArray, PlacedUser, Placement, Refusal};
use optimizer::channel::{Point, Region};
use optimizer::estimate::Reads;
use optimizer::solver::{Problem, Settings};
use optimizer::survey::{Survey, SurveyError, Tracking};

use super::method::Method;
use crate::config::slide::antenna_name;
use crate::control::notes::{Fit, MeasuredModel, ModelNote, ModelNotes, is_near, origin};
use crate::control::planning::report_standing;

/// A survey whose slides stand at its final placement.
pub struct Finished {
    /// Of each antenna that was moved, about its slide's origin.
    pub offsets_m: Vec<Point>,
    /// Where the surveyed users, the kept ones and the array stood before.
    pub start_m: Vec<Point>,
    /// All that each surveyed user was asked to search, even if its slide was held.
    pub regions_m: Vec<Region>,
    /// Where the base station's antennas stand, if they may move.
    pub array_m: Vec<Point>,
    pub moves_array: bool,
    /// Those of the users that are kept.
    pub notes: ModelNotes,
    /// Whether the rates and the noise are known.
    pub is_rated: bool,
}

pub enum Conclusion {
    Modelled(Box<Modelled>),
    /// There are no powers to report, and the cell stays as it is.
    Placed(Placed),
}

/// What a survey has found. Its models are worth keeping even if the users cannot be served.
pub struct Modelled {
    pub placement: Result<Placement, Refusal>,
    pub has_converged: bool,
    pub problem: Problem,
    pub notes: ModelNotes,
    /// For each surveyed user. A scan's models hold in less than this.
    pub searched_m: Vec<Region>,
    /// Where the base station's antennas must stay for the models to hold, if they may move.
    pub array_m: Vec<Point>,
    /// With what its refreshes read. A scan has none.
    pub tracking: Option<(Tracking, Reads)>,
}

impl Finished {
    pub fn conclude(self, method: &Method, settings: &Settings) -> Conclusion {
        match method {
            Method::Scan(scan) => scan.conclude(&self.start_m, &self.offsets_m, settings),
            Method::Survey(survey) if self.is_rated => Conclusion::Modelled(Box::new(self.modelled(survey, settings))),
            Method::Survey(survey) => Conclusion::Placed(self.placed(survey)),
        }
    }

    fn placed(&self, survey: &Survey) -> Placed {
        let users =
            survey.model().users.into_iter().zip(&self.offsets_m).zip(survey.fits()).zip(survey.gain_estimates());
        let users = users.filter_map(|(((user, position_m), fit), estimate)| {
            let gain_map = estimate.as_deref().map(GainMap::from);
            Some(PlacedUser { id: user.id, position_m: (*position_m).into(), gain_db: fit.gain_db?, gain_map })
        });
        Placed { users: users.collect(), warnings: self.warnings(survey), ..Placed::default() }
    }

    fn modelled(mut self, survey: &Survey, settings: &Settings) -> Modelled {
        let problem = survey.problem();
        // Where the array moved, the fits are its antennas', and each user is known as it was measured.
        let (fits, estimates) =
            if self.moves_array { Default::default() } else { (survey.fits(), survey.gain_estimates()) };
        let users = problem.scene().users.iter().zip(&self.regions_m).zip(survey.at_origin());
        for (index, ((user, region_m), at_origin)) in users.enumerate() {
            let (fit, searched_m) = (fits.get(index), fits.get(index).map_or(user.region_m, |fit| fit.searched_m));
            // A held slide is measured only where it stands.
            let has_seen_origin = is_near(&searched_m, origin(region_m), problem.scene().wavelength_m);
            let measured = MeasuredModel {
                fit: if fit.is_some_and(|fit| fit.is_misfit) { Fit::Misfit } else { Fit::Holds },
                searched_m,
                at_origin: at_origin.filter(|_| has_seen_origin),
                gain_db: fit.and_then(|fit| fit.gain_db),
            };
            self.notes.set(&user.id, ModelNote::Measured(measured));
        }

        let warnings = self.warnings(survey);
        let placement = match survey.conclude(&self.offsets_m, settings) {
            Ok(solution) => {
                let mut settled = report_standing(&problem, &solution, &self.start_m, &self.notes, settings);
                for (served, user) in settled.users.iter_mut().zip(solution.served.iter().map(|served| served.user)) {
                    served.error_db = fits.get(user).and_then(|fit| fit.error_db).or(served.error_db);
                    served.gain_map = estimates.get(user).and_then(Option::as_deref).map(GainMap::from);
                }
                let positions_m: Vec<[f64; 3]> = self.array_m.iter().map(|&at_m| at_m.into()).collect();
                settled.bs = (!positions_m.is_empty()).then_some(PlacedArray { positions_m });
                settled.warnings.retain(|warning| !warnings.contains(warning));
                settled.warnings.extend(warnings);
                Ok(settled)
            }
            Err(error) => {
                let mut refusal = refusal(survey, error);
                refusal.message.extend(warnings.first().map(|warning| format!(". {warning}")));
                Err(refusal)
            }
        };
        Modelled {
            placement,
            has_converged: survey.has_converged(),
            problem,
            notes: self.notes,
            searched_m: fits.iter().map(|fit| fit.searched_m).collect(),
            array_m: self.array_m,
            tracking: Some((survey.tracking(), survey.reads())),
        }
    }

    fn warnings(&self, survey: &Survey) -> Vec<String> {
        let users = survey.model().users;
        let name = |index: usize| if self.moves_array { antenna_name(index) } else { users[index].id.clone() };
        let fits = survey.fits().into_iter().enumerate();
        let of_fits =
            fits.flat_map(|(index, fit)| fit.warnings.into_iter().map(move |text| format!("{}: {text}", name(index))));
        of_fits.chain(survey.warnings()).collect()
    }
}

pub fn refusal(survey: &Survey, error: SurveyError) -> Refusal {
    match error {
        SurveyError::Unsolved(error) => Refusal::unsolved(&survey.model(), &error),
        error => Refusal::invalid(error.to_string()),
    }
}
