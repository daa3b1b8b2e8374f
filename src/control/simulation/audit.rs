//! Holds what the daemon says against the carriages and the channel. Each rig's own referee judges
//! the bytes on its line.

use std::collections::BTreeMap;
use std::time::Duration;

use firmware_protocol::Command;
use firmware_protocol::sim::Rig;
use nalgebra::DVector;
use num_complex::Complex64;
use optimizer::channel::{Point, Scene, watts_from_dbm};
use optimizer::scenario::Scenario;

use crate::control::Event;
use crate::message::{Body, Placement, Reply, Request};

pub type Verdict<T> = Result<T, String>;

/// The coarsest reading here is of a position and an offset, each in inches to four decimals.
const TOLERANCE_MM: f64 = 0.0052;
/// The longest that a request may wait, faults or no faults.
const PATIENCE: Duration = Duration::from_secs(600);
/// By then even bytes that were sent on a slow link before a stop have arrived.
const STOP_TAKES: Duration = Duration::from_millis(1500);

pub struct Audit {
    slides: usize,
    last_seq: u64,
    /// When each unanswered request was made.
    pub pending: BTreeMap<u64, Duration>,
    pub last_answer: Option<Reply>,
    /// When the latched stop came, and once it has taken hold, how often each slide has set off.
    stop: Option<(Duration, Option<Vec<u64>>)>,
}

fn departures(rigs: &[Rig]) -> Vec<u64> {
    rigs.iter().map(|rig| rig.truth(0)).map(|truth| truth.moves + truth.homings).collect()
}

impl Audit {
    pub fn new(slides: usize) -> Self {
        Audit { slides, last_seq: 0, pending: BTreeMap::new(), last_answer: None, stop: None }
    }

    pub fn restarted(&mut self) {
        self.pending.clear();
        self.stop = None;
    }

    pub fn asked(&mut self, now: Duration, request: &Request) -> u64 {
        match request {
            Request::Stop => drop(self.stop.get_or_insert((now, None))),
            Request::Resume => self.stop = None,
            _ => {}
        }
        self.last_seq += 1;
        self.pending.insert(self.last_seq, now);
        self.last_seq
    }

    pub fn commanded(&self, command: Command) -> Verdict<()> {
        match command {
            Command::MoveTo(_) | Command::Home if self.stop.is_some() => Err(format!("{command:?} after a stop")),
            Command::MoveTo(mm) if !mm.iter().all(|mm| mm.abs() <= 10.0 + 1e-9) => {
                Err(format!("{mm:?} is out of travel"))
            }
            _ => Ok(()),
        }
    }

    pub fn answered(&mut self, reply: Reply, rigs: &[Rig]) -> Verdict<()> {
        if !reply.seq.is_some_and(|seq| self.pending.contains_key(&seq)) {
            return Err(format!("a reply after the final one: {reply:?}"));
        }
        if let Body::Moved { user, position_m, .. } = &reply.body {
            self.stands_at(user, *position_m, rigs)?;
        }
        if reply.is_final() {
            self.pending.retain(|seq, _| Some(*seq) != reply.seq);
            self.last_answer = Some(reply);
        }
        Ok(())
    }

    /// Every `settled` is told, whether or not it is also a reply.
    pub fn told(&self, event: &Event, rigs: &[Rig]) -> Verdict<()> {
        let Event::Settled { update, placement, .. } = event else { return Ok(()) };
        placement.users.iter().try_for_each(|user| self.stands_at(&user.id, user.position_m, rigs))?;
        if placement.users.len() + placement.unserved.len() != update.scene.users.len() {
            return Err(format!("not every user is listed once: {placement:?}"));
        }
        check_rates(&update.scene, placement)
    }

    fn stands_at(&self, user: &str, position_m: [f64; 3], rigs: &[Rig]) -> Verdict<()> {
        let rig = &rigs[(0..self.slides).find(|slide| Scenario::user_id(*slide) == user).ok_or("an unknown user")?];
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
        if let Some((seq, _)) = self.pending.iter().find(|(_, asked)| now - **asked > PATIENCE) {
            return Err(format!("request {seq} has no final reply"));
        }
        if let Some((_, before)) = self.stop.as_mut().filter(|(stopped, _)| now - *stopped >= STOP_TAKES)
            && *before.get_or_insert_with(|| departures(rigs)) != departures(rigs)
        {
            return Err(format!("by {now:?} a slide has set off after a stop"));
        }
        Ok(())
    }
}

/// From the reported positions, powers and combiners alone.
fn check_rates(scene: &Scene, placement: &Placement) -> Verdict<()> {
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
        if !((rate - served.rate_bps_hz).abs() < 1e-6 && rate > user_of(&served.id)?.rate_bps_hz - 1e-4) {
            return Err(format!("{} is reported at {} bps/Hz, but gets {rate}", served.id, served.rate_bps_hz));
        }
    }
    Ok(())
}
