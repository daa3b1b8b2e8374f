//! Settings whose effect differs between the dialects. The figures follow each firmware's source.

use super::*;

#[test]
fn motors_that_are_released_at_rest_are_warned_of_in_each_dialect() {
    for dialect in DIALECTS {
        let cure =
            if dialect == Dialect::FluidNc { "set stepping/idle_ms: 255 in its YAML file" } else { "set $1=255" };
        for delay_ms in [0.0, 25.0, 250.0, 1000.0] {
            let trial = Testbench::grbl(dialect, &[(1, delay_ms)]).ready();
            assert!(trial.said("motors_released")[0].ends_with(cure), "{:?}", trial.rig.findings());
        }
        assert_eq!(Testbench::grbl(dialect, &[(1, 255.0)]).ready().rig.findings(), []);
    }
}

#[test]
fn fluidnc_may_keep_each_axis_energised_by_itself() {
    for (kept, warnings) in [([true; 3], 0), ([true, true, false], 1)] {
        let trial =
            Testbench::grbl(Dialect::FluidNc, &[(1, 25.0)]).with(|quirks| quirks.always_energised = kept).ready();
        assert_eq!(trial.said("motors_released").len(), warnings);
    }
}

/// A machine whose X is 30 mm long with a pull-off of 2 mm, and a travel on X from `low` to `high`.
fn grblhal(settings: &[(u16, f64)], (low, high): (f64, f64)) -> Testbench {
    let scene = Testbench::grbl(Dialect::GrblHal, &[&[(27, 2.0), (130, 30.0)], settings].concat());
    scene.built(|spec| (spec.origin_mm[0], spec.min_mm[0], spec.max_mm[0]) = (low, 0.0, high - low))
}

fn reaches_both_ends(scene: Testbench) {
    let mut trial = scene.ready();
    let far = trial.rig.specs()[0].max_mm;
    [far, [0.0; 3]].into_iter().for_each(|target| trial.reach(target));
}

#[test]
fn grblhal_with_hard_limits_keeps_the_pull_off_out_of_its_range() {
    let homes: [(&[(u16, f64)], _); 4] = [
        (&[], (-28.0, -2.0)),
        (&[(23, 1.0)], (-28.0, -2.0)),
        (&[(22, 13.0)], (-28.0, 0.0)),
        (&[(22, 13.0), (23, 1.0)], (0.0, 28.0)),
    ];
    for (settings, (first, last)) in homes {
        reaches_both_ends(grblhal(settings, (first, last)));
        for travel in [(first - 0.5, last), (first, last + 0.5)] {
            let mut trial = grblhal(settings, travel).start();
            trial.is_refused(State::Misconfigured, &[&format!("range of {first} to {last}"), "$27"]);
            assert_eq!(trial.rig.truth(0).homings, 0);
        }
    }
}

#[test]
fn the_pull_off_is_within_reach_unless_grblhal_has_both_kinds_of_limits() {
    for off in [20, 21] {
        reaches_both_ends(grblhal(&[(off, 0.0)], (-28.5, -1.5)));
    }
}

#[test]
fn the_emulated_grblhal_refuses_a_jog_into_the_pull_off() {
    let mut trial = grblhal(&[], (-28.0, -2.0)).ready();
    trial.rig.forge_command(b"$J=G53X-1.5F600\n");
    trial.wait_ms(100);
    assert!(trial.rig.trace().contains("error:15"));
}

#[test]
fn a_fixed_axis_within_the_pull_off_does_not_spoil_the_moves_of_the_others() {
    let scene = Testbench::grbl(Dialect::GrblHal, &[]);
    let Testbench { port, setup, .. } =
        scene.built(|spec| (spec.origin_mm[2], spec.min_mm[2], spec.max_mm[2]) = (0.0, 0.0, 0.0));
    // The referee knows of no ignored axes, so this one runs without it.
    let mut rig = Rig::new(port, &setup);
    while rig.advance(Duration::from_secs(10)).is_some() {}
    assert_eq!((rig.status(0).state, rig.truth(0).position_mm), (State::Ready, [-15.0, -15.0, -1.0]));
    assert_eq!(rig.findings().iter().map(|(_, finding)| finding.event).collect::<Vec<_>>(), ["fixed_axis_ignored"]);
}

#[test]
fn a_slide_that_must_keep_clear_of_others_homes_only_where_that_was_allowed_for() {
    for dialect in DIALECTS {
        let homing_down = |home_x_mm| {
            let mut scene = Testbench::grbl(dialect, &[(23, 1.0), (130, 30.0)]);
            scene.requirements.home_mm = Some([home_x_mm, 0.0, 0.0]);
            scene
        };
        let mut trial = homing_down(0.0).start();
        // The emulated FluidNC tells its home position, and no pull-off.
        let end = if dialect == Dialect::FluidNc { "take X to -29" } else { "take X to -30" };
        trial.is_refused(State::Misconfigured, &[end, "home_mm"]);
        assert_eq!(trial.rig.truth(0).homings, 0);
        assert_eq!(homing_down(-30.0).ready().rig.truth(0).homings, 1);
    }
    let mut homing_to_zero = grblhal(&[(22, 13.0)], (-20.0, -5.0));
    homing_to_zero.requirements.home_mm = Some([0.0; 3]);
    homing_to_zero.start().is_refused(State::Misconfigured, &["take X to 2 "]);
    let zaber = |home_mm| {
        let mut scene = Testbench::zaber();
        scene.requirements.home_mm = Some(home_mm);
        scene
    };
    zaber([0.0; 3]).ready();
    zaber([0.0, 40.0, 0.0]).start().is_refused(State::Misconfigured, &["take Y to 0"]);
}
