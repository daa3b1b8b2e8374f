//! Machines of the Grbl family that are out of the ordinary: each is driven truly, or refused
//! with its true cause.

use super::*;

const NAMES: [&str; 3] = ["X", "Y", "Z"];

fn fix(spec: &mut Spec, axis: usize, at_mm: f64) {
    (spec.origin_mm[axis], spec.min_mm[axis], spec.max_mm[axis]) = (at_mm, 0.0, 0.0);
}

fn flattened(mut point: [f64; 3], axis: usize) -> [f64; 3] {
    point[axis] = 0.0;
    point
}

fn each_dialect_and_axis() -> impl Iterator<Item = (Dialect, usize)> {
    DIALECTS.into_iter().flat_map(|dialect| (0..3).map(move |axis| (dialect, axis)))
}

#[test]
fn a_moving_axis_that_homing_leaves_out_is_refused_with_advice_for_its_dialect() {
    for (dialect, axis) in each_dialect_and_axis() {
        let cure = match dialect {
            Dialect::Grbl => "config.h",
            Dialect::GrblHal => "$44",
            Dialect::FluidNc => "YAML",
        };
        let mut trial = Testbench::grbl(dialect, &[]).with(|quirks| quirks.unhomed[axis] = true).start();
        trial.is_refused(State::Misconfigured, &[&format!("homing leaves {} out", NAMES[axis]), cure]);
        assert_eq!((trial.rig.truth(0).moves, trial.status().position_mm), (0, None));
    }
}

#[test]
fn a_fixed_axis_is_ignored_whatever_is_wrong_with_it() {
    for (dialect, axis) in each_dialect_and_axis() {
        let zeros = [110, 120, 130].map(|first| (first + axis as u16, 0.0));
        let others: String = NAMES.into_iter().filter(|&name| name != NAMES[axis]).collect();
        let scenes = [
            Testbench::grbl(dialect, &zeros),
            Testbench::grbl(dialect, &[]).with(|quirks| quirks.stuck_switches[axis] = true),
            Testbench::grbl(dialect, &[]).with(|quirks| quirks.axis_order = Some(others)),
        ];
        for scene in scenes {
            let mut trial = scene.with(|quirks| quirks.unhomed[axis] = true).built(|spec| fix(spec, axis, 0.0)).ready();
            trial.reach(flattened(FAR, axis));
            assert_eq!(trial.rig.findings(), []);
        }
    }
}

#[test]
fn a_fixed_axis_goes_to_its_place_only_if_it_was_homed() {
    for dialect in DIALECTS {
        let scene = || Testbench::grbl(dialect, &[]).built(|spec| fix(spec, 2, -7.0));
        assert_eq!(scene().ready().rig.truth(0).position_mm, [-15.0, -15.0, -7.0]);

        // The referee knows of no ignored axes, so this one runs without it.
        let Testbench { port, setup, quirks, .. } = scene().with(|quirks| quirks.unhomed[2] = true);
        let mut rig = Rig::with_quirks(port.clone(), &port, &setup, &quirks);
        while rig.advance(Duration::from_secs(10)).is_some() {}
        assert_eq!((rig.status(0).position_mm, rig.truth(0).position_mm), (Some([0.0; 3]), [-15.0, -15.0, 0.0]));
    }
}

#[test]
fn each_axis_of_the_travel_is_judged_on_its_own() {
    for (dialect, axis) in each_dialect_and_axis() {
        for soft_limits in [0.0, 1.0] {
            // The axis before it draws a note, and the one after it has settings of zero.
            let (noted, dead) = ((axis + 2) % 3, (axis + 1) % 3);
            let scene =
                Testbench::grbl(dialect, &[(20, soft_limits), (130 + dead as u16, 0.0), (110 + dead as u16, 0.0)]);
            let mut trial = scene
                .configured(|spec| {
                    (spec.origin_mm[axis], spec.origin_mm[noted]) = (-150.0, -11.0);
                    fix(spec, dead, 0.0);
                })
                .start();
            trial.is_refused(State::Misconfigured, &[&format!("the travel on {} is -160 to -140", NAMES[axis])]);
            assert_eq!(trial.rig.truth(0).homings, 0);
        }
    }
}

