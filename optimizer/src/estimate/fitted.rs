//! A fit to measurements as they are given, on one frequency or many, and how well it predicts them.

use super::band::delays::Band;
use super::band::wideband::Wideband;
use super::field::{Field, Start};
use super::fit::site::Site;
use super::input::error::EstimateError;
use super::input::sounding::Sounding;
use super::lead::Lead;
use super::prediction::{Estimate, PathSum, in_phase_with};
use crate::kernels::algebra::{Matrix, mean_power, reshaped, scaled};

pub enum Fitted {
    Narrow(Box<Field>),
    Wide(Box<Wideband>, Band),
}

/// The energy of the measurements, and that of their errors when held out.
pub struct Misses {
    pub of_points: Vec<Miss>,
    pub of_antennas: Vec<Miss>,
    /// The values in one measurement.
    pub values: usize,
}

#[derive(Clone, Copy, Default)]
pub struct Miss {
    pub measured: f64,
    pub missed: f64,
}

impl Fitted {
    /// The fit to the measurements that are `used`, and the amplitude that they were divided by for it.
    /// It begins where the `earlier` estimate ended, if there is one.
    pub fn new(
        (sounding, used): (&Sounding, &[usize]),
        site: &Site,
        earlier: Option<(&Estimate, &Lead)>,
    ) -> Result<(Fitted, f64), EstimateError> {
        let band = Band::new(&sounding.subcarriers_hz);
        let earlier = earlier.map(|(earlier, lead)| (earlier, lead.model_at(site)));
        let y = match &earlier {
            Some((earlier, _)) if !earlier.phase_reference.is_shared() => {
                let sum = PathSum { subcarriers_hz: sounding.subcarriers_hz.clone(), ..earlier.sum.clone() };
                let turned = |&index: &usize| {
                    let at = &sounding.measurements[index];
                    in_phase_with(&at.h, &sum.channel(&at.position_m), band.as_ref(), earlier.phase_reference)
                };
                as_rows(&used.iter().map(turned).collect::<Vec<_>>().iter().collect::<Vec<_>>())
            }
            _ => as_rows(&used.iter().map(|&index| &sounding.measurements[index].h).collect::<Vec<_>>()),
        };
        let amplitude = mean_power(&y).sqrt();
        let y = scaled(y, amplitude.recip());
        let fitted = match band {
            None => {
                let start = earlier.map_or(Start::Anew { may_be_unshared: false }, |(_, model)| Start::From(model));
                let mut field = Field::fit(site, y, start)?;
                field.check_search(site);
                Fitted::Narrow(Box::new(field))
            }
            Some(band) => {
                let y = reshaped(y, used.len() * sounding.measurements[0].h.nrows());
                let mut wide = match earlier {
                    Some((earlier, model)) => Wideband::resumed(site, &band, y, (&model, earlier.phase_reference))?,
                    None => Wideband::fit(site, &band, y)?,
                };
                wide.field.check_search(site);
                Fitted::Wide(Box::new(wide), band)
            }
        };
        Ok((fitted, amplitude))
    }

    pub fn field(&self) -> &Field {
        match self {
            Self::Narrow(field) => field,
            Self::Wide(wide, _) => &wide.field,
        }
    }

    pub fn misses(&self, antennas: usize) -> Misses {
        let (y, predictions) = match self {
            Self::Narrow(field) => (&field.y, &field.holdout.predictions),
            Self::Wide(wide, _) => (&wide.y, &wide.predictions),
        };
        let points = self.field().y.nrows();
        let (mut of_points, mut of_antennas) = (vec![Miss::default(); points], vec![Miss::default(); antennas]);
        for (column, (y, predictions)) in
            y.as_slice().chunks(points).zip(predictions.as_slice().chunks(points)).enumerate()
        {
            let mut sum = of_antennas[column % antennas];
            for (of_point, (y, predicted)) in of_points.iter_mut().zip(y.iter().zip(predictions)) {
                let (measured, missed) = (y.norm_sqr(), (y - predicted).norm_sqr());
                for miss in [of_point, &mut sum] {
                    (miss.measured, miss.missed) = (miss.measured + measured, miss.missed + missed);
                }
            }
            of_antennas[column % antennas] = sum;
        }
        Misses { of_points, of_antennas, values: y.len() / points }
    }
}

impl Misses {
    /// The mean squared error of one value.
    pub fn error(&self) -> f64 {
        self.of_points.iter().map(|miss| miss.missed).sum::<f64>() / (self.of_points.len() * self.values) as f64
    }
}

/// A row with all the values of each of `channels`.
fn as_rows(channels: &[&Matrix]) -> Matrix {
    let mut entries = Vec::with_capacity(channels.len() * channels[0].len());
    (0..channels[0].len()).for_each(|value| entries.extend(channels.iter().map(|h| h.as_slice()[value])));
    Matrix::from_vec(channels.len(), channels[0].len(), entries)
}
