//! The base station's antennas on slides, which must never be able to meet.

use optimizer::channel::{Point, Region};

use super::Config;
use super::slide::{SlideConfig, antenna_name};

/// Lengths that were given once in millimetres and once in metres may differ by this much.
const ROUNDING_M: f64 = 1e-9;

impl Config {
    pub fn slide_of_antenna(&self, antenna: usize) -> Option<usize> {
        self.slides.iter().position(|slide| slide.antenna == Some(antenna))
    }

    /// Whether any slide carries an antenna of the base station.
    pub fn moves_array(&self) -> bool {
        self.slides.iter().any(|slide| slide.antenna.is_some())
    }

    /// Slides home before any message has come, so the configuration itself must show that they keep apart.
    pub(super) fn check_own_array(&self) -> Result<(), String> {
        let (Some(first), bs) = (self.slides.iter().position(|slide| slide.antenna.is_some()), &self.radio.bs) else {
            return Ok(());
        };
        let (Some(array), Some(spacing_m)) = (&bs.array, bs.min_spacing_m.filter(|metres| *metres > 0.0)) else {
            return Err(format!(
                "slide[{first}].antenna needs radio.bs.positions_m and a radio.bs.min_spacing_m above 0: give both, so \
                 that the antennas can be shown to keep apart before any slide homes"
            ));
        };
        let positions_m = array.unchecked_positions_m(self.radio.wavelength_m).ok_or(
            "radio.bs.upa is in wavelengths, and the array is on slides: give radio.carrier_hz, or bs.positions_m",
        )?;
        self.check_clearance("radio.bs", &positions_m, spacing_m)
    }

    /// Whether the slides keep the antennas of an array `spacing_m` apart, whatever they are told. `field` is
    /// where that array is given.
    pub fn check_clearance(&self, field: &str, positions_m: &[Point], spacing_m: f64) -> Result<(), String> {
        if let Some(antenna) = self.slides.iter().filter_map(|slide| slide.antenna).find(|n| *n >= positions_m.len()) {
            return Err(format!(
                "{field} has {} antennas, but a [[slide]] has antenna = {antenna}: give every antenna's position, and \
                 count them from 0",
                positions_m.len()
            ));
        }
        let boxes = |of: fn(&SlideConfig) -> Region| -> Vec<Region> {
            let about = |(antenna, at_m): (usize, &Point)| match self.slide_of_antenna(antenna) {
                Some(slide) => of(&self.slides[slide]).shifted(*at_m),
                None => Region::point(*at_m),
            };
            positions_m.iter().enumerate().map(about).collect()
        };
        let (travels, reaches) = (boxes(SlideConfig::travel_m), boxes(SlideConfig::reach_m));
        let too_near = |boxes: &[Region]| nearest_pair(boxes).filter(|(.., gap_m)| *gap_m < spacing_m - ROUNDING_M);
        let ((first, second, gap_m), when, cure) = match (too_near(&travels), too_near(&reaches)) {
            (Some(pair), _) => (pair, "inside their travel", "narrow min_mm and max_mm, or mount them further apart"),
            (None, Some(pair)) => (
                pair,
                "on the way to a home switch",
                "mount them further apart, or give home_mm if a slide does not home at machine zero",
            ),
            (None, None) => return Ok(()),
        };
        Err(format!(
            "{field}.min_spacing_m is {spacing_m}, but {} and {} could come within {:.3} mm of each other {when}: {cure}",
            antenna_name(first),
            antenna_name(second),
            gap_m * 1e3
        ))
    }
}

/// The two boxes that come nearest, and their distance. Two fixed antennas are no pair, as no slide parts or joins them.
fn nearest_pair(boxes: &[Region]) -> Option<(usize, usize, f64)> {
    let pairs = (0..boxes.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
    let moves = |index: usize| boxes[index].min != boxes[index].max;
    let gaps = pairs.filter(|&(a, b)| moves(a) || moves(b)).map(|(a, b)| (a, b, boxes[a].distance(&boxes[b])));
    gaps.min_by(|a, b| a.2.total_cmp(&b.2))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two slides of ±10 mm whose origins are `apart_mm` apart along x. Each homes 5 mm beyond its travel's upper end.
    fn array(apart_mm: f64, keys: [&str; 2]) -> String {
        let slide = |(antenna, keys)| {
            format!(
                "[[slide]]\nantenna = {antenna}\nport = '/dev/slide{antenna}'\norigin_mm = [-15, -15, -15]\n\
                 min_mm = [-10, -10, 0]\nmax_mm = [10, 10, 0]\n{keys}\n"
            )
        };
        let bs =
            format!("radio.bs = {{ positions_m = [[0, 0, 0], [{}, 0, 0]], min_spacing_m = 0.005 }}\n", apart_mm / 1e3);
        bs + &keys.into_iter().enumerate().map(slide).collect::<String>()
    }

    #[track_caller]
    fn assert_refused(toml: &str, words: &str) {
        let error = Config::parse(toml, []).unwrap_err();
        assert!(error.contains(words), "{error} lacks {words:?}");
    }

    #[test]
    fn slides_must_keep_apart_in_their_travel_and_on_their_way_home() {
        let no_switches = "homing = 'none'";
        assert_eq!(Config::parse(&array(30.0, [""; 2]), []).unwrap().slides[1].user, "bs1");
        assert_refused(
            &array(29.0, [""; 2]),
            "bs0 and bs1 could come within 4.000 mm of each other on the way to a home",
        );
        Config::parse(&array(25.0, [no_switches; 2]), []).unwrap();
        assert_refused(&array(24.0, [no_switches; 2]), "within 4.000 mm of each other inside their travel");
        // Both home outwards: the first at its lower end, or by being mounted the other way round.
        Config::parse(&array(25.0, ["home_mm = [-30, 0, 0]", ""]), []).unwrap();
        Config::parse(&array(25.0, ["axes = ['-x', 'y', 'z']", ""]), []).unwrap();
        assert_refused(&array(30.0, ["", "home_mm = [-30, 0, 0]"]), "within 0.000 mm");
    }

    #[test]
    fn a_fixed_antenna_counts_too() {
        assert_refused(
            &array(30.0, [""; 2]).replace("0]], min", "0], [0, 0.018, 0]], min"),
            "bs0 and bs2 could come within 3.000",
        );
    }

    #[test]
    fn an_array_that_cannot_be_checked_is_refused() {
        let sound = array(30.0, [""; 2]);
        assert_refused(&sound.replace(", min_spacing_m = 0.005", ""), "slide[0].antenna needs radio.bs");
        assert_refused(&sound.replace("antenna = 1", "antenna = 2"), "radio.bs has 2 antennas");
        assert_refused(&sound.replace("antenna = 1", "antenna = 0"), "slide[1].antenna repeats");
        assert_refused(&array(30.0, ["user = 'ue1'", ""]), "slide[0].antenna is given beside user");
        assert_refused(
            &array(30.0, ["home_mm = [0, 0, 0]", ""]).replace("antenna = 0", "user = 'a'"),
            "slide[0].home_mm",
        );
    }

    #[test]
    fn a_reload_is_checked_against_the_slides_that_are_running() {
        let running = Config::parse(&array(30.0, [""; 2]), []).unwrap();
        let nearer = Config::parse(&array(25.0, ["homing = 'none'"; 2]), []).unwrap();
        assert!(running.reloaded(nearer).unwrap_err().contains("bs0 and bs1"));
        assert!(running.reloaded(Config::default()).unwrap_err().contains("needs radio.bs"));
    }
}
