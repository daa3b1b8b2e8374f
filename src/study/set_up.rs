//! A problem to draw at random: the paper's cell, with a goal, a link and what moves.

use optimizer::channel::{Point, Region, Scene, planar_array, watts_from_dbm};
use optimizer::scenario::Scenario;
use optimizer::solver::{Goal, Link, MovingArray, Problem};

/// The bounds on power that a rate goal has unless others are given: each user's in the uplink, and the base station's
/// in the downlink.
const USER_DBM: f64 = 20.0;
const BASE_STATION_DBM: f64 = 30.0;

/// The set-ups on which the solver is measured.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Named {
    /// The paper's cell, for the sum rate
    UsersSum,
    /// The paper's cell, for the least rate
    UsersMin,
    /// The paper's cell, in the downlink
    UsersDown,
    /// 4 antennas move for 4 fixed users: the downlink's sum rate
    ArraySum,
    /// 16 antennas move for 12 fixed users: the uplink's least rate
    ArrayMin,
    /// 8 antennas move for 6 fixed users: the uplink's least power
    ArrayPower,
    /// 8 antennas and 6 users all move: the downlink's sum rate
    BothSum,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SetUp {
    /// Under a rate goal its rate is a floor, and 0 is none.
    pub scenario: Scenario,
    pub goal: Goal,
    pub link: Link,
    pub max_power_dbm: Option<f64>,
    pub bs_max_power_dbm: Option<f64>,
    /// The side of the square that the base station's antennas share, in the array's plane. With 0 they stay.
    pub array_wavelengths: f64,
    pub min_spacing_wavelengths: f64,
}

impl From<Scenario> for SetUp {
    fn from(scenario: Scenario) -> SetUp {
        SetUp { scenario, ..SetUp::PAPER }
    }
}

impl From<Named> for SetUp {
    fn from(name: Named) -> SetUp {
        use {Goal::*, Link::*};
        let users = |goal, link| SetUp { goal, link, ..SetUp::PAPER };
        let array = |goal, link, scenario| SetUp { scenario, array_wavelengths: 3.0, ..users(goal, link) };
        let moving = |n1, n2, users| Scenario { n1, n2, users, ..Scenario::PAPER };
        let fixed = |n1, n2, users| Scenario { paths: 10, aoas: 40, region_wavelengths: 0.0, ..moving(n1, n2, users) };
        match name {
            Named::UsersSum => users(SumRate, Uplink),
            Named::UsersMin => users(MaxMinRate, Uplink),
            Named::UsersDown => users(LeastPower, Downlink),
            Named::ArraySum => array(SumRate, Downlink, fixed(2, 2, 4)),
            Named::ArrayMin => array(MaxMinRate, Uplink, fixed(4, 4, 12)),
            Named::ArrayPower => array(LeastPower, Uplink, fixed(2, 4, 6)),
            Named::BothSum => array(SumRate, Downlink, moving(2, 4, 6)),
        }
    }
}

impl SetUp {
    pub const PAPER: SetUp = SetUp {
        scenario: Scenario::PAPER,
        goal: Goal::LeastPower,
        link: Link::Uplink,
        max_power_dbm: None,
        bs_max_power_dbm: None,
        array_wavelengths: 0.0,
        min_spacing_wavelengths: 0.5,
    };

    /// The bound that a rate goal needs on its link, which it gets here if it has none.
    pub fn bound_dbm(&mut self) -> &mut f64 {
        match self.link {
            Link::Downlink => self.bs_max_power_dbm.get_or_insert(BASE_STATION_DBM),
            _ => self.max_power_dbm.get_or_insert(USER_DBM),
        }
    }

    /// The problem on a `scene` of the scenario. An array that moves starts in the middle of its square.
    pub fn pose(&self, mut scene: Scene) -> Problem {
        scene.users.iter_mut().for_each(|user| user.max_power_w = self.max_power_dbm.map(watts_from_dbm));
        let array = (self.array_wavelengths > 0.0).then(|| {
            let middle_m = scene.antennas_m.iter().sum::<Point>() / scene.antennas_m.len() as f64;
            scene.antennas_m.iter_mut().for_each(|antenna_m| *antenna_m -= middle_m);
            // The far corner of a grid of 2 by 2.
            let max = planar_array(2, 2, self.scenario.plane, self.array_wavelengths * scene.wavelength_m / 2.0)[3];
            let square = Region { min: Point::zeros() - max, max };
            MovingArray::new(
                vec![Some(square); scene.antennas_m.len()],
                self.min_spacing_wavelengths * scene.wavelength_m,
            )
        });
        let problem = Problem::new(scene).with_goal(self.goal).with_link(self.link);
        let problem =
            self.bs_max_power_dbm.map(watts_from_dbm).into_iter().fold(problem, Problem::with_base_station_limit_w);
        array.into_iter().fold(problem, Problem::with_moving_array)
    }
}

impl std::fmt::Display for SetUp {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}", self.scenario.to_string().replace(" at 0 bps/Hz", ""))?;
        if (self.goal, self.link) != Default::default() {
            write!(out, "; the goal {} in the {}", self.goal.name(), self.link.name())?;
        }
        self.max_power_dbm.iter().try_for_each(|dbm| write!(out, "; at most {dbm} dBm a user"))?;
        self.bs_max_power_dbm.iter().try_for_each(|dbm| write!(out, "; at most {dbm} dBm in all"))?;
        if self.array_wavelengths > 0.0 {
            let (side, spacing) = (self.array_wavelengths, self.min_spacing_wavelengths);
            write!(out, "; the array's antennas move in a square of {side} wavelengths, at least {spacing} apart")?;
        }
        Ok(())
    }
}
