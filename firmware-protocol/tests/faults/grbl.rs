//! What only the Grbl family does.

use super::*;

#[test]
fn without_switches_a_reset_costs_the_position_even_if_its_banner_is_lost() {
    for fault in [RESET, QUIET_RESET, Fault::Unplug { power_cut: true }] {
        let mut trial = Trial::grbl(Homing::None, &[]);
        trial.reach(FAR);
        trial.rig.inject(0, fault);
        trial.rig.heal();
        trial.wait_ms(30);
        trial.send(Command::MoveTo(BACK));
        trial.becomes(State::Unhomed);
        assert_eq!(trial.rig.true_position_mm(0), FAR);
        trial.wait_ms(100);
        trial.restart_host();
        trial.needs_homing(State::Unhomed);
    }
}

#[test]
fn a_reset_between_the_check_and_the_move_moves_nothing() {
    let setup = Setup { latency: Duration::from_millis(20), ..Setup::default() };
    let mut trial = Trial::ready(Port::Grbl(grbl_spec(Homing::None)), &setup);
    trial.reach(FAR);
    trial.send(Command::MoveTo(BACK));
    trial.wait_ms(21);
    trial.rig.inject(0, QUIET_RESET);
    assert_eq!(trial.finish().state, State::Unhomed);
    assert!(trial.rig.trace().contains("X-5.000Y5.000Z-5.000"), "the rest of the line did go out");
    assert_eq!(trial.rig.true_position_mm(0), FAR);
}

#[test]
fn zeroed_counters_are_not_taken_for_arrival_at_zero() {
    let mut trial = Trial::grbl(Homing::None, &[]);
    [FAR, [0.0; 3], FAR].into_iter().for_each(|target| trial.reach(target));
    trial.send(Command::MoveTo([0.0; 3]));
    trial.wait_ms(200);
    trial.rig.inject(0, QUIET_RESET);
    assert_eq!(trial.finish().state, State::Unhomed);
}

/// <https://github.com/serialport/serialport-rs/issues/251>: opening the port may reset an Arduino.
#[test]
fn without_switches_a_restart_keeps_the_position_unless_opening_resets_the_board() {
    for boot_on_open in [None, Some(Duration::from_secs(3))] {
        let mut trial = Trial::ready(Port::Grbl(grbl_spec(Homing::None)), &Setup { boot_on_open, ..Setup::default() });
        trial.wait_ms(100);
        trial.restart_host();
        assert_eq!(trial.becomes(State::Ready).position_mm, Some([0.0; 3]), "zero is right after any reset");
        trial.set_off();
        trial.restart_host();
        if boot_on_open.is_some() {
            trial.needs_homing(State::Unhomed);
        } else {
            trial.becomes(State::Ready);
            trial.reach(BACK);
        }
    }
}

#[test]
fn manual_homing_waits_to_be_asked() {
    let mut trial = Trial::of(Rig::new(Port::Grbl(grbl_spec(Homing::Manual)), &Setup::default()));
    trial.needs_homing(State::Unhomed);
    trial.rig.inject(0, RESET);
    trial.needs_homing(State::Unhomed);
}

/// <https://github.com/gnea/grbl/issues/1115>: `ok` and `Idle` do not prove that a move is over.
#[test]
fn an_early_idle_report_is_not_an_arrival() {
    let mut trial = Trial::grbl(Homing::Auto, &[]);
    trial.send(Command::MoveTo(FAR));
    trial.wait_ms(2);
    trial.rig.forge_reply(b"ok\r\n<Idle|MPos:-15.000,-15.000,-15.000|FS:0,0>\r\n");
    assert_eq!(trial.finish().position_mm, Some(FAR));
}

/// <https://github.com/gnea/grbl/issues/837>: a cancel that overtakes its jog is lost.
/// <https://github.com/gnea/grbl/issues/864>: it has to be the bare byte.
#[test]
fn a_cancel_is_repeated_after_the_ok() {
    let mut trial = Trial::grbl(Homing::Auto, &[]);
    trial.send(Command::MoveTo(FAR));
    while !trial.rig.trace().contains("X-7.000") {
        trial.wait_ms(1);
    }
    let before = trial.rig.trace().len();
    trial.send(Command::Stop);
    assert!(trial.finish().position_mm.unwrap()[0] < 0.1);
    let (first, second) = trial.rig.trace()[before..].split_once("ok\\r").unwrap();
    assert!(first.contains("> \\x85") && second.lines().nth(1).unwrap().contains("> \\x85"));
}

#[test]
fn a_cancel_that_lands_as_the_jog_ends_does_not_wedge_the_controller() {
    let mut trial = Trial::grbl(Homing::Auto, &[(1, 25.0)]);
    trial.set_off();
    let redirected = trial.rig.now();
    trial.reach(BACK);
    assert!(trial.rig.now() - redirected < Duration::from_secs(1));
}

/// <https://github.com/cncjs/cncjs/issues/710>: there may be no banner.
/// <https://github.com/siganberg/ncSender/pull/62>: a log line is not one, and a boot can take 10 s.
#[test]
fn a_slow_boot_is_waited_out_and_log_lines_are_not_banners() {
    for banner in [false, true] {
        let setup = Setup { dialect: Dialect::FluidNc, ..Setup::default() };
        let mut trial = Trial::of(Rig::new(Port::Grbl(grbl_spec(Homing::None)), &setup));
        trial.rig.inject(0, Fault::Reset { banner, boot: Duration::from_secs(10) });
        trial.becomes(State::Ready);
        trial.rig.forge_reply(b"[MSG:INFO: Grbl 1.1 compatible]\r\n");
        trial.reach(FAR);
    }
}

