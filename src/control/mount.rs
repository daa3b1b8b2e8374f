//! Each antenna of a problem, with the slide that carries it or the point at which it is fixed.
//!
//! The solver counts the users' antennas first, and then the base station's if those may move. So does everything here.

use message::text::quoted;
use message::{Fri, Placement, Refusal, Seq};
use optimizer::channel::{Point, Region, Scene, User};
use optimizer::solver::Problem;

use super::notes::origin;
use super::slide::{Mobility, SlideView};
use super::testbed::Testbed;
use crate::config::Config;
use crate::config::slide::antenna_name;

/// Positions are in the problem's axes: about a user's own origin, or in the array's.
#[derive(Clone, Debug)]
pub struct Mount {
    pub name: String,
    /// Its place in the array, if it is the base station's.
    pub antenna: Option<usize>,
    /// None if it is fixed.
    pub slide: Option<usize>,
    /// Where its slide's origin lies.
    pub origin_m: Point,
    pub region_m: Region,
}

pub fn mounts(problem: &Problem, config: &Config) -> Vec<Mount> {
    let scene = problem.scene();
    let users = scene.users.iter().map(|user| Mount {
        name: user.id.clone(),
        antenna: None,
        slide: config.slide_of(&user.id),
        origin_m: Point::zeros(),
        region_m: user.region_m,
    });
    let regions_m = problem.moving_array().into_iter().flat_map(|array| array.regions_m());
    let array = regions_m.zip(&scene.antennas_m).enumerate().map(|(antenna, (region_m, &origin_m))| Mount {
        name: antenna_name(antenna),
        antenna: Some(antenna),
        slide: config.slide_of_antenna(antenna),
        origin_m,
        region_m: region_m.unwrap_or(Region::point(origin_m)),
    });
    users.chain(array).collect()
}

/// Where each antenna would stand if it were fixed.
pub fn origins_m(problem: &Problem) -> Vec<Point> {
    let scene = problem.scene();
    let regions_m = problem.moving_array().into_iter().flat_map(|array| array.regions_m());
    let array = regions_m.zip(&scene.antennas_m).map(|(region_m, &at_m)| region_m.map_or(at_m, |own| own.clamp(at_m)));
    scene.users.iter().map(|user| origin(&user.region_m)).chain(array).collect()
}

/// The problem for some of its antennas, each given by its index and with the region that it may now take. Every antenna
/// of the array must be among them.
pub fn restricted(problem: &Problem, antennas: &[(usize, Region)]) -> Problem {
    let (users, array) = antennas.split_at(antennas.partition_point(|(index, _)| *index < problem.scene().users.len()));
    let some = problem.of_users(&users.iter().map(|(index, _)| *index).collect::<Vec<_>>());
    let confined = |(user, &(_, region_m)): (&User, &(usize, Region))| User { region_m, ..user.clone() };
    let scene = Scene { users: some.scene().users.iter().zip(users).map(confined).collect(), ..some.scene().clone() };
    let regions_m = array.iter().map(|(_, region_m)| Some(*region_m)).collect();
    match some.moving_array().cloned() {
        Some(array) => some.with_scene(scene).with_moving_array(array.with_regions(regions_m)),
        None => some.with_scene(scene),
    }
}

/// Refuses a problem in which an antenna may move that no slide carries. `fri` is the message that led to it.
pub fn check_driven(problem: &Problem, fri: &Fri, config: &Config) -> Result<(), Refusal> {
    let Some(Mount { name, antenna, .. }) = mounts(problem, config).into_iter().find(Mount::lacks_slide) else {
        return Ok(());
    };
    Err(Refusal::invalid(match antenna {
        Some(antenna) => format!(
            "bs.regions_m[{antenna}] lets that antenna move, but no [[slide]] here has antenna = {antenna}: make it \
             null, or add the slide"
        ),
        None => format!(
            "users[{}].id is {}, an unknown user with no [[slide]] here: {}. A fixed user needs no slide, but a region_m \
             of one point",
            fri.index_of(&name).map_or_else(|| quoted(&name), |index| index.to_string()),
            quoted(&name),
            config.suggest_user(&name)
        ),
    }))
}

impl Mount {
    /// Whether it may move, and nothing carries it.
    pub fn lacks_slide(&self) -> bool {
        self.slide.is_none() && self.region_m.min != self.region_m.max
    }

    /// Where it stands until it has been placed, or for good if it is fixed.
    pub fn resting_m(&self) -> Point {
        if self.antenna.is_some() { self.region_m.clamp(self.origin_m) } else { origin(&self.region_m) }
    }

    pub fn view<'a, C>(&self, testbed: &'a Testbed<C>) -> Option<&'a SlideView> {
        self.slide.map(|slide| &testbed.slides[slide])
    }

    fn read<C>(&self, testbed: &Testbed<C>, position_m: fn(&SlideView) -> Option<Point>) -> Option<Point> {
        self.view(testbed).map_or(Some(self.resting_m()), |view| Some(self.origin_m + position_m(view)?))
    }

    /// As last read back.
    pub fn position_m<C>(&self, testbed: &Testbed<C>) -> Option<Point> {
        self.read(testbed, SlideView::position_m)
    }

    /// Its position, if it is at rest with nothing to do.
    pub fn standing_m<C>(&self, testbed: &Testbed<C>) -> Option<Point> {
        self.read(testbed, SlideView::standing_m)
    }

    /// Where it will stand if it is told nothing more.
    pub fn bound_for_m<C>(&self, testbed: &Testbed<C>) -> Option<Point> {
        self.read(testbed, SlideView::bound_for_m)
    }

    pub fn mobility<C>(&self, testbed: &Testbed<C>) -> Mobility {
        match self.view(testbed).map(SlideView::mobility) {
            None => Mobility::Pinned(self.resting_m()),
            Some(Mobility::Pinned(position_m)) => Mobility::Pinned(self.origin_m + position_m),
            Some(other) => other,
        }
    }

    /// Why it has no position.
    pub fn why_lost<C>(&self, testbed: &Testbed<C>) -> String {
        self.view(testbed).map(SlideView::why_lost).unwrap_or_default()
    }

    /// Where a placement has it. A user that is not served has no place.
    pub fn placed_m(&self, placement: &Placement) -> Option<Point> {
        self.antenna.map_or_else(|| placement.position_of(&self.name), |antenna| placement.array_m().nth(antenna))
    }

    /// Sends it to the nearest point of its region, for the request `by`.
    pub fn send_to<C: Clone + PartialEq>(&self, testbed: &mut Testbed<C>, target_m: Point, by: Seq) {
        if let Some(slide) = self.slide {
            testbed.send_to(slide, self.region_m.clamp(target_m) - self.origin_m, by);
        }
    }
}
