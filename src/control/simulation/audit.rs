//! Holds what the daemon says against the carriages and the channel. Each rig's own referee judges
//! the bytes on its line.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use firmware_protocol::Command;
use firmware_protocol::sim::Rig;
use message::{Body, Placement, Reply, Request};
use nalgebra::DVector;
use num_complex::Complex64;
use optimizer::channel::{Point, Scene, watts_from_dbm};
use optimizer::estimate::Measurement;
use optimizer::solver::{Admission, Problem};

use super::radio::ExactRadio;
use super::restraint::{Restraints, Verdict};
use crate::config::Config;
use crate::control::{Event, MeasuredStep, wants_motion};

/// The coarsest reading here is of a position and an offset, each in inches to four decimals.
const TOLERANCE_MM: f64 = 0.0052;
/// Over that distance on each of three axes, a path's phase turns by up to this much.
const CHANNEL_TOLERANCE: f64 = 0.006;
const MEASURED_RATE_TOLERANCE: f64 = 0.05;
/// The longest that a request may wait, faults or no faults.
const PATIENCE: Duration = Duration::from_secs(600);

pub struct ScheduleAudit {
    config: Arc<Config>,
    last_seq: u64,
    /// The requests that are yet to be answered.
    pub pending: BTreeMap<u64, Pending>,
    pub last_answer: Option<Reply>,
    pub restraints: Restraints,
    pub radio: ExactRadio,
    last_planned: Option<Arc<Problem>>,
    has_kept_answer: bool,
}

pub struct Pending {
    since: Duration,
    wants_motion: bool,
    lifts_stop: bool,
}

impl ScheduleAudit {
    pub fn new(config: Arc<Config>, radio: ExactRadio) -> Self {
        let restraints = Restraints::new(config.slides.len());
        ScheduleAudit {
            config,
            last_seq: 0,
            pending: BTreeMap::new(),
            last_answer: None,
            restraints,
            radio,
            last_planned: None,
            has_kept_answer: false,
        }
    }

    pub fn restarted(&mut self, now: Duration, starts_stopped: bool) -> Verdict<()> {
        self.pending.clear();
        self.restraints.restarted(now, starts_stopped)
    }

    /// `is_stopped` is what `status` would say.
    pub fn asked(&mut self, now: Duration, request: &Request, is_stopped: bool) -> u64 {
        self.last_seq += 1;
        match request {
            Request::Stop => self.restraints.stop_asked(now, self.last_seq),
            Request::Resume => self.restraints.resume_asked(now),
            _ => {}
        }
        let lifts_stop = is_stopped && *request == Request::Resume;
        self.pending.insert(self.last_seq, Pending { since: now, wants_motion: wants_motion(request), lifts_stop });
        self.last_seq
    }

    pub fn commanded(&mut self, slide: usize, id: u64, command: Command) -> Verdict<()> {
        if matches!(command, Command::MoveTo(mm) if !mm.iter().all(|mm| mm.abs() <= 10.0 + 1e-9)) {
            return Err(format!("{command:?} is out of travel"));
        }
        self.restraints.commanded(slide, id, command, self.pending.values().any(|request| request.wants_motion))
    }

    pub fn answered(&mut self, reply: Reply, rigs: &[Rig]) -> Verdict<()> {
        let Some((&seq, request)) = reply.seq.and_then(|seq| self.pending.get_key_value(&seq)) else {
            return Err(format!("a reply after the final one: {reply:?}"));
        };
        match &reply.body {
            Body::Moved { user, position_m, .. } => self.stands_at(user, *position_m, rigs)?,
            Body::Measure { users, .. } => {
                users.iter().try_for_each(|user| self.stands_at(&user.id, user.position_m, rigs))?;
                let mut slides = users.iter().filter_map(|user| self.config.slide_of(&user.id));
                if let Some(slide) = slides.find(|slide| rigs[*slide].truth(0).moving) {
                    return Err(format!("a measurement is asked for while slide {slide} moves"));
                }
            }
            Body::Stopped { warning: None } => self.restraints.stop_acknowledged(seq),
            Body::Resumed { warning: None } if request.lifts_stop => self.restraints.resume_stored(),
            _ => {}
        }
        if reply.is_final() {
            self.pending.retain(|seq, _| Some(*seq) != reply.seq);
            self.last_answer = Some(reply);
        }
        Ok(())
    }

    /// An answer to a `measure` has no reply unless it is refused, and must else have been kept.
    pub fn answer_sent(&mut self, seq: u64) -> Verdict<()> {
        match (self.pending.remove(&seq), std::mem::take(&mut self.has_kept_answer)) {
            (Some(_), false) => Err(format!("the measurement {seq} is neither refused nor kept")),
            _ => Ok(()),
        }
    }