#[test]
fn a_moving_axis_that_is_missing_or_cannot_move_is_named() {
    let mut missing = Testbench::grbl(Dialect::Grbl, &[]).with(|quirks| quirks.axis_order = Some("XZ".into())).start();
    missing.is_refused(State::Misconfigured, &["\"XZ\", without Y"]);
    Testbench::grbl(Dialect::GrblHal, &[(121, 0.0)])
        .start()
        .is_refused(State::Misconfigured, &["Y cannot move", "$121"]);
}

#[test]
fn axes_in_another_order_are_mapped() {
    for order in ["ZXY", "YXZ", "XZY"] {
        let scene = Testbench::grbl(Dialect::Grbl, &[(100, 80.0), (102, 500.0), (10, 0.0), (23, 2.0)]);
        let mut trial = scene.with(|quirks| quirks.axis_order = Some(order.into())).ready();
        trial.rig.inject(0, Fault::LeftoverModes);
        trial.wait_ms(2000);
        trial.reach([8.0, -6.004, 4.002]);
    }
}

#[test]
fn the_question_that_noise_can_turn_into_homing_waits_until_the_slide_may_home() {
    let scene = Testbench::grbl(Dialect::Grbl, &[]).with(|quirks| quirks.axis_order = Some("ZXY".into()));
    let mut trial = scene.built(|spec| spec.homing = Homing::Manual).start();
    trial.becomes(State::Unhomed);
    assert!(!trial.rig.trace().contains("$I"));
    trial.needs_homing(State::Unhomed);
}

#[test]
fn an_ok_alone_does_not_prove_homing() {
    let mut trial = Testbench::grbl(Dialect::GrblHal, &[(22, 1.0)]).built(|spec| spec.homing = Homing::Manual).start();
    trial.becomes(State::Unhomed);
    trial.send(Command::Home);
    while !trial.rig.trace().contains("> $H") {
        let next = trial.rig.next_event_time();
        trial.rig.advance(next);
    }
    // This is what comes back when `$H` has been garbled into `$X`.
    trial.rig.forge_reply(["ok\r\n", &"<Idle|MPos:0.000,0.000,0.000|FS:0,0>\r\n".repeat(5)].concat().as_bytes());
    assert!(!trial.rig.trace().contains("$J"));
}

#[test]
fn grblhal_that_homes_to_zero_counts_upwards() {
    let scene = || Testbench::grbl(Dialect::GrblHal, &[(22, 13.0), (23, 7.0)]).built(|spec| spec.origin_mm = [15.0; 3]);
    let mut trial = scene().ready();
    trial.reach(FAR);
    assert_eq!(trial.rig.findings(), []);
    let mut negative = scene().configured(|spec| spec.origin_mm = [-15.0; 3]).start();
    negative.is_refused(State::Misconfigured, &["is -25 to -5", "range of 0 to 29"]);
    assert_eq!(negative.rig.truth(0).homings, 0);
}

#[test]
fn a_travel_on_the_wrong_side_of_the_home_position_is_refused_once_that_is_known() {
    let mut trial = Testbench::grbl(Dialect::Grbl, &[(20, 0.0)]).configured(|spec| spec.origin_mm[1] = 15.0).start();
    trial.is_refused(State::Misconfigured, &["the travel on Y is 5 to 25"]);
    assert_eq!((trial.rig.truth(0).homings, trial.rig.truth(0).moves), (1, 0));
}

#[test]
fn a_slide_that_never_reaches_its_origin_stops_homing_and_says_why() {
    let mut trial = Testbench::grbl(Dialect::GrblHal, &[(22, 13.0)]).start();
    trial.rig.inject(0, Fault::Freeze);
    trial.wait_ms(60_000);
    trial.is_refused(State::HomingFailed, &["never reached its origin", "did not end in time"]);
    assert_eq!((trial.rig.truth(0).homings, trial.status().position_mm), (3, None));
    assert_eq!(trial.said("position_lost").len(), 2);
}