#[test]
fn a_move_that_strays_is_stopped_early_and_sent_again() {
    let mut trial = Trial::grbl(Homing::Auto, &[(20, 0.0)]);
    assert!(trial.has_finding("soft_limits_off", Severity::Warning));
    trial.rig.inject(0, Fault::Stray(-100.0));
    trial.send(Command::MoveTo(FAR));
    while trial.status().finished < trial.id {
        trial.wait_ms(1);
        assert!(trial.rig.true_position_mm(0)[0] > -0.7);
    }
    assert_eq!(trial.status().position_mm, Some(FAR));
    assert!(trial.has_finding("move_strayed", Severity::Warning));
}

#[test]
fn a_switch_stops_the_slide_even_without_hard_limits() {
    let mut trial = Trial::grbl(Homing::Auto, &[(21, 0.0)]);
    trial.set_off();
    trial.rig.inject(0, Fault::Limit);
    trial.wait_ms(100);
    assert!(!trial.rig.truth(0).moving);
    trial.rig.heal();
    trial.needs_homing(State::Limit);
}

#[test]
fn a_controller_left_mute_by_a_limit_is_woken() {
    let mut trial = Trial::grbl(Homing::Auto, &[]);
    trial.rig.inject(0, Fault::Unplug { power_cut: false });
    trial.rig.inject(0, Fault::Limit);
    trial.wait_ms(1000);
    trial.rig.heal();
    trial.rig.inject(0, Fault::Limit);
    trial.becomes(State::Limit);
}

#[test]
fn a_move_that_a_passing_hold_has_ended_does_not_seem_to_have_succeeded() {
    let mut trial = Trial::grbl(Homing::Auto, &[]);
    trial.rig.inject(0, Fault::Mute);
    trial.send(Command::MoveTo(FAR));
    let [x, y, z] = grbl_spec(Homing::Auto).origin_mm;
    let report = |state: &str| format!("<{state}|MPos:{x:.3},{y:.3},{z:.3}>\r\n").repeat(3);
    trial.rig.forge_reply((report("Hold:0") + &report("Idle")).as_bytes());
    assert_eq!(trial.finish().state, State::Hold);
}

#[test]
fn a_hold_pins_the_slide_and_is_cleared_after_a_while() {
    let mut trial = Trial::grbl(Homing::None, &[]);
    trial.reach(BACK);
    trial.rig.inject(0, Fault::Hold);
    assert_eq!(trial.becomes(State::Hold).position_mm, Some(BACK));
    trial.wait_ms(4000);
    assert_eq!(trial.status().state, State::Hold);
    trial.becomes(State::Ready);
    trial.reach(FAR);
}

#[test]
fn a_soft_limit_alarm_ends_in_homing() {
    let mut trial = Trial::grbl(Homing::Auto, &[]);
    trial.rig.forge_command(b"G53G1X5F300\n");
    assert_eq!(trial.becomes(State::Alarm).position_mm, None);
    trial.becomes(State::Ready);
    trial.reach(FAR);
}

#[test]
fn another_clients_move_is_stopped() {
    let mut trial = Trial::grbl(Homing::None, &[]);
    trial.rig.forge_command(b"G1X9F120\n");
    trial.becomes(State::Unhomed);
    trial.wait_ms(5000);
    assert!(trial.rig.true_position_mm(0)[0] < 1.5);
}

#[test]
fn half_a_line_from_an_earlier_host_is_not_executed() {
    let mut trial = Trial::grbl(Homing::None, &[]);
    trial.wait_ms(100);
    trial.rig.forge_command(b"$J=G53X50F6000");
    trial.restart_host();
    trial.becomes(State::Ready);
    assert_eq!(trial.rig.truth(0).moves, 0);
}

#[test]
fn inches_and_work_positions_read_the_same() {
    for dialect in [Dialect::Grbl, Dialect::GrblHal, Dialect::FluidNc] {
        let setup = Setup { dialect, settings: vec![(10, 0.0), (13, 1.0)], ..Setup::default() };
        let mut trial = Trial::ready(Port::Grbl(grbl_spec(Homing::Auto)), &setup);
        trial.rig.forge_command(b"G20G91G92X1Y2\n");
        trial.wait_ms(1000);
        trial.becomes(State::Ready);
        trial.reach(FAR);
    }
}

#[test]
fn unsuitable_settings_are_named() {
    let mut trial = Trial::of(Rig::new(
        Port::Grbl(grbl_spec(Homing::Auto)),
        &Setup { settings: vec![(22, 0.0)], ..Setup::default() },
    ));
    assert!(trial.becomes(State::Misconfigured).advice.unwrap().contains("$22=1"));

    // FluidNC says `ok` to a jog that it has clamped.
    for dialect in [Dialect::Grbl, Dialect::FluidNc] {
        let setup = Setup { dialect, settings: vec![(130, 18.0), (111, 600.0)], ..Setup::default() };
        let mut trial = Trial::ready(Port::Grbl(grbl_spec(Homing::Auto)), &setup);
        assert!(trial.has_finding("travel_outside_machine", Severity::Error));
        assert!(trial.has_finding("speed_limited", Severity::Warning));
        trial.send(Command::MoveTo(BACK));
        assert_eq!(trial.finish().state, State::MoveFailed);
    }
    assert_eq!(Trial::grbl(Homing::Auto, &[]).rig.findings(), []);
}
