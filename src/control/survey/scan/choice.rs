//! Which of its points a scan ends on, and what it can say of them. This runs on the solver's thread.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use message::{Placed, PlacedUser, Refusal};
use optimizer::channel::{Paths, Point, Region};
use optimizer::estimate::{Measurement, Placeable, Reads, Sounding, are_power_readings, paths_at};
use optimizer::solver::{Ports, Problem, Settings, SolveOptions, Solver};

use super::Scan;
use crate::control::notes::{Fit, MeasuredModel, ModelNote, ModelNotes, is_near, origin};
use crate::control::planning::assess;
use crate::control::survey::conclusion::{Conclusion, Modelled};

/// A channel that differs by this share of its power from the scan's, −10 dB, may no longer be the best of them.
const CHANGED: f64 = 0.1;
/// Noise alone makes two measurements differ by twice its share, and seldom by twice that.
const NOISE_MARGIN: f64 = 4.0;

pub struct Choice {
    /// Which of its points each user takes.
    pub points: Vec<usize>,
    /// Whether the solver has made it, so that there are powers to report.
    pub is_solved: bool,
    are_powers: bool,
    warnings: Vec<String>,
}

impl Choice {
    /// The solver's, if the rates and the noise are known. Otherwise, and for a user that it cannot serve, the strongest.
    pub fn new(scan: &Scan, solver: &mut Solver, interrupt: &AtomicBool) -> Choice {
        let (setup, users) = (&scan.setup, 0..scan.setup.scene().users.len());
        let by_gain = |a: &(usize, f64), b: &(usize, f64)| a.1.total_cmp(&b.1);
        let strongest = |user| {
            scan.of_user(user)
                .into_iter()
                .map(Measurement::total_gain_db)
                .enumerate()
                .max_by(by_gain)
                .map_or(0, |best| best.0)
        };
        let lacks_phases = |user| are_power_readings(&scan.sounding(scan.of_user(user)), None);
        let are_powers = setup.reads == Reads::GainDb || users.clone().any(lacks_phases);
        let points = users.clone().map(strongest).collect();
        let mut choice = Choice { points, is_solved: false, are_powers, warnings: Vec::new() };
        if !setup.is_rated {
            return choice;
        }
        let with_ports = |problem: Problem, user| problem.with_ports(user, scan.ports(&scan.of_user(user), are_powers));
        let problem = users.clone().fold(scan.over(users.map(|user| scan.bounds_m(user))), with_ports);
        match solver.solve_with(&problem, SolveOptions::new().interrupt(interrupt)) {
            Ok(solution) => {
                for served in &solution.served {
                    let distance_m = |measured: &Measurement| (measured.position_m - served.position_m).norm();
                    let nearest = scan.of_user(served.user).into_iter().map(distance_m).enumerate().min_by(by_gain);
                    choice.points[served.user] = nearest.map_or(0, |nearest| nearest.0);
                }
                choice.is_solved = true;
            }
            Err(error) => choice.warnings.push(no_powers(&Refusal::unsolved(problem.scene(), &error))),
        }
        choice
    }
}

/// A scan's measurements are worth more than its choice, so it does not end in an error for the want of one.
fn no_powers(refusal: &Refusal) -> String {
    format!("no powers are given, since the users cannot be served: {}", refusal.message)
}

fn has_changed(id: &str) -> String {
    format!(
        "{id}: its channel at the chosen point is not what the scan measured there, so the map may be out of date: look \
         for a changed room, a drifting radio, stale buffers or backlash"
    )
}

/// Whether two measurements of one place agree, given the noise. The phase between them is forgiven, on each subcarrier.
fn repeats(earlier: &Measurement, later: &Measurement, noise_db: Option<f64>) -> bool {
    let columns = earlier.h.column_iter().zip(later.h.column_iter());
    let difference: f64 = columns.map(|(a, b)| a.norm_squared() + b.norm_squared() - 2.0 * a.dotc(&b).norm()).sum();
    let noise = noise_db.map_or(0.0, |noise_db| 10f64.powf(noise_db / 10.0));
    difference <= (CHANGED + NOISE_MARGIN * noise) * later.h.norm_squared()
}

