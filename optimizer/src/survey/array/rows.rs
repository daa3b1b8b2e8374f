//! The two ways to cut one step's channels: a measurement for each user, or one for each base-station antenna.

use nalgebra::DMatrix;

use crate::channel::Point;
use crate::estimate::Measurement;

/// One measurement for each row of `given`, at `positions_m`, with a row for each of `given`. All are of one shape.
pub fn transposed(given: &[&Measurement], positions_m: impl IntoIterator<Item = Point>) -> Vec<Measurement> {
    let subcarriers = given.first().map_or(0, |first| first.h.ncols());
    let measurement = |(row, position_m): (usize, Point)| Measurement {
        position_m,
        h: DMatrix::from_fn(given.len(), subcarriers, |index, subcarrier| given[index].h[(row, subcarrier)]),
    };
    positions_m.into_iter().enumerate().map(measurement).collect()
}
