//! From a survey's last measurements to its `settled`. This runs on the solver's thread.

use message::{Placement, Refusal};
use optimizer::channel::{Point, Region, Scene};
use optimizer::solver::Settings;
use optimizer::survey::{Survey, SurveyError, Tracking};

use super::notes::{Fit, MeasuredModel, ModelNote, ModelNotes, is_near, origin};
use super::planning::report_standing;

/// A survey whose slides stand at its final placement.
pub struct FinishedSurvey {
    pub survey: Box<Survey>,
    pub surveyed: Vec<SurveyedAntenna>,
    /// Where the antennas of the users that are kept stand.
    pub kept_m: Vec<Point>,
    /// Those of the users that are kept.
    pub notes: ModelNotes,
}

pub struct SurveyedAntenna {
    pub start_m: Point,
    pub position_m: Point,
    /// All that it was asked to search, even if its slide was held.
    pub region_m: Region,
    pub is_free: bool,
}

/// What a survey has found. Its models are worth keeping even if the users cannot be served.
pub struct Conclusion {
    pub placement: Result<Placement, Refusal>,
    pub has_converged: bool,
    pub model: Scene,
    pub notes: ModelNotes,
    pub tracking: Tracking,
}

impl FinishedSurvey {
    pub fn conclude(self, settings: &Settings) -> Conclusion {
        let FinishedSurvey { survey, surveyed, kept_m, mut notes } = self;
        let (model, fits) = (survey.model(), survey.fits());
        let mut warnings = Vec::new();
        for (((user, antenna), fit), at_origin) in model.users.iter().zip(&surveyed).zip(&fits).zip(survey.at_origin())
        {
            let could_move = antenna.is_free && antenna.region_m.min != antenna.region_m.max;
            let is_misfit = could_move && user.region_m.min == user.region_m.max;
            // A held slide is measured only where it stands.
            let has_seen_origin = is_near(&fit.searched_m, origin(&antenna.region_m), model.wavelength_m);
            let measured = MeasuredModel {
                fit: if is_misfit { Fit::Misfit } else { Fit::Holds },
                searched_m: fit.searched_m,
                at_origin: at_origin.filter(|_| has_seen_origin),
            };
            notes.set(&user.id, ModelNote::Measured(measured));
            warnings.extend(fit.warnings.iter().map(|text| format!("{}: {text}", user.id)));
        }
        warnings.extend(survey.warnings());

        let positions_m: Vec<Point> = surveyed.iter().map(|antenna| antenna.position_m).collect();
        let start_m: Vec<Point> = surveyed.iter().map(|antenna| antenna.start_m).chain(kept_m).collect();
        let placement = match survey.conclude(&positions_m, settings) {
            Ok(solution) => {
                let mut settled = report_standing(&model.clone().into(), &solution, &start_m, &notes, settings);
                for served in &mut settled.users {
                    let fit = model.users.iter().zip(&fits).find(|(user, _)| user.id == served.id);
                    served.error_db = fit.and_then(|(_, fit)| fit.error_db).or(served.error_db);
                }
                Ok(Placement { warnings, ..settled })
            }
            Err(error) => {
                let mut refusal = refusal(&survey, error);
                refusal.message.extend(warnings.first().map(|warning| format!(". {warning}")));
                Err(refusal)
            }
        };
        Conclusion { placement, has_converged: survey.has_converged(), model, notes, tracking: survey.tracking() }
    }
}

pub fn refusal(survey: &Survey, error: SurveyError) -> Refusal {
    match error {
        SurveyError::Unsolved(error) => Refusal::unsolved(&survey.model(), &error),
        error => Refusal::invalid(error.to_string()),
    }
}
