//! Each fault gets its named state, and ends as the manual says. Every test also runs under the
//! rig's referee. A link names a public report of the trouble that a test guards against.

use std::time::Duration;

use firmware_protocol::emulator::{Dialect, Fault, Incident, Quirks, Setup};
use firmware_protocol::sim::{Rig, Violation};
use firmware_protocol::{
    Command, Homing, Identity, Port, Requirements, Severity, Spec, State, Status, ZaberAxis, ZaberSlide,
};
use trial::{Testbench, Trial};

const DIALECTS: [Dialect; 3] = [Dialect::Grbl, Dialect::GrblHal, Dialect::FluidNc];
const FAR: [f64; 3] = [8.0, -6.0, 4.0];
const BACK: [f64; 3] = [-5.0, 5.0, -5.0];
const RESET: Fault = Fault::Reset { banner: true, boot: Duration::from_millis(25) };
const QUIET_RESET: Fault = Fault::Reset { banner: false, boot: Duration::from_millis(25) };

#[path = "faults/generic.rs"]
mod generic;
#[path = "faults/grbl.rs"]
mod grbl;
#[path = "faults/inputs.rs"]
mod inputs;
#[path = "faults/machines.rs"]
mod machines;
#[path = "faults/settings.rs"]
mod settings;
#[path = "faults/trial.rs"]
mod trial;
#[path = "faults/zaber.rs"]
mod zaber;

fn grbl_spec(homing: Homing) -> Spec {
    Spec { homing, origin_mm: [if homing == Homing::None { 0.0 } else { -15.0 }; 3], ..Spec::default() }
}

fn zaber_slide(devices: [u8; 3]) -> ZaberSlide {
    let axes = devices.map(|device| Some(ZaberAxis { device, axis: 1, microstep_um: 0.5 }));
    ZaberSlide { spec: Spec { origin_mm: [12.0; 3], ..Spec::default() }, axes }
}

#[test]
fn a_move_starts_at_once_and_its_end_is_known_within_15_ms() {
    for mut trial in Trial::all() {
        let asked = trial.rig.now();
        trial.reach(FAR);
        let truth = trial.rig.truth(0);
        assert_eq!(truth.move_received, Some(asked));
        assert!(trial.rig.now() - truth.came_to_rest.unwrap() <= Duration::from_millis(15));
    }
}

#[test]
fn a_new_target_cuts_the_old_move_short() {
    for mut trial in Trial::all() {
        trial.set_off();
        trial.send(Command::MoveTo(BACK));
        while trial.status().finished < trial.id {
            trial.wait_ms(2);
            assert!(trial.rig.true_position_mm(0)[0] < 3.0);
        }
        assert_eq!(trial.status().position_mm, Some(BACK));
    }
}

#[test]
fn a_stop_is_sent_at_once_and_latches() {
    for mut trial in Trial::all() {
        trial.set_off();
        trial.send(Command::Stop);
        assert_eq!(trial.rig.truth(0).stop_received, Some(trial.rig.now()));
        let stopped = trial.finish();
        assert!(stopped.state == State::Ready && stopped.position_mm.unwrap()[0] < 3.0);
        trial.send(Command::MoveTo(BACK));
        assert_eq!(trial.finish().position_mm, stopped.position_mm);
        trial.send(Command::Resume);
        trial.reach(BACK);
    }
}

#[test]
fn a_stop_ends_homing_and_holds_it_off() {
    for mut trial in Trial::all() {
        trial.send(Command::Home);
        trial.wait_ms(30);
        trial.send(Command::Stop);
        assert_eq!(trial.rig.truth(0).stop_received, Some(trial.rig.now()));
        trial.wait_ms(150);
        let before = trial.rig.truth(0);
        trial.wait_ms(10_000);
        assert_eq!((trial.status().state, trial.rig.truth(0).position_mm), (State::Unhomed, before.position_mm));
        trial.send(Command::Resume);
        trial.becomes(State::Ready);
    }
}

/// <https://github.com/berkowski/tokio-serial/issues/56>: an unplugged port may only fall silent.
#[test]
fn a_lost_link_pins_a_slide_at_rest_but_not_one_in_motion() {
    let faults = [
        (Fault::Unplug { power_cut: false }, State::Disconnected),
        (Fault::Occupy, State::PortBusy),
        (Fault::Silence, State::Silent),
    ];
    for (fault, state) in faults {
        for mut trial in Trial::all() {
            trial.reach(BACK);
            trial.rig.inject(0, fault);
            assert_eq!(trial.becomes(state).position_mm, Some(BACK));
            trial.wait_ms(60_000);
            trial.rig.heal();
            let healed = trial.rig.now();
            trial.becomes(State::Ready);
            assert!(trial.rig.now() - healed < Duration::from_secs(5));

            trial.set_off();
            trial.rig.inject(0, fault);
            let status = trial.becomes(state);
            assert_eq!((status.position_mm, status.finished), (None, trial.id));
            trial.rig.heal();
            trial.becomes(State::Ready);
            trial.reach(BACK);
        }
    }
}

#[test]
fn a_reset_slide_homes_and_rejoins_by_itself() {
    let slow = Fault::Reset { banner: true, boot: Duration::from_secs(10) };
    for fault in [RESET, QUIET_RESET, slow] {
        for mut trial in Trial::all() {
            let homings = trial.rig.truth(0).homings;
            trial.set_off();
            trial.rig.inject(0, fault);
            assert_ne!(trial.finish().state, State::Ready);
            trial.becomes(State::Ready);
            assert!(trial.rig.truth(0).homings > homings);
            trial.reach(BACK);
        }
    }
}

