//! Getting to know a controller: wait for it to rest, then read its settings until they repeat.

use std::time::Duration;

use super::{ACKNOWLEDGEMENT, Grbl, Phase, Sent};
use crate::Severity;
use crate::driver::protocol::{CRUISE_POLL, IDLE_POLL, Io, Report};
use crate::grbl::codec::{self, Mode, StatusReport};
use crate::grbl::gauge::Gauge;
use crate::grbl::settings::Settings;

/// After this many empty answers, the controller is taken to have no settings to list.
const EMPTY_LISTS: u32 = 8;
/// How long motion that was found under way may go on before it is ended by force.
const BRAKING: Duration = Duration::from_secs(8);

#[derive(Debug)]
pub(super) struct Listing {
    sample: StatusReport,
    previous: Settings,
    current: Settings,
    empty_lists: u32,
    begun: bool,
}

impl Grbl {
    /// Deals with a status report that comes before the settings are known.
    pub(super) fn greet(&mut self, report: StatusReport, io: &mut Io) {
        self.poller.rest(IDLE_POLL);
        if matches!(report.mode, Mode::Jog | Mode::Run) {
            self.poller.rest(CRUISE_POLL);
            self.brake(report.mode, io);
            if io.now >= *self.moving_since.get_or_insert(io.now) + BRAKING {
                self.reset(io);
            }
            return;
        }
        self.moving_since = None;
        match (report.mode, &mut self.phase) {
            (Mode::Hold { resting }, _) => self.on_hold(&report, resting, None, io),
            (Mode::Home | Mode::Dormant, _) if !self.needs_reset && !io.passive => self.reset(io),
            (Mode::Idle | Mode::Alarm, Phase::Hailing) => {
                (self.needs_reset, self.own_hold, self.reset_due) = (false, false, io.now + super::WAKE_UP);
                let (previous, current) = Default::default();
                self.phase =
                    Phase::Listing(Listing { sample: report, previous, current, empty_lists: 0, begun: false });
                self.unwedge(io);
                // Half a line from an earlier host is refused along with this one.
                self.send(Sent::Settings, codec::LIST_SETTINGS, io);
            }
            _ => {}
        }
    }

    pub(super) fn list(&mut self, number: u16, value: f64, io: &mut Io) {
        if let Phase::Listing(listing) = &mut self.phase {
            if !std::mem::replace(&mut listing.begun, true) {
                // Replies keep their order, so questions from before this line are settled.
                self.poller.forget_older(io.now - self.sent_at, CRUISE_POLL);
            }
            listing.current.insert(number, value);
            self.line = Some((Sent::Settings, io.now + ACKNOWLEDGEMENT));
        }
    }

    /// A garbled setting would falsify every position, so a list counts once it has come twice.
    pub(super) fn end_listing(&mut self, io: &mut Io) {
        let Phase::Listing(listing) = &mut self.phase else { return };
        let list = std::mem::take(&mut listing.current);
        listing.begun = false;
        listing.empty_lists = if list.is_empty() { listing.empty_lists + 1 } else { 0 };
        let repeated = list == listing.previous || list == self.settings;
        if !repeated || (list.is_empty() && listing.empty_lists < EMPTY_LISTS) {
            listing.previous = list;
            return self.send(Sent::Settings, codec::LIST_SETTINGS, io);
        }
        self.gauge = Gauge::new(&list, &listing.sample);
        self.settings = list;
        self.usual_switches = None;
        self.witness.expect(None);
        self.poller.hurry();
        self.identify(self.settings.review(&self.spec), io);
    }

    pub(super) fn identify(&mut self, findings: Vec<crate::Finding>, io: &mut Io) {
        let usable = findings.iter().all(|finding| finding.severity != Severity::Fatal);
        self.phase = if usable { Phase::Online } else { Phase::Rejected };
        io.report(0, Report::Identified(self.settings.machine(&self.spec, self.gauge.resolution_mm()), findings));
    }
}
