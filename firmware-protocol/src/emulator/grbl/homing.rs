//! The homing cycle: Z first, then X and Y together.

use std::array::from_fn;
use std::time::Duration;

use super::motion::PlannedMove;
use super::{Firmware, Mode, Wait};
use crate::grbl::Dialect;
use crate::spec::AXIS_NAMES;

impl Firmware {
    pub(super) fn start_homing(&mut self, now: Duration) {
        let (board, (mut counted, carriage)) = (&self.board, self.motion.at(now));
        // An axis counts from zero while it searches.
        counted[2] *= i64::from(!board.homes(2));
        self.motion.set_counters(counted);
        let (lengths, pull_off) = (board.to_steps(board.per_axis(130)), board.to_steps([board.get(27); 3]));
        let (seek, creep) = (board.get(25) / 60.0, board.get(24) / 60.0);
        let mut failure = None;
        for axes in [&[2][..], &[0, 1]] {
            let (mut touching, mut clear) = (counted, counted);
            for &i in axes.iter().filter(|&&axis| board.homes(axis)) {
                let (direction, switch) =
                    if board.bit(23, i) { (-1, board.switches[i].0) } else { (1, board.switches[i].1) };
                let (gap, search) = (((switch - carriage[i]) * direction).max(0), lengths[i] * 3 / 2);
                if gap > search || self.motion.stalled[i] || self.faults.broken_switch {
                    failure = Some(9);
                    touching[i] += direction * search;
                } else {
                    failure = failure.or((self.faults.pressed >> i & 1 == 1).then_some(8));
                    touching[i] += switch - carriage[i];
                    clear[i] = touching[i] - direction * pull_off[i];
                }
            }
            let passes = [(touching, seek), (clear, seek), (touching, creep), (clear, seek)];
            let blocks = passes.into_iter().map(|(target, speed_mm_s)| PlannedMove { target, speed_mm_s });
            self.motion.queue.extend(blocks.take(if failure.is_some() { 1 } else { 4 }));
            if failure.is_some() {
                break;
            }
            counted = clear;
        }
        (self.mode, self.wait) = (Mode::Home, Wait::Homing(failure));
        self.truth.homings += 1;
    }

    pub(super) fn end_homing(&mut self, now: Duration, failure: Option<u16>) {
        if let Some(code) = failure {
            return self.alarm(now, code);
        }
        let counted = self.board.to_mm(self.motion.at(now).0);
        let home = from_fn(|i| if self.board.homes(i) { self.board.home(i) } else { counted[i] });
        if self.board.dialect == Dialect::FluidNc {
            let homed: String = (0..3).filter(|&axis| self.board.homes(axis)).map(|axis| AXIS_NAMES[axis]).collect();
            self.say(&format!("[MSG:Homed:{homed}]"));
        }
        self.critical = false;
        self.motion.set_counters(self.board.to_steps(home));
        self.parser_position = home;
        if std::mem::take(&mut self.status_owed) {
            self.say_status(now);
        }
        (self.mode, self.wait) = (Mode::Idle, Wait::Nothing);
        self.run_startup_line(now);
        self.say("ok");
    }
}