    pub fn told(&mut self, event: &Event, rigs: &[Rig]) -> Verdict<()> {
        match event {
            Event::Measured(measured) => return self.check_measured(measured),
            Event::Planned { update, .. } => self.last_planned = Some(update.problem.clone()),
            // Every `settled` is told, whether or not it is also a reply.
            Event::Settled { update, placement, .. } => return self.check_settled(&update.problem, placement, rigs),
            _ => {}
        }
        Ok(())
    }

    /// Each measurement must have been made where it is said to have been.
    fn check_measured(&mut self, measured: &MeasuredStep) -> Verdict<()> {
        self.has_kept_answer = measured.step.is_some();
        for (user, Measurement { position_m, h }) in &measured.measurements {
            let id = &measured.keys.users[*user].id;
            let slide = self.config.slide_of(id).ok_or("an unknown user")?;
            let (truth, gains) =
                (self.radio.channel(slide, *position_m), &self.radio.truth.users[slide].paths.response);
            let strongest = gains.gains().iter().map(|gain| gain.norm()).sum::<f64>();
            if (h.column(0) - truth).camax() > CHANNEL_TOLERANCE * strongest {
                return Err(format!("the measurement of {id} was not made at {position_m:?}"));
            }
        }
        Ok(())
    }

    fn check_settled(&self, problem: &Arc<Problem>, placement: &Placement, rigs: &[Rig]) -> Verdict<()> {
        let scene = problem.scene();
        placement.users.iter().try_for_each(|user| self.stands_at(&user.id, user.position_m, rigs))?;
        let listed = placement.users.iter().map(|user| &user.id).chain(placement.unserved.iter().map(|user| &user.id));
        let listed: Vec<_> = listed.collect();
        let times_listed = |id: &String| listed.iter().filter(|listed| **listed == id).count();
        if !scene.users.iter().map(|user| &user.id).chain(listed.iter().copied()).all(|id| times_listed(id) == 1) {
            return Err(format!("not every user is listed once: {placement:?}"));
        }
        if self.config.solver.admission == Admission::AllOrNothing && !placement.unserved.is_empty() {
            return Err(format!("some are served and some are not: {placement:?}"));
        }
        // A survey has no plan, and its rates come from what was measured, so they must hold on the true channel.
        if self.last_planned.as_ref().is_some_and(|planned| Arc::ptr_eq(planned, problem)) {
            check_rates(scene, placement, 1e-6)
        } else {
            check_rates(&self.radio.truth, placement, MEASURED_RATE_TOLERANCE)
        }
    }

    fn stands_at(&self, user: &str, position_m: [f64; 3], rigs: &[Rig]) -> Verdict<()> {
        let rig = &rigs[self.config.slide_of(user).ok_or("an unknown user")?];
        let true_mm = rig.true_position_mm(0);
        if (Point::from(position_m) * 1e3 - Point::from(true_mm)).amax() > TOLERANCE_MM {
            return Err(format!(
                "at {:?} {user} is reported at {position_m:?} m, but is really at {true_mm:?} mm",
                rig.now()
            ));
        }
        Ok(())
    }

    pub fn check(&mut self, now: Duration, rigs: &[Rig]) -> Verdict<()> {
        if let Some((slide, violation)) =
            rigs.iter().enumerate().find_map(|(slide, rig)| Some((slide, rig.violations().first()?)))
        {
            return Err(format!("slide {slide}: {violation:?}"));
        }
        if let Some((seq, _)) = self.pending.iter().find(|(_, request)| now - request.since > PATIENCE) {
            return Err(format!("request {seq} has no final reply"));
        }
        self.restraints.check(now, rigs)
    }
}

/// From the reported positions, powers and combiners alone.
fn check_rates(scene: &Scene, placement: &Placement, tolerance: f64) -> Verdict<()> {
    let user_of = |id: &str| scene.users.iter().find(|user| user.id == id).ok_or("a user with no FRI");
    for served in &placement.users {
        let combiner = DVector::from_iterator(
            served.combiner.len(),
            served.combiner.iter().map(|&[re, im]| Complex64::new(re, im)),
        );
        let (mut signal, mut rest) = (0.0, scene.noise_w * combiner.norm_squared());
        for sender in &placement.users {
            let channel = scene.channel(&user_of(&sender.id)?.paths, sender.position_m.into());
            *(if sender.id == served.id { &mut signal } else { &mut rest }) +=
                watts_from_dbm(sender.power_dbm) * combiner.dotc(&channel).norm_sqr();
        }
        let rate = (1.0 + signal / rest).log2();
        if !((rate - served.rate_bps_hz).abs() < tolerance
            && served.rate_bps_hz > user_of(&served.id)?.rate_bps_hz - 1e-4)
        {
            return Err(format!("{} is reported at {} bps/Hz, but gets {rate}", served.id, served.rate_bps_hz));
        }
    }
    Ok(())
}