#[test]
fn a_move_from_zero_that_is_refused_is_not_taken_for_a_reset() {
    let mut trial = Testbench::grbl(Dialect::GrblHal, &[(20, 1.0)]).built(|spec| *spec = grbl_spec(Homing::None));
    trial.requirements.whole_travel = false;
    trial.setup.latency = Duration::from_millis(150);
    let mut trial = trial.ready();
    trial.send(Command::MoveTo(FAR));
    let status = trial.finish();
    assert_eq!((status.state, status.position_mm), (State::MoveFailed, Some([0.0; 3])));
    assert!(status.advice.unwrap().contains("soft limits; correct origin_mm"));
}

#[test]
fn a_carriage_outside_its_travel_has_no_position() {
    let mut stopped = Testbench::grbl(Dialect::Grbl, &[]).start();
    while stopped.rig.truth(0).moves == 0 {
        stopped.wait_ms(1);
    }
    stopped.send(Command::Stop);
    stopped.is_refused(State::Unhomed, &["outside its travel", "`movant resume`"]);
    stopped.send(Command::Resume);
    stopped.becomes(State::Ready);

    let mut switchless = Testbench::grbl(Dialect::Grbl, &[]).built(|spec| spec.homing = Homing::None).start();
    switchless.is_refused(State::Unhomed, &["outside its travel"]);
    switchless.needs_homing(State::Unhomed);
}

#[test]
fn grblhal_works_without_its_legacy_real_time_commands() {
    let mut trial = Testbench::grbl(Dialect::GrblHal, &[(39, 0.0)]).ready();
    trial.set_off();
    trial.reach(BACK);
}

#[test]
fn grblhal_that_starts_unlocked_is_told_how_to_lock() {
    let trial = Testbench::grbl(Dialect::GrblHal, &[(22, 9.0)]).ready();
    assert!(trial.said("boots_unlocked")[0].ends_with("$22=13"));
    Testbench::grbl(Dialect::GrblHal, &[(22, 0.0)]).start().is_refused(State::Misconfigured, &["$22=5"]);
}

#[test]
fn scaling_that_was_left_on_is_ended_before_a_move() {
    for unheard in [false, true] {
        let mut trial = Testbench::grbl(Dialect::GrblHal, &[]).ready();
        // The error makes grblHAL refuse the next line of G-code too.
        trial.rig.forge_command(b"G51X1.2Y1.2Z1.2\nG99\n");
        trial.wait_ms(10);
        if unheard {
            trial.rig.inject(0, Fault::Mute);
            trial.wait_ms(1000);
            trial.rig.heal();
            trial.restart_host();
            trial.becomes(State::Ready);
        }
        trial.reach(FAR);
        assert!(!trial.has_finding("move_strayed", Severity::Warning));
    }
}

#[test]
fn fluidnc_is_judged_axis_by_axis_and_advised_in_its_own_terms() {
    let trial = Testbench::grbl(Dialect::FluidNc, &[(111, 600.0)]).with(|quirks| quirks.unguarded[2] = true).ready();
    assert!(trial.said("soft_limits_off")[0].starts_with("soft limits do not guard Z,"));
    assert!(trial.said("speed_limited")[0].contains("axes/y/max_rate_mm_per_min"));
    assert!(trial.rig.findings().iter().all(|(_, finding)| !finding.message.contains('$')));
    Testbench::grbl(Dialect::FluidNc, &[(22, 0.0)]).start().is_refused(State::Misconfigured, &["homing section"]);
}

#[test]
fn fluidnc_with_an_invalid_configuration_says_so() {
    let mut trial = Testbench::grbl(Dialect::FluidNc, &[]).with(|quirks| quirks.invalid_configuration = true).start();
    trial.is_refused(State::Misconfigured, &["configuration is invalid", "YAML"]);
}

#[test]
fn fluidnc_with_its_own_start_message_homes_again_after_a_boot() {
    let scene =
        || Testbench::grbl(Dialect::FluidNc, &[]).with(|quirks| quirks.start_message = Some("Slide one".into()));
    let mut trial = scene().ready();
    trial.rig.inject(0, RESET);
    trial.becomes(State::Homing);
    trial.becomes(State::Ready);

    let mut only_the_alarm = scene().ready();
    only_the_alarm.rig.forge_reply(b"ALARM:14\r\n");
    only_the_alarm.becomes(State::Homing);
    only_the_alarm.becomes(State::Ready);
}

