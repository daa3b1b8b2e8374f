//! What only Zaber devices do.

use super::*;

/// <https://github.com/labscript-suite/labscript-devices/issues/39>: an unhomed device gives its
/// upper limit as its position.
#[test]
fn a_device_without_a_reference_has_no_position() {
    let mut slide = zaber_slide([1, 2, 3]);
    slide.spec.homing = Homing::Manual;
    let mut trial = Trial::of(Rig::new(Port::Zaber(vec![slide]), &Setup::default()));
    trial.needs_homing(State::Unhomed);
    trial.restart_host();
    assert_eq!(trial.becomes(State::Ready).position_mm, Some(BACK));
}

/// <https://github.com/magao-x/MagAOX/issues/95>: a configured stage may be missing from the chain.
#[test]
fn a_missing_device_is_named_and_the_other_slide_works() {
    let present = Port::Zaber(vec![zaber_slide([1, 2, 3]), zaber_slide([4, 5, 6])]);
    let configured = Port::Zaber(vec![zaber_slide([1, 2, 3]), zaber_slide([4, 5, 7])]);
    let mut trial = Trial::of(Rig::mismatched(configured, &present, &Setup::default()));
    trial.wait_ms(20_000);
    let missing = trial.rig.status(1);
    assert_eq!(missing.state, State::Misconfigured);
    assert!(missing.advice.as_ref().unwrap().starts_with("device 7 does not answer"));
    assert_eq!(trial.rig.truth(1).homings, 0);
    trial.reach(FAR);
}

#[test]
fn slides_on_one_chain_move_together_and_fail_apart() {
    let mut second = zaber_slide([4, 4, 4]);
    second.axes = [1, 2, 3].map(|axis| Some(ZaberAxis { device: 4, axis, microstep_um: 0.25 }));
    let mut trial = Trial::ready(Port::Zaber(vec![zaber_slide([1, 2, 3]), second]), &Setup::default());
    trial.wait_ms(1000);
    trial.rig.command(1, 1, Command::MoveTo(BACK));
    trial.reach(FAR);
    assert_eq!(trial.rig.status(1).position_mm, Some(BACK));
    trial.rig.inject(1, Fault::Alarm);
    trial.reach(BACK);
    assert_eq!((trial.rig.status(1).state, trial.rig.status(1).position_mm), (State::Alarm, None));
}

#[test]
fn a_slide_may_have_one_motor() {
    let mut slide = zaber_slide([5, 0, 0]);
    (slide.axes[1], slide.axes[2]) = (None, None);
    (slide.spec.min_mm, slide.spec.max_mm) = ([-10.0, 1.5, 0.0], [10.0, 1.5, 0.0]);
    Trial::ready(Port::Zaber(vec![slide]), &Setup::default()).reach([3.0, 1.5, 0.0]);
}

/// <https://github.com/GEECS-BELLA/GEECS-Plugins/issues/450>: WL may come with moves that end well.
#[test]
fn an_unexpected_limit_is_a_fault_only_if_the_move_fell_short() {
    let mut trial = Trial::ready(Port::Zaber(vec![zaber_slide([1, 2, 3])]), &Setup::default());
    trial.rig.inject(0, Fault::Mute);
    trial.send(Command::MoveTo([0.0; 3]));
    // The emulator raises WL only when it stops, so these replies are forged.
    for data in ["WL 24000", "WL 01 WL"] {
        let replies = (1..=3).flat_map(|device| (0..100).map(move |id| (device, id)));
        let asked = trial.rig.trace().lines().rfind(|line| line.contains("> /")).unwrap().to_owned();
        let replies = replies.filter(|(device, id)| asked.contains(&format!("/{device} 1 {id:02} ")));
        let replies: String = replies.map(|(device, id)| format!("@0{device} 1 {id:02} OK IDLE {data}\r\n")).collect();
        trial.rig.forge_reply(replies.as_bytes());
    }
    assert_eq!((trial.status().state, trial.status().finished), (State::Ready, trial.id));
    assert!(trial.has_finding("device_warning", Severity::Warning));

    trial.rig.heal();
    trial.rig.inject(0, Fault::Limit);
    trial.rig.forge_command(b"/warnings clear\n");
    trial.send(Command::MoveTo(FAR));
    assert!(trial.finish().advice.unwrap().contains("(WL)"));
    assert_eq!(trial.status().state, State::Limit);
}

#[test]
fn a_refusal_is_passed_on() {
    let mut trial = Trial::ready(Port::Zaber(vec![zaber_slide([1, 2, 3])]), &Setup::default());
    trial.rig.inject(0, Fault::Hold);
    trial.send(Command::MoveTo(FAR));
    let status = trial.finish();
    assert_eq!(status.state, State::MoveFailed);
    assert!(status.advice.unwrap().contains("device 1 refuses with PARKED"));
}

