//! Turns a fitted user into an estimate: its paths, its error over the region, and the reasons to doubt it.

use super::clock::phases::has_separate_paths;
use super::clock::reference::PhaseReference;
use super::field::PathGains;
use super::fit::aperture::steering;
use super::fit::site::{ENOUGH_POINTS, ONE_PLACE, probes};
use super::fitted::{Fitted, Miss};
use super::fitted_user::FittedUser;
use super::input::sounding::box_around;
use super::input::warning::Warning;
use super::prediction::{ErrorVariance, Estimate, POOR_ERROR, PathSum};
use super::rig::lost_level::{gain_control_error, has_no_phase};
use super::validate::search_check::TRUSTED_POINTS;
use crate::channel::{Point, Region};
use crate::kernels::algebra::{mean_power, median, scale_rows, scaled};

/// A smaller error than this, relative to the power, is clearly a fit: −11 dB.
const FAIR_ERROR: f64 = 0.08;
/// An error beside a curve is named if it is this many times that along it, and over −15 dB.
const OFF_CURVE: f64 = 2.0;
const HARMLESS_ERROR: f64 = 0.03;
/// What is done to the gains after the cross-validation is never believed to leave less of the model's error than this.
const LEAST_LEFT: f64 = 0.25;

impl FittedUser<'_> {
    pub fn finish(self) -> Estimate {
        let (sounding, field, path_gains) = (&self.sounding, self.fitted.field(), self.path_gains());
        let measured_m = box_around(self.used.iter().map(|&index| sounding.measurements[index].position_m));
        let region_m = sounding.region_m.unwrap_or(measured_m);
        let (gain_control, is_power_only) = (gain_control_error(field, &self.site), self.is_power_only());
        // A fit to power readings can be close, and is still no channel.
        let added_error = path_gains.added_error + gain_control.unwrap_or(0.0) + f64::from(is_power_only);
        let error_variance = ErrorVariance::new(field, self.site.frame.clone(), path_gains.unit, added_error);
        let variances = error_variance.variances(&self.probes(&region_m));
        let over_region = variances.iter().sum::<f64>() / variances.len() as f64;
        // A wave that is too weak to be found may be there.
        let over_region = over_region.max(path_gains.unit * field.noise / self.used.len() as f64);
        let over_region = over_region.max(path_gains.unit * (field.search_check.least_error - field.noise));
        let off = (over_region - path_gains.saved_error).max(LEAST_LEFT * over_region);
        let signal = field.model.powers().sum::<f64>() + field.model.diffuse + field.model.noise - field.noise;
        let (error, model_error) = (off + path_gains.noise, off / (path_gains.unit * signal).max(off).min(1.0));

        let mut warnings = match self.cause_of_failure().filter(|_| error > POOR_ERROR) {
            _ if is_power_only => vec![Warning::PowerOnly],
            Some(cause) => vec![cause, Warning::PoorFit { error_db: 10.0 * error.log10() }],
            None => self.fit_warnings(error, &region_m, &measured_m),
        };
        warnings.extend(gain_control.map(|_| Warning::GainControl));
        warnings.extend(self.dead_antennas().into_iter().chain(self.warnings.iter().cloned()));
        let (sum, power) = (self.path_sum(&path_gains), self.amplitude * self.amplitude);
        Estimate {
            paths: sum.paths(Some((error, model_error))),
            measured_m,
            noise_variance: path_gains.noise * power,
            model_error_db: 10.0 * model_error.log10(),
            phase_reference: path_gains.reference,
            warnings,
            sum,
            error_variance,
            held_out_error: self.misses.error(),
            power,
            lead: self.lead,
        }
    }

    fn path_gains(&self) -> PathGains {
        match &self.fitted {
            Fitted::Wide(wide, band) => wide.path_gains(&self.site, band),
            Fitted::Narrow(field) => PathGains {
                waves: (0..field.gains.nrows()).collect(),
                delays_s: Vec::new(),
                gains: field.gains.clone(),
                reference: field
                    .model
                    .rotations
                    .as_ref()
                    .map_or(PhaseReference::Shared, |_| PhaseReference::PerMeasurement),
                noise: field.noise,
                unit: 1.0,
                added_error: 0.0,
                saved_error: field.pooled_saving,
            },
        }
    }

    fn path_sum(&self, path_gains: &PathGains) -> PathSum {
        let (vectors, frame) = (&self.fitted.field().posterior.vectors, &self.site.frame);
        let departures: Vec<_> = path_gains.waves.iter().map(|&wave| frame.departure(vectors[wave])).collect();
        let to_origin = steering(&[-frame.centre], &departures);
        let mut sum = PathSum {
            wavelength_m: self.sounding.wavelength_m,
            subcarriers_hz: self.given.subcarriers_hz.clone(),
            departures,
            delays_s: path_gains.delays_s.clone(),
            gains: scale_rows(path_gains.gains.clone(), to_origin.iter().map(|turn| turn * self.amplitude)).transpose(),
        };
        if sum.departures.is_empty() {
            // Nothing was found, but paths must have one. This one is too faint to add to the error.
            let first = &self.sounding.measurements[self.used[0]].h;
            sum.departures.push(frame.departure(Point::x()));
            sum.gains = scaled(first.columns(0, 1).into(), (self.used.len() as f64).recip());
        }
        if !sum.subcarriers_hz.is_empty() {
            sum.delays_s.resize(sum.departures.len(), 0.0);
        }
        sum
    }

    /// In wavelengths.
    fn probes(&self, region_m: &Region) -> Vec<Point> {
        probes(region_m).iter().map(|probe_m| probe_m / self.sounding.wavelength_m).collect()
    }

    /// Whether the measurements hold no phase that says anything of the channel.
    fn is_power_only(&self) -> bool {
        let is_one_value = self.sounding.measurements[0].h.len() == 1;
        (is_one_value && self.fitted.field().model.rotations.is_some())
            || (has_no_phase(&self.sounding) && !self.is_unchanging())
    }

    fn fit_warnings(&self, error: f64, region_m: &Region, measured_m: &Region) -> Vec<Warning> {
        let (field, places) = (self.fitted.field(), self.site.places);
        let margin = (measured_m.max - measured_m.min).map(|side| side.max(self.sounding.wavelength_m) / 2.0);
        let is_within = region_m.min >= measured_m.min - margin && region_m.max <= measured_m.max + margin;
        let is_off = |probe: &Point| self.site.frame.distance_off(probe) > ONE_PLACE;
        let needs_every_tap = matches!(&self.fitted, Fitted::Wide(wide, band) if wide.taps.delays.len() == band.len());
        let aliased = if field.model.rotations.is_some() { Warning::AliasedWithoutClock } else { Warning::Aliased };
        let checks = [
            (
                places < (2 * field.model.waves.len()).clamp(TRUSTED_POINTS, ENOUGH_POINTS),
                Warning::FewPoints { points: places },
            ),
            (field.aliased_power > field.holdout.error.min(FAIR_ERROR), aliased),
            (field.off_curve_error > (OFF_CURVE * field.holdout.error).max(HARMLESS_ERROR), Warning::OffCurve),
            (error > POOR_ERROR, Warning::PoorFit { error_db: 10.0 * error.log10() }),
            (field.search_check.has_wrong_scale, Warning::WrongScale),
            (
                field.search_check.is_overfitted && !field.search_check.has_wrong_scale && error < FAIR_ERROR,
                Warning::Strained,
            ),
            (self.is_unchanging(), Warning::Unchanging),
            (!is_within || self.probes(region_m).iter().any(is_off), Warning::BeyondMeasured),
            (needs_every_tap && error < POOR_ERROR, Warning::FewSubcarriers),
        ];
        checks.into_iter().filter_map(|(holds, warning)| holds.then_some(warning)).collect()
    }

    /// Why no search could have fitted these measurements, if they are more than noise.
    fn cause_of_failure(&self) -> Option<Warning> {
        let (samples, span_wavelengths) = (&self.fitted.field().samples, self.site.longest_side);
        let is_signal = samples.components.rank > 0 && samples.components.floor < POOR_ERROR * samples.power();
        if !is_signal || self.site.places < ENOUGH_POINTS || self.misses.error() < POOR_ERROR {
            None
        } else if has_separate_paths(&samples.components, samples.power()) {
            (!self.site.frame.can_search_differences()).then_some(Warning::TooWideToSearch { span_wavelengths })
        } else {
            (!samples.has_neighbours()).then_some(Warning::TooSparse { span_wavelengths })
        }
    }

    /// Whether the measurements differ only by noise. One path along a plane's normal does look so, but a slide that
    /// stands still is the likelier cause. Without a shared phase any single path does, and nothing can be said.
    fn is_unchanging(&self) -> bool {
        let field = self.fitted.field();
        let mean = field.y.row_mean();
        let change = mean_power(&field.y.map_with_location(|_, column, value| value - mean[column]));
        field.model.rotations.is_none() && change < (1.5 * field.noise).min(FAIR_ERROR)
    }

    /// Antennas that are far weaker than the strongest, or that hold only noise while most can be predicted.
    fn dead_antennas(&self) -> Option<Warning> {
        /// −40 dB, which no fading gives over a whole scan.
        const FAR_WEAKER: f64 = 1e-4;
        /// An error of this share of an antenna's own power is hardly better than predicting 0.
        const UNPREDICTABLE: f64 = 0.8;
        let own =
            |miss: &Miss| (miss.measured, (miss.missed + f64::MIN_POSITIVE) / (miss.measured + f64::MIN_POSITIVE));
        let (powers, errors): (Vec<f64>, Vec<f64>) = self.misses.of_antennas.iter().map(own).unzip();
        let (strongest, typical) = (powers.iter().copied().fold(0.0, f64::max), median(errors.clone()));
        let is_dead = |&n: &usize| {
            powers[n] < FAR_WEAKER * strongest || (errors[n] > UNPREDICTABLE && typical < 2.0 * FAIR_ERROR)
        };
        let dead: Vec<usize> = (0..powers.len()).filter(is_dead).collect();
        (!dead.is_empty()).then_some(Warning::DeadAntennas(dead))
    }
}
