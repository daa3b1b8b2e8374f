//! Bringing the models up to date with what has been recorded.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::evidence::Evidence;
use super::outliers::mark_outliers;
use super::state::Survey;
use super::tour::Window;
use crate::estimate::{FitProgress, Sounding, estimate_again};

/// How often the models are fitted again because outliers were found or cleared.
const MOST_REFITS: usize = 2;

impl Survey {
    /// How far the fit within [`Survey::next_step`] has come, for another thread to read. All clones of a survey share it.
    pub fn fit_progress(&self) -> Arc<FitProgress> {
        self.fit_progress.clone()
    }

    pub(super) fn refit(&mut self, interrupt: &AtomicBool) {
        for round in (0..=MOST_REFITS).take_while(|_| !interrupt.load(Ordering::Relaxed)) {
            if self.is_fitted {
                break;
            }
            self.fit(interrupt);
            self.is_fitted = round == MOST_REFITS || !mark_outliers(&mut self.evidence);
        }
    }

    fn fit(&mut self, interrupt: &AtomicBool) {
        let sounding = |(user, window): (&Evidence, &Window)| Sounding {
            wavelength_m: user.sounding.wavelength_m,
            subcarriers_hz: user.sounding.subcarriers_hz.clone(),
            measurements: user.used().map(|index| user.all()[index].clone()).collect(),
            region_m: Some(window.bounds_m()),
        };
        let soundings: Vec<Sounding> = self.evidence.iter().zip(&self.windows).map(sounding).collect();
        let earlier: Vec<_> = self.evidence.iter().map(Evidence::estimate).collect();
        let fits = estimate_again(&soundings, &earlier, interrupt, &self.fit_progress);
        self.evidence.iter_mut().zip(fits).for_each(|(user, fit)| user.take_fit(fit));
    }
}