#[test]
fn another_resolution_is_refused_until_the_configuration_names_it() {
    let coarse = || Testbench::zaber().with(|quirks| quirks.resolution = Some(32));
    let mut trial = coarse().start();
    trial.is_refused(State::Misconfigured, &["resolution of 32", "resolution = 32", "(1, if"]);
    assert_eq!(trial.rig.truth(0).homings, 0);

    let mut named = coarse();
    named.requirements.resolutions = [32; 3];
    let axes = [1, 2, 3].map(|device| Some(ZaberAxis { device, axis: 1, microstep_um: 1.0 }));
    named.port = Port::Zaber(vec![ZaberSlide { axes, ..zaber_slide([1, 2, 3]) }]);
    named.ready().reach(FAR);
}

#[test]
fn a_resolution_that_is_changed_during_a_run_is_noticed() {
    let Testbench { port, setup, .. } = Testbench::zaber();
    let mut rig = Rig::new(port, &setup);
    while rig.advance(Duration::from_secs(5)).is_some() {}
    rig.forge_command(b"/2 set resolution 48\n");
    while rig.advance(Duration::from_secs(10)).is_some() {}
    assert_eq!((rig.status(0).state, rig.status(0).position_mm), (State::Misconfigured, None));
    assert_eq!(rig.violations(), []);
}

#[test]
fn homing_is_timed_by_the_approach_speed() {
    let slow = || Testbench::zaber().with(|quirks| quirks.approach_speed_mm_s = Some(0.02));
    let mut trial = slow().start();
    trial.wait_ms(140_000);
    assert_eq!(trial.status().state, State::Homing);
    trial.becomes(State::Ready);

    let mut hasty = slow().configured(|spec| spec.homing_timeout = Some(Duration::from_secs(200))).start();
    hasty.wait_ms(1000);
    assert!(hasty.has_finding("homing_slow", Severity::Warning));
}

#[test]
fn a_disabled_driver_is_enabled_only_when_the_operator_homes() {
    for homing in [Homing::Auto, Homing::None] {
        let mut trial = Testbench::zaber().built(|spec| spec.homing = homing).start();
        trial.rig.provoke(0, Incident::DisableDriver);
        trial.is_refused(State::Alarm, &["device 1", "driver disabled (FO)"]);
        assert!(!trial.rig.trace().contains("driver enable"));
        trial.needs_homing(State::Alarm);
    }
}

#[test]
fn axes_in_lockstep_are_refused_by_name() {
    let mut slide = zaber_slide([1, 1, 2]);
    slide.axes[1] = Some(ZaberAxis { device: 1, axis: 2, microstep_um: 0.5 });
    let scene = || Testbench::of(Port::Zaber(vec![slide.clone()]));
    scene().ready().reach(FAR);
    let mut trial = scene().with(|quirks| quirks.lockstep = true).start();
    trial.is_refused(State::Misconfigured, &["device 1 axis 1 is in lockstep group 1", "device 1 axis 2"]);
}

#[test]
fn a_knob_holds_the_slide_and_is_not_fought() {
    for (mm, homings) in [(3.0, 3), (13.0, 6)] {
        let mut trial = Testbench::zaber().ready();
        trial.rig.provoke(0, Incident::Knob(mm));
        trial.is_refused(State::Hold, &["knob", "(NC)"]);
        assert_eq!((trial.status().position_mm, trial.rig.true_position_mm(0)), (None, [mm, 0.0, 0.0]));
        trial.rig.heal();
        // A carriage that was left outside its travel homes again.
        assert_eq!(trial.becomes(State::Ready).position_mm, Some(trial.rig.true_position_mm(0)));
        assert_eq!(trial.rig.truth(0).homings, homings);
    }
}

#[test]
fn a_carriage_that_was_forced_out_of_position_has_none() {
    let mut trial = Testbench::zaber().ready();
    trial.rig.provoke(0, Incident::Push(2.0));
    trial.is_refused(State::Alarm, &["forced out of position (WM)"]);
    trial.needs_homing(State::Alarm);
}

#[test]
fn a_device_with_another_serial_number_is_not_driven() {
    let expecting = |numbers: &[u32]| {
        let mut scene = Testbench::zaber().with(|quirks| quirks.serial_numbers_from = 70_000);
        scene.requirements.identity = Some(Identity::SerialNumbers(numbers.to_vec()));
        scene
    };
    expecting(&[70_001]).ready().reach(FAR);
    let mut swapped = expecting(&[70_001, 70_003, 70_002]).start();
    swapped.is_refused(State::Misconfigured, &["identity is 70003", "device 2 is 70002"]);
    assert_eq!(swapped.rig.truth(0).homings, 0);
}

#[test]
fn a_travel_beyond_a_limit_is_refused() {
    let mut trial = Testbench::zaber().configured(|spec| spec.origin_mm[2] = 20.0).start();
    trial.is_refused(State::Misconfigured, &["device 3 axis 1 is 10 to 30 mm"]);
}
