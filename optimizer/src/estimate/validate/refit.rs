//! The whole search again, on some of the points.

use crate::channel::Point;
use crate::estimate::clock::choice::choose;
use crate::estimate::fit::aperture::{diffuse_correlation, steering};
use crate::estimate::fit::likelihood::Fit;
use crate::estimate::fit::samples::Samples;
use crate::estimate::fit::search::Search;
use crate::estimate::fit::site::Site;
use crate::kernels::algebra::{Matrix, inner, pick_rows, product, scale_rows, scaled};

/// The fit to the `rows` of `samples`, and those rows.
pub fn refitted(site: &Site, samples: &Samples, rows: &[usize], phase_is_free: bool) -> Option<(Fit, Samples)> {
    let rest = Samples::new(rows.iter().map(|&row| samples.points[row]).collect(), pick_rows(&samples.y, rows));
    let search = Search::new(&rest, &site.frame, site.frame.physical(), site.watch);
    let fit = if phase_is_free { choose(&search, false)?.best.fit } else { search.run(search.first_guess(None))? };
    Some((fit, rest))
}

/// The field at `points`, a row for each.
pub fn predicted(fit: &Fit, samples: &Samples, points: &[Point]) -> Matrix {
    let alpha = inner(&fit.whitener, &product(&fit.whitener, &fit.model.aligned(&samples.y)));
    let gains = scale_rows(inner(&fit.steering, &alpha), fit.model.powers());
    let scattered = scaled(product(&diffuse_correlation(points, &samples.points), &alpha), fit.model.diffuse);
    product(&steering(points, &fit.model.vectors()), &gains) + scattered
}