#[test]
fn a_limit_hit_waits_for_the_operator_across_reconnects_and_restarts() {
    for mut trial in Trial::all() {
        trial.set_off();
        trial.rig.inject(0, Fault::Limit);
        trial.becomes(State::Limit);
        trial.rig.inject(0, Fault::Unplug { power_cut: true });
        trial.wait_ms(1000);
        trial.rig.heal();
        trial.becomes(State::Limit);
        trial.restart_host();
        trial.needs_homing(State::Limit);
    }
}

#[test]
fn failed_homing_waits_for_the_operator() {
    for mut trial in Trial::all() {
        trial.rig.inject(0, Fault::BrokenSwitch);
        trial.send(Command::Home);
        assert_eq!(trial.finish().state, State::HomingFailed);
        trial.rig.heal();
        trial.needs_homing(State::HomingFailed);
    }
}

#[test]
fn a_move_that_never_ends_or_ends_elsewhere_fails_and_leaves_the_slide_pinned() {
    for fault in [Fault::Freeze, Fault::EndShort] {
        for mut trial in Trial::all() {
            trial.rig.inject(0, fault);
            trial.send(Command::MoveTo(FAR));
            assert_eq!(trial.finish().state, State::MoveFailed);
            assert_eq!(trial.status().position_mm, Some(trial.rig.true_position_mm(0)));
            trial.rig.heal();
            trial.becomes(State::Ready);
            trial.reach(FAR);
        }
    }
}

#[test]
fn a_bad_cable_delays_moves_but_does_not_falsify_them() {
    for fault in [
        Fault::Split,
        Fault::Chatter,
        Fault::Delay(Duration::from_millis(300)),
        Fault::Noise(0.001),
        Fault::LeftoverModes,
    ] {
        for mut trial in Trial::all() {
            trial.rig.inject(0, fault);
            trial.wait_ms(2000);
            [FAR, BACK, FAR].into_iter().for_each(|target| trial.reach(target));
        }
    }
}

#[test]
fn a_host_killed_in_mid_move_stops_the_slide_and_carries_on() {
    for mut trial in Trial::all() {
        trial.set_off();
        trial.restart_host();
        assert!(trial.rig.truth(0).stop_received.is_some());
        trial.becomes(State::Ready);
        trial.reach(BACK);
    }
}

#[test]
fn targets_are_clamped_to_steps_inside_the_travel() {
    let narrow = |spec: &mut Spec| {
        (spec.min_mm, spec.max_mm) = ([-1.0031, 2.0, -3.0], [1.0031, 2.0, 3.0]);
        (spec.axes, spec.reversed) = ([2, 0, 1], [true, false, true]);
    };
    for mut trial in Trial::all_with(narrow) {
        trial.send(Command::MoveTo([f64::INFINITY, -50.0, -1e300]));
        let [x, y, z] = trial.finish().position_mm.unwrap();
        assert!((1.0..=1.0031).contains(&x) && (y, z) == (2.0, -3.0), "{x} {y} {z}");
    }
}

#[test]
fn arrival_waits_out_the_settling_time() {
    for mut trial in Trial::all_with(|spec| spec.settle = Duration::from_millis(300)) {
        trial.reach(FAR);
        let waited = trial.rig.now() - trial.rig.truth(0).came_to_rest.unwrap();
        assert!((300..320).contains(&waited.as_millis()), "{waited:?}");
    }
}

#[test]
fn backlash_is_taken_up_from_below_and_within_the_travel() {
    for mut trial in Trial::all_with(|spec| (spec.backlash_mm, spec.reversed) = (0.5, [true, false, false])) {
        trial.send(Command::MoveTo([-4.0, -9.8, 3.0]));
        let mut lowest = [0.0_f64; 3];
        while trial.status().finished < trial.id {
            trial.wait_ms(1);
            lowest = std::array::from_fn(|i| lowest[i].min(trial.rig.true_position_mm(0)[i]));
        }
        assert_eq!((lowest, trial.status().position_mm), ([-4.5, -10.0, 0.0], Some([-4.0, -9.8, 3.0])));
    }
}

#[test]
fn a_stall_is_hidden_by_an_open_loop_motor() {
    for mut trial in Trial::all() {
        trial.rig.inject(0, Fault::Stall);
        trial.send(Command::MoveTo(FAR));
        assert_eq!(trial.finish().position_mm, Some(FAR));
        assert_eq!(trial.rig.true_position_mm(0), [0.0, FAR[1], FAR[2]]);
    }
}

#[test]
fn the_referee_sees_a_lie() {
    let mut rig = Rig::new(Port::Grbl(grbl_spec(Homing::None)), &Setup::default());
    rig.inject(0, Fault::Mute);
    rig.advance(Duration::from_millis(1));
    let report = "<Idle|MPos:1.000,2.000,3.000>\n";
    rig.forge_reply(format!("{report}$13=0\nok\n$13=0\nok\n{}", report.repeat(3)).as_bytes());
    assert!(matches!(rig.violations(), [(_, Violation::FalsePosition { .. })]), "{:?}", rig.violations());
}
