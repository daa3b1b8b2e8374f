//! Turns a field over taps into paths, each with a delay of its own.

use num_complex::Complex64;

use super::delays::Band;
use super::few_delays::DelaySearch;
use super::wideband::Wideband;
use crate::estimate::field::PathGains;
use crate::estimate::fit::aperture::steering;
use crate::estimate::fit::site::Site;
use crate::estimate::input::limits::MAX_PATHS;
use crate::kernels::algebra::{Matrix, distance, inner, pick_rows, product, reshaped, row_energies, scaled, solve};

/// A wave with more delays than this is given all the taps instead.
const FEW_DELAYS: usize = 6;
/// The cost of fitting paths together grows with their cube.
const MOST_TOGETHER: usize = 256;

impl Wideband {
    /// Gives each wave its few delays, or else the taps, as many of them as the limit on paths allows.
    pub fn path_gains(&self, site: &Site, band: &Band) -> PathGains {
        let (field, tap_count) = (&self.field, self.taps.delays.len());
        let (antennas, unscaled) = (field.gains.ncols() / tap_count, (self.scale * self.scale).recip());
        // A row for each tap of the basis, and a column for each antenna.
        let coordinates =
            |wave| reshaped(scaled(pick_rows(&field.gains, &[wave]), self.scale.recip()), antennas).transpose();
        let search = DelaySearch::new(band, &self.taps.basis, &self.shortlist);
        let few = |wave: usize| {
            let noise = field.gain_noise.get(wave)? * unscaled;
            search.few(&coordinates(wave), noise, FEW_DELAYS.min(tap_count - 1).max(1))
        };
        let few: Vec<Option<Vec<f64>>> = (0..field.gains.nrows()).map(few).collect();
        let spare = MAX_PATHS - few.iter().flatten().map(Vec::len).sum::<usize>();
        let taps = &self.taps.delays[..tap_count.min(spare / few.iter().filter(|few| few.is_none()).count().max(1))];
        let of_taps = band.gains(taps, &self.taps.basis);

        let (mut waves, mut delays, mut gains) = (Vec::new(), Vec::new(), Vec::new());
        for (wave, few) in few.iter().enumerate() {
            let own = few.as_ref().map(|few| band.gains(few, &self.taps.basis));
            gains.extend_from_slice(
                product(own.as_ref().unwrap_or(&of_taps), &coordinates(wave)).transpose().as_slice(),
            );
            delays.extend_from_slice(few.as_deref().unwrap_or(taps));
            waves.resize(delays.len(), wave);
        }
        let gains = Matrix::from_vec(antennas, waves.len(), gains).transpose();
        let gains = self.fitted_together(site, band, (&waves, &delays), &gains).unwrap_or(gains);

        // A wave's gains had a share of the noise in every tap, and keep only that in its own delays.
        let (noise, unit) = (self.noise(), unscaled * tap_count as f64 / band.len() as f64);
        let dropped: usize = few.iter().flatten().map(|few| tap_count - few.len()).sum();
        let saved_error = noise * dropped as f64 / (site.points.len() * band.len()) as f64;
        // Dropping fitted noise raises the residual by as much as it lowers the error. Any further rise is error.
        let lost = self.rise_in_residual(site, band, &waves, &delays, &gains) - 1.5 * saved_error;
        let outside_taps = self.error - noise - unit * (field.holdout.error - field.noise);
        let delays_s = delays.iter().map(|&delay| band.seconds(delay)).collect();
        let added_error = lost.max(0.0) + outside_taps.max(0.0);
        PathGains { waves, delays_s, gains, reference: self.reference, noise, unit, added_error, saved_error }
    }

    /// The paths' gains, fitted to the measurements all at once, with the powers that `gains` have as their prior.
    /// None if the paths are too many.
    ///
    /// Waves in nearly one direction have large errors that cancel, until each keeps other delays. Two paths correlate
    /// as their waves do over the points, times as their delays do over the band.
    fn fitted_together(
        &self,
        site: &Site,
        band: &Band,
        (waves, delays): (&[usize], &[f64]),
        gains: &Matrix,
    ) -> Option<Matrix> {
        if waves.len() > MOST_TOGETHER {
            return None;
        }
        let (leaving, delayed) = (steering(&site.points, &self.field.posterior.vectors), band.waves(delays));
        let (of_waves, antennas) = (inner(&leaving, &leaving), gains.ncols());
        let mut normal =
            inner(&delayed, &delayed).map_with_location(|p, q, of_delays| of_delays * of_waves[(waves[p], waves[q])]);
        let noise = (self.field.model.noise + self.field.posterior.unmodelled) / (self.scale * self.scale);
        for (path, energy) in row_energies(gains).into_iter().enumerate() {
            normal[(path, path)].re += noise * antennas as f64 / energy.max(f64::MIN_POSITIVE.sqrt());
        }
        let (along_delays, points) = (product(&self.y, &delayed.conjugate()), site.points.len());
        let seen = |path: usize, n: usize| {
            leaving.column(waves[path]).dotc(&along_delays.view((n * points, path), (points, 1)))
        };
        solve(&normal, &Matrix::from_fn(waves.len(), antennas, seen))
    }

    /// How much further the measurements are from these paths than from the field.
    fn rise_in_residual(&self, site: &Site, band: &Band, waves: &[usize], delays: &[f64], gains: &Matrix) -> f64 {
        const CHECKED_POINTS: usize = 32;
        let points = &site.points[..site.points.len().min(CHECKED_POINTS)];
        let (stacked, steering) = (points.len() * gains.ncols(), steering(points, &self.field.posterior.vectors));
        let row_of = |row: usize| row / points.len() * site.points.len() + row % points.len();
        let y = pick_rows(&self.y, &(0..stacked).map(row_of).collect::<Vec<_>>());
        let of_field = reshaped(scaled(product(&steering, &self.field.gains), self.scale.recip()), stacked);
        // Many paths share each tap's delay, and are added up before they are spread over the band.
        let (mut different, mut of_paths) = (Vec::new(), Vec::new());
        for (path, (wave, delay)) in waves.iter().zip(delays).enumerate() {
            let column = different.iter().position(|known| known == delay).unwrap_or_else(|| {
                different.push(*delay);
                of_paths.resize(different.len() * stacked, Complex64::ZERO);
                different.len() - 1
            });
            let leaving = &steering.as_slice()[wave * points.len()..][..points.len()];
            for (sums, gain) in of_paths[column * stacked..].chunks_mut(points.len()).zip(&gains.row(path)) {
                sums.iter_mut().zip(leaving).for_each(|(sum, leaving)| *sum += leaving * gain);
            }
        }
        let of_paths =
            product(&Matrix::from_vec(stacked, different.len(), of_paths), &band.waves(&different).transpose());
        (distance(&y, &of_paths) - distance(&y, &product(&of_field, &self.taps.basis.transpose()))) / y.len() as f64
    }
}
