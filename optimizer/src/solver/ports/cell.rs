//! What each user of a problem offers: its ports within reach, and its model as far as that deserves to be believed.

use super::band::{offsets_hz, resampled, with_subbands};
use super::spot::{Source, Spot};
use crate::channel::{Point, Scene, Uncertainty};
use crate::kernels::algebra::{energy, mean_power};
use crate::solver::problem::{Ports, Problem, UserError};

/// A search picks the place where a model's error flatters it most. So beside ports, the model's amplitude there is
/// marked down by this many times its rms error.
const DOUBT: f64 = 1.0;
/// A model with a larger error does not compete with ports at all.
const POOR_MODEL_DB: f64 = -5.0;
/// A model that states no error is compared with so many ports, in so many subbands.
const COMPARED: (usize, usize) = (64, 8);

#[derive(Default)]
pub struct Offer {
    /// Those in the user's region, each at the nearest position in it.
    pub ports: Vec<Spot>,
    /// Whether the user's paths say anything of a position that is no port.
    pub has_model: bool,
    /// Whether a search may follow them.
    pub model_competes: bool,
    /// Whether the ports are used at all.
    has_ports: bool,
    /// The model's mean squared error in one value, where it has ports to compete with.
    variance: f64,
}

pub struct Cell {
    /// With its number of subbands settled.
    pub problem: Problem,
    pub offers: Vec<Offer>,
}

impl Cell {
    pub fn new(problem: &Problem) -> Cell {
        let problem = problem.clone().with_scene(with_subbands(problem));
        Cell { offers: (0..problem.scene().users.len()).map(|user| Offer::new(&problem, user)).collect(), problem }
    }

    /// Whether every user is on its model wherever it stands.
    pub fn needs_no_ports(&self) -> bool {
        self.offers.iter().all(|offer| offer.has_model && !offer.has_ports)
    }

    /// What is known of `user` at exactly this position, whatever its region.
    pub fn spot_at(&self, user: usize, position_m: Point) -> Spot {
        let (scene, offer) = (self.problem.scene(), &self.offers[user]);
        let ports_m = self.problem.ports(user).filter(|_| offer.has_ports).map_or(&[][..], |ports| ports.positions_m());
        let distances = ports_m.iter().map(|port_m| port_m.metric_distance(&position_m)).enumerate();
        let source = match distances.filter(|near| near.1 <= reach_m(scene)).min_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((port, _)) => Source::Port(port),
            None if offer.has_model => Source::Model { credit: self.credit(user, position_m) },
            None => Source::Unknown,
        };
        Spot { position_m, source }
    }

    /// The spot of `user` that a search may take and that is nearest to this position.
    pub fn nearest_spot(&self, user: usize, position_m: Point) -> Spot {
        let (offer, position_m) = (&self.offers[user], self.problem.scene().users[user].region_m.clamp(position_m));
        if offer.model_competes {
            return Spot::on_model(position_m);
        }
        let distance = |spot: &Spot| spot.position_m.metric_distance(&position_m);
        let nearest = offer.ports.iter().copied().min_by(|a, b| distance(a).total_cmp(&distance(b)));
        nearest.unwrap_or(Spot { position_m, source: Source::Unknown })
    }

    /// The one of `spots` that promises `user` the strongest channel.
    pub fn strongest(&self, user: usize, spots: impl IntoIterator<Item = Spot>) -> Option<Spot> {
        let offsets_hz = offsets_hz(self.problem.scene(), COMPARED.1);
        let powers = spots.into_iter().map(|spot| (spot, energy(&spot.bid(&self.problem, user, &offsets_hz))));
        powers.max_by(|a, b| a.1.total_cmp(&b.1)).map(|strongest| strongest.0)
    }

    /// The problem with each user at its spot, and with no ports.
    pub fn pinned(&self, spots: &[Spot]) -> Problem {
        let users = spots.iter().enumerate().map(|(user, spot)| spot.user(&self.problem, user)).collect();
        self.problem.without_ports().with_scene(Scene { users, ..self.problem.scene().clone() })
    }

    fn credit(&self, user: usize, position_m: Point) -> f64 {
        let (variance, offsets_hz) = (self.offers[user].variance, offsets_hz(self.problem.scene(), COMPARED.1));
        if variance == 0.0 {
            return 1.0;
        }
        let power = mean_power(&Spot::on_model(position_m).bid(&self.problem, user, &offsets_hz));
        (1.0 - DOUBT * (variance / power).sqrt()).max(0.0)
    }
}

pub fn reach_m(scene: &Scene) -> f64 {
    Ports::REACH_WAVELENGTHS * scene.wavelength_m
}

impl Offer {
    fn new(problem: &Problem, index: usize) -> Offer {
        let (scene, user) = (problem.scene(), &problem.scene().users[index]);
        let on_model = Offer { has_model: true, model_competes: true, ..Offer::default() };
        let Some(ports) = problem.ports(index) else { return on_model };
        // A measurement that only stands in for a model is as far from another as unrelated channels are.
        let has_model = !user.paths.departures.is_empty() && user.paths.error_db.is_none_or(|db| db < 0.0);
        let stated_db = user.paths.model_error_db.or(user.paths.error_db);
        if !ports.cover(scene.bandwidth_hz) || (has_model && ports.are_outclassed_by(&user.paths, scene.users.len())) {
            return Offer { has_model, model_competes: has_model, ..Offer::default() };
        }
        let within_reach = |(port, port_m): (usize, &Point)| {
            let position_m = user.region_m.clamp(*port_m);
            (position_m.metric_distance(port_m) <= reach_m(scene))
                .then_some(Spot { position_m, source: Source::Port(port) })
        };
        let spots: Vec<Spot> = ports.positions_m().iter().enumerate().filter_map(within_reach).collect();
        let (error_db, variance) = match stated_db {
            _ if !has_model || spots.is_empty() => (f64::NEG_INFINITY, 0.0),
            Some(error_db) => {
                let share = UserError::new(scene, user, Uncertainty::default()).relative_power();
                (error_db, share * energy(&scene.path_channels(&user.paths)) / scene.antennas() as f64)
            }
            None => {
                let variance = misfit(problem, index, ports);
                (10.0 * (variance / ports.mean_power()).log10(), variance)
            }
        };
        let model_competes = has_model && (error_db < POOR_MODEL_DB || error_db.is_nan());
        Offer { ports: spots, has_model, model_competes, has_ports: true, variance }
    }
}

/// The mean squared distance of a value at a port from the model, less the ports' noise. Each subband's phase is
/// forgiven, which leaves ‖a‖² + ‖b‖² − 2|aᴴb|.
fn misfit(problem: &Problem, user: usize, ports: &Ports) -> f64 {
    let offsets_hz = offsets_hz(problem.scene(), if ports.subcarriers_hz().is_empty() { 1 } else { COMPARED.1 });
    let (count, mut distance, mut values) = (ports.positions_m().len(), 0.0, 0);
    for port in (0..count).step_by(count.div_ceil(COMPARED.0)) {
        let measured = resampled(ports, port, &offsets_hz);
        let modelled = Spot::on_model(ports.positions_m()[port]).bid(problem, user, &offsets_hz);
        for (a, b) in measured.column_iter().zip(modelled.column_iter()) {
            distance += a.norm_squared() + b.norm_squared() - 2.0 * a.dotc(&b).norm();
        }
        values += measured.len();
    }
    let noise = ports.error_db().map_or(0.0, |db| 10f64.powf(db / 10.0) * ports.mean_power());
    (distance / values as f64 - noise).max(0.0)
}