#[test]
fn fluidnc_may_home_to_any_coordinate() {
    for (home_mm, origin_mm) in [(10.0, -2.0), (500.0, 485.0), (-100.0, -115.0)] {
        let scene = Testbench::grbl(Dialect::FluidNc, &[]).with(|quirks| quirks.home_mm = Some(home_mm));
        let mut trial = scene.built(|spec| spec.origin_mm = [origin_mm; 3]).ready();
        trial.reach(FAR);
        assert_eq!(trial.rig.findings(), []);
    }
}

#[test]
fn a_long_homing_is_given_its_time_and_a_short_timeout_is_warned_of() {
    for dialect in DIALECTS {
        let slow = || Testbench::grbl(dialect, &[(25, 2.0)]);
        let mut trial = slow().start();
        trial.wait_ms(125_000);
        assert_eq!(trial.status().state, State::Homing);
        trial.wait_ms(400_000);
        assert_eq!(trial.status().state, State::Ready);
        let mut hasty = slow().configured(|spec| spec.homing_timeout = Some(Duration::from_secs(120))).start();
        hasty.wait_ms(1000);
        assert!(hasty.has_finding("homing_slow", Severity::Warning));
    }
}

#[test]
fn a_controller_with_another_label_is_not_driven() {
    for dialect in DIALECTS {
        let labelled = |label: &str| {
            let mut scene = Testbench::grbl(dialect, &[]).with(|quirks| quirks.label = label.into());
            scene.requirements.identity = Some(Identity::Label("left slide".into()));
            scene
        };
        labelled("LEFTSLIDE").ready().reach(FAR);
        labelled("").start().is_refused(State::Misconfigured, &["has no label", "=left slide`"]);
        let mut swapped = labelled("RIGHT").start();
        swapped.is_refused(State::Misconfigured, &["is labelled \"RIGHT\""]);
        assert_eq!(swapped.rig.truth(0).homings, 0);
    }
}

#[test]
fn a_stranger_on_the_port_is_quoted_and_named() {
    let cases: [(&[u8], &str); 8] = [
        (b"<Alarm,MPos:0.000,0.000,0.000,WPos:0.000,0.000,0.000>", "Grbl 0.9"),
        (b"Grbl 0.9j ['$' for help]", "Grbl 0.9"),
        (b"waiting for download", "ESP32 in its bootloader"),
        (b"echo:Unknown command: \"$$\"", "Marlin"),
        (b"@01 0 RJ IDLE -- BADCOMMAND", "protocol = \"zaber\""),
        (b"<Idl|MPos:0.000,0.000,0.000>", "check its firmware"),
        (b"Hello", "check its firmware"),
        (b"\xf8\x80\x1b", "check `baud`"),
    ];
    for (line, name) in cases {
        let mut trial = Testbench::grbl(Dialect::Grbl, &[]).start();
        trial.rig.inject(0, Fault::Silence);
        trial.wait_ms(100);
        trial.rig.forge_reply(&[line, b"\r\n"].concat());
        let quoted = if line.is_ascii() { str::from_utf8(line).unwrap() } else { "\u{fffd}\u{fffd}\u{fffd}" };
        trial.is_refused(State::Silent, &[quoted, name]);
    }
}

#[test]
fn a_corrupt_work_offset_matters_only_where_positions_depend_on_it() {
    let corrupted = |fields| {
        let mut trial =
            Testbench::grbl(Dialect::Grbl, &[(10, fields)]).built(|spec| *spec = grbl_spec(Homing::None)).start();
        trial.wait_ms(1);
        trial.rig.forge_command(b"G92X-2147483.648\n");
        trial
    };
    let mut in_machine_coordinates = corrupted(1.0);
    in_machine_coordinates.becomes(State::Ready);
    in_machine_coordinates.reach(FAR);
    corrupted(0.0).becomes(State::Misconfigured);
}
