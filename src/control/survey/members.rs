//! The antennas that take part in a survey: those that it moves and measures, and those that it keeps where they stand.

use message::{Code, Refusal, UnservedUser};
use optimizer::channel::{Point, Region};
use optimizer::solver::{Admission, Problem};

use crate::control::mount::{Mount, mounts};
use crate::control::notes::ModelNotes;
use crate::control::planning::all_or_nothing;
use crate::control::slide::Mobility;
use crate::control::testbed::Testbed;

#[derive(Default)]
pub struct Members {
    pub surveyed: Vec<Member>,
    pub kept: Vec<Member>,
    /// Every antenna of the base station, if any may move.
    pub array: Vec<Member>,
    /// Whether it is the array that moves, which it does if the users are all fixed. Otherwise it stands still.
    pub moves_array: bool,
    /// Users of either kind: those with no position, or with no known channel where they stand.
    pub left_out: Vec<UnservedUser>,
}

pub struct Member {
    /// Its place among the antennas of the cell's problem.
    pub index: usize,
    pub mount: Mount,
    /// False if it is kept, fixed, held or stuck, and so stays where it stands.
    pub is_free: bool,
    pub start_m: Point,
}

impl Member {
    /// What it can reach in this survey.
    pub fn reach_m(&self) -> Region {
        if self.is_free { self.mount.region_m } else { Region::point(self.start_m) }
    }
}

/// Whether a survey of the first `surveyed` users moves the base station's antennas.
pub fn moves_array(cell: &Problem, surveyed: usize) -> bool {
    let users = &cell.scene().users;
    cell.moving_array().is_some()
        && users.len() == surveyed
        && users.iter().all(|user| user.region_m.min == user.region_m.max)
}

/// Whether every slide has come to rest, so that it is known who can take part.
pub fn can_start<C: Clone + PartialEq>(cell: &Problem, testbed: &Testbed<C>) -> bool {
    let is_awaited = |slide: usize| {
        let view = &testbed.slides[slide];
        testbed.is_waiting_for_startup(slide) || (view.position_m().is_some() && view.is_busy())
    };
    testbed.is_still() && !mounts(cell, &testbed.config).iter().filter_map(|mount| mount.slide).any(is_awaited)
}

impl Members {
    /// The first `surveyed` users of `cell` are to be measured, and the others kept.
    pub fn gather<C: Clone + PartialEq>(
        cell: &Problem,
        surveyed: usize,
        notes: &ModelNotes,
        admission: Admission,
        testbed: &Testbed<C>,
    ) -> Result<Members, Refusal> {
        let (mut members, scene) =
            (Members { moves_array: moves_array(cell, surveyed), ..Members::default() }, cell.scene());
        for (index, mount) in mounts(cell, &testbed.config).into_iter().enumerate() {
            let kept = scene.users.get(index).filter(|_| index >= surveyed);
            let start_m = mount.standing_m(testbed).ok_or_else(|| mount.why_lost(testbed)).and_then(|start_m| {
                kept.and_then(|user| notes.why_unknown_at(user, start_m, scene.wavelength_m)).map_or(Ok(start_m), Err)
            });
            match (start_m, mount.antenna) {
                (Ok(start_m), antenna) => {
                    let may_move =
                        if antenna.is_some() { members.moves_array } else { kept.is_none() && !members.moves_array };
                    let is_free = may_move && mount.mobility(testbed) == Mobility::Free;
                    let of_user = if kept.is_some() { &mut members.kept } else { &mut members.surveyed };
                    let group = if antenna.is_some() { &mut members.array } else { of_user };
                    group.push(Member { index, mount, is_free, start_m });
                }
                (Err(reason), None) => members.left_out.push(UnservedUser { id: mount.name, reason }),
                (Err(reason), Some(_)) => {
                    let message = format!("a survey needs every antenna of the array. As for {}, {reason}", mount.name);
                    return Err(Refusal::new(Code::SlideFault, message));
                }
            }
        }
        let refusal = match members.left_out.first() {
            Some(first) if admission == Admission::AllOrNothing => all_or_nothing(first),
            Some(UnservedUser { id, reason }) if members.surveyed.is_empty() => {
                Refusal::new(Code::SlideFault, format!("no user can be surveyed. As for {id}, {reason}"))
            }
            _ => return Ok(members),
        };
        Err(Refusal { unserved: members.left_out, ..refusal })
    }

    /// A scan promises its points, so it cannot measure a slide where it stands, or do without one, as a survey does.
    pub fn check_all_free<C>(&self, testbed: &Testbed<C>) -> Result<(), Refusal> {
        let lost = self.left_out.iter().map(|user| (&user.id, user.reason.clone()));
        let pinned = self.surveyed.iter().filter(|member| !member.is_free).filter_map(|member| {
            let view = member.mount.view(testbed)?;
            let reason = if view.held { "a move holds it: run `movant resume`".into() } else { view.condition() };
            Some((&member.mount.name, reason))
        });
        match lost.chain(pinned).next() {
            Some((id, reason)) => Err(Refusal::new(Code::SlideFault, format!("{id} cannot be scanned, as {reason}"))),
            None => Ok(()),
        }
    }

    /// In the order of the cell's problem.
    pub fn all(&self) -> impl Iterator<Item = &Member> {
        self.surveyed.iter().chain(&self.kept).chain(&self.array)
    }

    /// Those for which each step has a position, about the slide's own origin.
    pub fn moved(&self) -> &[Member] {
        if self.moves_array { &self.array } else { &self.surveyed }
    }

    /// The positions of the surveyed users and then of the array, if all have been read back at rest.
    pub fn standing_m<C>(&self, testbed: &Testbed<C>) -> Option<Vec<Point>> {
        self.surveyed.iter().chain(&self.array).map(|member| member.mount.standing_m(testbed)).collect()
    }

    /// Of those that are moved, from what `standing_m` gives.
    pub fn offsets_m(&self, standing_m: &[Point]) -> Vec<Point> {
        let own_m = if self.moves_array { &standing_m[self.surveyed.len()..] } else { standing_m };
        self.moved().iter().zip(own_m).map(|(member, at_m)| at_m - member.mount.origin_m).collect()
    }

    /// Finds a slide that keeps the survey from going on.
    pub fn check<C>(&self, testbed: &Testbed<C>) -> Result<(), Refusal> {
        for (member, slide) in self.all().filter_map(|member| Some((member, member.mount.view(testbed)?))) {
            if slide.position_m().is_none() || (member.is_free && !slide.status.state.is_usable()) {
                let message = format!("{} cannot go on, as {}", slide.user, slide.condition());
                return Err(Refusal::new(Code::SlideFault, message));
            }
        }
        // A kept user is not measured, so nothing else would show that its channel is no longer the one assumed.
        let mut standing = self.kept.iter().chain(self.array.iter().filter(|_| !self.moves_array));
        match standing.find(|member| member.mount.position_m(testbed) != Some(member.start_m)) {
            Some(Member { mount, .. }) => {
                Err(Refusal::new(Code::SlideFault, format!("{} was moved while it had to stand still", mount.name)))
            }
            None => Ok(()),
        }
    }
}
