//! Choosing one measured place for each of the base station's antennas.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::super::choice::{Eligible, without_error};
use super::super::evidence::Evidence;
use super::super::placement::{Measured, Placement};
use super::super::proposal::Search;
use crate::channel::{Paths, Point, Region, User};
use crate::estimate::Measurement;

/// Rounds in which each antenna tries its other places. Few changes are left after these.
const SWEEPS: usize = 3;
/// Placements that are judged in one search, times their antennas and users: a few tenths of a second.
const WORK: usize = 50_000;

pub struct VisitedRows<'a> {
    search: &'a Search<'a>,
    evidence: Vec<Evidence>,
    /// For each antenna, its places from the newest back, each with the best guess of the channel there.
    places: Vec<Vec<(Point, Arc<Paths>)>>,
    /// Whether rows from different steps may be put together. Their phases are trusted only to choose by, so such a
    /// placement must then be measured whole.
    may_mix: bool,
}

impl<'a> VisitedRows<'a> {
    pub fn new(search: &'a Search<'a>, evidence: &[Evidence], eligible: Eligible, may_mix: bool) -> Self {
        let places = |antenna: &Evidence| {
            let (all, first) = (antenna.all(), if eligible == Eligible::Current { antenna.first_current() } else { 0 });
            let is_newest = |&index: &usize| index >= first && antenna.newest_at(all[index].position_m) == Some(index);
            let mut indices: Vec<usize> = antenna.used().rev().filter(is_newest).collect();
            indices.extend(indices.is_empty().then(|| all.len() - 1));
            let place = |measured: &Measurement| {
                let h = antenna.trusted().map_or_else(|| measured.h.clone(), |model| model.denoise(measured).h);
                (measured.position_m, Arc::new(without_error(antenna.paths_of(&Measurement { h, ..*measured }))))
            };
            indices.into_iter().map(|index| place(&all[index])).collect()
        };
        VisitedRows { search, evidence: evidence.to_vec(), places: evidence.iter().map(places).collect(), may_mix }
    }

    fn affordable(&self) -> usize {
        let is_interrupted = self.search.interrupt.load(Ordering::Relaxed);
        if is_interrupted { 0 } else { WORK / (self.places.len() * self.evidence[0].all()[0].h.len().min(WORK / 100)) }
    }

    /// Which of its places each antenna has at `positions_m`.
    fn picks(&self, positions_m: &[Point]) -> Option<Vec<usize>> {
        let pick = |((antenna, places), &at_m): ((&Evidence, &Vec<(Point, _)>), &Point)| {
            places.iter().position(|(place_m, _)| antenna.is_same_place(*place_m, at_m))
        };
        self.evidence.iter().zip(&self.places).zip(positions_m).map(pick).collect()
    }

    fn judged(&self, picks: &[usize]) -> Placement {
        let mut scene = self.search.scene().clone();
        for ((antenna, places), &pick) in scene.users.iter_mut().zip(&self.places).zip(picks) {
            let (at_m, paths) = places[pick].clone();
            *antenna = User { paths, region_m: Region::point(at_m), ..antenna.clone() };
        }
        let positions_m: Vec<Point> = scene.users.iter().map(|antenna| antenna.region_m.min).collect();
        Placement { score: self.search.score_in(scene, &positions_m), positions_m }
    }
}

impl Measured for VisitedRows<'_> {
    fn at(&self, positions_m: &[Point]) -> Option<Placement> {
        Some(self.judged(&self.picks(positions_m)?))
    }

    fn best_step(&self, steps: Range<usize>) -> Placement {
        let as_it_stood =
            |step: usize| self.at(&self.evidence.iter().map(|own| own.fresh()[step].position_m).collect::<Vec<_>>());
        let affordable = steps.rev().filter_map(as_it_stood).take(self.affordable() + 1);
        affordable.reduce(Placement::better).unwrap_or_else(|| self.judged(&vec![0; self.places.len()]))
    }

    fn improved(&self, mut best: Placement) -> Placement {
        let Some(mut picks) = self.picks(&best.positions_m).filter(|_| self.may_mix) else { return best };
        for _ in 0..SWEEPS {
            let before = picks.clone();
            for (antenna, places) in self.places.iter().enumerate() {
                for pick in 0..places.len().min(self.affordable() / (SWEEPS * picks.len())) {
                    let kept = std::mem::replace(&mut picks[antenna], pick);
                    match self.judged(&picks) {
                        trial if trial.score.beats(&best.score, 0.0) => best = trial,
                        _ => picks[antenna] = kept,
                    }
                }
            }
            if picks == before {
                break;
            }
        }
        best
    }
}
