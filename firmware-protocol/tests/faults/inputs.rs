//! Hold buttons, doors and emergency stops on the Grbl family.

use super::*;

const INPUTS: [(Incident, &str); 2] = [(Incident::HoldInput, "hold input"), (Incident::Door, "safety door")];

#[test]
fn nothing_moves_while_an_input_is_active_or_just_after() {
    for dialect in DIALECTS {
        for ((input, name), in_motion) in INPUTS.into_iter().flat_map(|input| [(input, false), (input, true)]) {
            let mut trial = Testbench::grbl(dialect, &[]).ready();
            if in_motion {
                trial.set_off();
            }
            trial.rig.provoke(0, input);
            trial.is_refused(State::Hold, &[name]);
            assert!(trial.rig.true_position_mm(0)[0] < 3.0, "the move was cut short");
            trial.send(Command::Home);
            assert_eq!(trial.finish().state, State::Hold);

            let before = trial.rig.truth(0).position_mm;
            trial.rig.heal();
            trial.wait_ms(4500);
            assert_eq!((trial.status().state, trial.rig.truth(0).position_mm), (State::Hold, before));
            trial.becomes(State::Ready);
            trial.reach(FAR);
            // Only a reset ends grblHAL's jog after a door, and that costs the position.
            let homes_again = (dialect, input, in_motion) == (Dialect::GrblHal, Incident::Door, true);
            assert_eq!(trial.rig.truth(0).homings, 1 + u64::from(homes_again));
        }
    }
}

#[test]
fn a_jog_that_a_door_has_stopped_is_found_and_ended_by_the_next_host() {
    let mut trial = Testbench::grbl(Dialect::GrblHal, &[]).ready();
    trial.set_off();
    trial.rig.provoke(0, Incident::Door);
    trial.restart_host();
    trial.is_refused(State::Hold, &["safety door"]);
    trial.rig.heal();
    trial.becomes(State::Ready);
}

#[test]
fn a_slide_does_not_home_while_an_input_is_active() {
    for dialect in DIALECTS {
        for (input, name) in INPUTS {
            let mut trial = Testbench::grbl(dialect, &[]).start();
            trial.rig.provoke(0, input);
            trial.is_refused(State::Hold, &[name]);
            assert_eq!(trial.rig.truth(0).homings, 0);
            trial.rig.heal();
            trial.becomes(State::Ready);
        }
    }
}

#[test]
fn an_input_that_comes_between_two_readings_is_seen_before_homing() {
    let mut trial = Testbench::grbl(Dialect::Grbl, &[]).start();
    trial.wait_ms(1);
    trial.send(Command::Stop);
    trial.wait_ms(1000);
    trial.rig.provoke(0, Incident::HoldInput);
    trial.send(Command::Resume);
    trial.is_refused(State::Hold, &["hold input"]);
    assert_eq!(trial.rig.truth(0).homings, 0);
}

#[test]
fn an_emergency_stop_is_named_and_homing_works_once_it_is_released() {
    for dialect in [Dialect::GrblHal, Dialect::FluidNc] {
        for from_the_start in [false, true] {
            let scene = Testbench::grbl(dialect, &[]);
            let mut trial = if from_the_start { scene.start() } else { scene.ready() };
            trial.rig.provoke(0, Incident::EmergencyStop);
            trial.is_refused(State::Alarm, &["emergency stop"]);
            trial.send(Command::Home);
            assert!(trial.finish().advice.unwrap().contains("emergency stop"));
            trial.rig.heal();
            trial.needs_homing(State::Alarm);
        }
    }
}

#[test]
fn a_limit_hit_while_the_host_was_away_waits_for_the_operator() {
    for dialect in [Dialect::GrblHal, Dialect::FluidNc] {
        let mut trial = Testbench::grbl(dialect, &[]).ready();
        trial.rig.inject(0, Fault::Unplug { power_cut: false });
        trial.rig.inject(0, Fault::Limit);
        trial.wait_ms(1000);
        trial.restart_host();
        trial.rig.heal();
        trial.is_refused(State::Alarm, &["a limit switch", "has locked the controller"]);
        trial.needs_homing(State::Alarm);
    }
}

#[test]
fn a_hold_is_not_cleared_where_its_input_cannot_be_seen() {
    for restarts in [false, true] {
        let mut trial = Testbench::grbl(Dialect::GrblHal, &[(10, 1.0)]).ready();
        assert!(trial.said("inputs_hidden")[0].ends_with("set $10=511"));
        trial.rig.provoke(0, Incident::HoldInput);
        if restarts {
            trial.restart_host();
        }
        trial.is_refused(State::Hold, &["cycle start"]);
        trial.rig.heal();
        trial.send(Command::Home);
        assert_eq!(trial.finish().state, State::Ready);
    }
}

#[test]
fn switches_that_neither_side_would_notice_are_refused() {
    let mut trial = Testbench::grbl(Dialect::GrblHal, &[(10, 1.0), (21, 0.0)]).start();
    trial.is_refused(State::Misconfigured, &["closed switch", "$10=511"]);
}