impl Scan {
    /// The antennas came from `start_m`, and have been read back at `positions_m`.
    pub fn conclude(&self, start_m: &[Point], positions_m: &[Point], settings: &Settings) -> Conclusion {
        let Some(choice) = &self.choice else { return Conclusion::Placed(Placed::default()) };
        let chosen: Vec<&Measurement> =
            choice.points.iter().enumerate().map(|(user, &at)| self.of_user(user)[at]).collect();
        let newest: Vec<&Measurement> = self.confirmations.last().map_or(chosen.clone(), |all| all.iter().collect());
        let mut warnings = choice.warnings.clone();
        if choice.is_solved {
            let (problem, mut notes) =
                (self.where_they_stand(&newest, positions_m, choice.are_powers), ModelNotes::default());
            for (index, user) in problem.scene().users.iter().enumerate() {
                let holds = repeats(chosen[index], newest[index], user.paths.error_db);
                warnings.extend((!holds).then(|| has_changed(&user.id)));
                let model = MeasuredModel {
                    fit: Fit::Holds,
                    searched_m: user.region_m,
                    at_origin: self.at_origin(index).filter(|_| holds && !choice.are_powers),
                    gain_db: Some(newest[index].total_gain_db()),
                };
                notes.set(&user.id, ModelNote::Measured(model));
            }
            match assess(&problem, start_m, positions_m, &notes, settings) {
                Ok(mut settled) => {
                    settled.warnings.append(&mut warnings);
                    let searched_m = (0..chosen.len()).map(|user| self.bounds_m(user)).collect();
                    let modelled = Modelled {
                        placement: Ok(settled),
                        has_converged: true,
                        problem,
                        notes,
                        searched_m,
                        array_m: Vec::new(),
                        tracking: None,
                    };
                    return Conclusion::Modelled(Box::new(modelled));
                }
                Err(refusal) => warnings.push(no_powers(&refusal)),
            }
        } else if chosen.len() > 1 {
            warnings.push("each antenna is at its own strongest point, so interference is not allowed for".into());
        }
        let user = |((id, measured), position_m): ((String, &Measurement), &Point)| PlacedUser {
            id,
            position_m: (*position_m).into(),
            gain_db: measured.total_gain_db(),
            gain_map: None,
        };
        let users = self.setup.ids().zip(newest).zip(positions_m).map(user).collect();
        Conclusion::Placed(Placed { users, warnings, ..Placed::default() })
    }

    /// Each user with the channel measured where it stands, and held to that place.
    fn where_they_stand(&self, newest: &[&Measurement], positions_m: &[Point], are_powers: bool) -> Problem {
        let mut problem = self.over(positions_m.iter().copied().map(Region::point));
        let mut scene = problem.scene().clone();
        for (index, (user, &position_m)) in scene.users.iter_mut().zip(positions_m).enumerate() {
            let there = |measured: &Measurement| Measurement { position_m, h: measured.h.clone() };
            if are_powers {
                problem = problem.with_ports(index, self.ports(&[&there(newest[index])], true));
            } else {
                let repeats: Vec<Measurement> = self.confirmations.iter().map(|all| there(&all[index])).collect();
                user.paths =
                    Placeable::at_one_place(&self.sounding(&repeats)).map(|own| own.paths).unwrap_or_default().into();
            }
        }
        problem.with_scene(scene)
    }

    /// The channel that the scan measured at the user's origin, if that is one of its points.
    fn at_origin(&self, user: usize) -> Option<Arc<Paths>> {
        let scene = self.setup.scene();
        let origin_m = Region::point(origin(&scene.users[user].region_m));
        let measured =
            self.of_user(user).into_iter().rfind(|at| is_near(&origin_m, at.position_m, scene.wavelength_m))?;
        // They hold at their reference alone, and are evaluated in the user's region, which is where it now stands.
        let reference_m = self.confirmations.last()?[user].position_m;
        Some(Arc::new(Paths { reference_m, ..paths_at(measured, &self.setup.subcarriers_hz, 0.0) }))
    }

    /// The scan's problem, with these regions.
    fn over(&self, regions_m: impl Iterator<Item = Region>) -> Problem {
        let mut scene = self.setup.scene().clone();
        scene.users.iter_mut().zip(regions_m).for_each(|(user, region_m)| user.region_m = region_m);
        Problem::clone(&self.setup.problem).with_scene(scene)
    }

    /// The box around a user's points as they were read back, which may be a part of a motor step outside its region.
    fn bounds_m(&self, user: usize) -> Region {
        let around = |a: Region, b: Region| Region { min: a.min.inf(&b.min), max: a.max.sup(&b.max) };
        let points = self.of_user(user).into_iter().map(|measured| Region::point(measured.position_m));
        points.reduce(around).unwrap_or(self.setup.scene().users[user].region_m)
    }

    fn ports(&self, measurements: &[&Measurement], are_powers: bool) -> Arc<Ports> {
        let positions_m = measurements.iter().map(|measured| measured.position_m).collect();
        let (channels, subcarriers_hz) =
            (measurements.iter().map(|measured| &measured.h), self.setup.subcarriers_hz.clone());
        Arc::new(match are_powers {
            true => Ports::of_gains(positions_m, channels.map(|h| h.map(|gain| gain.norm())).collect(), subcarriers_hz),
            false => Ports::new(positions_m, channels.cloned().collect(), subcarriers_hz),
        })
    }

    fn sounding<'a>(&self, measurements: impl IntoIterator<Item = &'a Measurement>) -> Sounding {
        Sounding {
            wavelength_m: self.setup.scene().wavelength_m,
            subcarriers_hz: self.setup.subcarriers_hz.clone(),
            measurements: measurements.into_iter().cloned().collect(),
            region_m: None,
        }
    }
}
