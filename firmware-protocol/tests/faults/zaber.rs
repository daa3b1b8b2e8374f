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
