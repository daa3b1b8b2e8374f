//! The slides that take part in a survey: those that it moves and measures, and those that it keeps where they stand.

use message::{Code, Refusal, UnservedUser};
use optimizer::channel::{Point, Region, Scene, User};
use optimizer::solver::Admission;

use crate::control::notes::ModelNotes;
use crate::control::planning::all_or_nothing;
use crate::control::slide::Mobility;
use crate::control::testbed::Testbed;

#[derive(Default)]
pub struct Members {
    pub surveyed: Vec<Member>,
    pub kept: Vec<Member>,
    /// Of either kind: those with no position, or with no known channel where they stand.
    pub left_out: Vec<UnservedUser>,
}

pub struct Member {
    pub slide: usize,
    /// With the region that its slide can reach in this survey.
    pub user: User,
    /// False if it is kept, held or stuck, and so stays where it stands.
    pub is_free: bool,
    pub start_m: Point,
}

/// Whether every slide has come to rest, so that it is known who can take part.
pub fn can_start<C: Clone + PartialEq>(surveyed: &[User], kept: &[User], testbed: &Testbed<C>) -> bool {
    let mut slides = surveyed.iter().chain(kept).filter_map(|user| testbed.config.slide_of(&user.id));
    let is_awaited = |slide: usize| {
        let view = &testbed.slides[slide];
        testbed.is_waiting_for_startup(slide) || (view.position_m().is_some() && view.is_busy())
    };
    testbed.is_still() && !slides.any(is_awaited)
}

impl Members {
    /// `scene` has the users to survey.
    pub fn gather<C: Clone + PartialEq>(
        scene: &Scene,
        kept: &[User],
        notes: &ModelNotes,
        admission: Admission,
        testbed: &Testbed<C>,
    ) -> Result<Members, Refusal> {
        let mut members = Members::default();
        for (user, is_kept) in scene.users.iter().map(|user| (user, false)).chain(kept.iter().map(|user| (user, true)))
        {
            let slide = testbed.slide_of("id", &user.id)?;
            let view = &testbed.slides[slide];
            let Some(start_m) = view.standing_m() else {
                members.left_out.push(UnservedUser { id: user.id.clone(), reason: view.why_lost() });
                continue;
            };
            if let Some(reason) = notes.why_unknown_at(user, start_m, scene.wavelength_m).filter(|_| is_kept) {
                members.left_out.push(UnservedUser { id: user.id.clone(), reason });
                continue;
            }
            let is_free = !is_kept && view.mobility() == Mobility::Free;
            let user = User { region_m: if is_free { user.region_m } else { Region::point(start_m) }, ..user.clone() };
            let group = if is_kept { &mut members.kept } else { &mut members.surveyed };
            group.push(Member { slide, user, is_free, start_m });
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

    /// Each surveyed user's position, if all have been read back at rest.
    pub fn standing_m<C>(&self, testbed: &Testbed<C>) -> Option<Vec<Point>> {
        self.surveyed.iter().map(|member| testbed.slides[member.slide].standing_m()).collect()
    }

    /// Finds a slide that keeps the survey from going on.
    pub fn check<C>(&self, testbed: &Testbed<C>) -> Result<(), Refusal> {
        for member in self.surveyed.iter().chain(&self.kept) {
            let slide = &testbed.slides[member.slide];
            if slide.position_m().is_none() || (member.is_free && !slide.status.state.is_usable()) {
                let message = format!("{} cannot go on, as {}", slide.user, slide.condition());
                return Err(Refusal::new(Code::SlideFault, message));
            }
        }
        // A kept user is not measured, so nothing else would show that its channel is no longer the one assumed.
        let has_moved = |member: &&Member| testbed.slides[member.slide].position_m() != Some(member.start_m);
        match self.kept.iter().find(has_moved) {
            Some(Member { user, .. }) => {
                Err(Refusal::new(Code::SlideFault, format!("{} was moved while it had to stand still", user.id)))
            }
            None => Ok(()),
        }
    }
}
