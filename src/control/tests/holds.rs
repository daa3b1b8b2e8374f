//! What an operator has stopped or held stays so.

use super::*;

fn settled_fixture() -> Fixture {
    let mut fixture = Fixture::ready();
    fixture.send(fri(1));
    fixture.arrive();
    fixture.heard();
    fixture
}

fn warning(fixture: &Fixture) -> String {
    json!(fixture.replies[0])["warning"].as_str().unwrap_or_default().into()
}

#[test]
fn a_stop_halts_at_once_and_is_acknowledged_once_it_is_stored() {
    let mut fixture = Fixture { disk_is_slow: true, ..Fixture::ready() };
    fixture.send(json!({"type": "stop", "seq": 1}));
    assert!(fixture.orders.iter().all(|order| matches!(order, Some((_, Command::Stop)))));
    fixture.send(json!({"type": "status", "seq": 2}));
    fixture.client = 1;
    fixture.send(json!({"type": "status", "seq": 3}));
    assert_eq!((fixture.heard().as_str(), fixture.writing), ("status 3", Some(true)));
    fixture.finish_write(Ok(()));
    assert_eq!((warning(&fixture).as_str(), fixture.heard().as_str()), ("", "stopped 1, status 2"));
}

#[test]
fn a_stop_that_crosses_the_write_of_a_resume_waits_for_its_own() {
    let mut fixture = Fixture::ready();
    fixture.send(json!({"type": "stop", "seq": 1}));
    fixture.disk_is_slow = true;
    fixture.send(json!({"type": "resume", "seq": 2}));
    fixture.send(json!({"type": "stop", "seq": 3}));
    fixture.finish_write(Ok(()));
    assert_eq!((fixture.heard().as_str(), fixture.writing), ("stopped 1", Some(true)));
    fixture.finish_write(Ok(()));
    assert_eq!(fixture.heard(), "resumed 2, stopped 3");
}

#[test]
fn a_disk_that_fails_or_stalls_is_named_in_the_acknowledgement() {
    let mut fixture = Fixture { disk_is_slow: true, ..Fixture::ready() };
    fixture.send(json!({"type": "stop", "seq": 1}));
    fixture.finish_write(Err("the disk is full".into()));
    assert!(warning(&fixture).contains("the disk is full") && fixture.heard() == "stopped 1");
    fixture.send(json!({"type": "stop", "seq": 2}));
    fixture.now = fixture.control.deadline().unwrap();
    fixture.input(Input::Tick);
    assert!(warning(&fixture).contains("has not finished") && fixture.heard() == "stopped 2");
}

#[test]
fn a_shutdown_stores_no_stop_and_a_stored_one_holds_from_the_start() {
    let mut fixture = Fixture { disk_is_slow: true, ..Fixture::starting() };
    fixture.input(Input::Halt(SHUTTING_DOWN));
    assert_eq!(fixture.writing, None);

    let mut fixture = Fixture::starting();
    fixture.control = Control::new(fixture.control.testbed.config.clone(), true);
    fixture.send(fri(1));
    assert!(fixture.orders.iter().all(|order| matches!(order, Some((_, Command::Stop)))));
    assert_eq!(fixture.heard(), "stopped 1");
}

#[test]
fn while_a_move_holds_a_slide_a_fault_and_a_recovery_move_nothing() {
    let mut fixture = settled_fixture();
    fixture.send(json!({"type": "move", "seq": 2, "user": "ue1", "position_m": [0, 0, 0]}));
    fixture.arrive();
    fixture.report(1, State::Unhomed, None);
    assert!(fixture.job.is_none() && !fixture.allows_unasked_homing);
    fixture.send(json!({"type": "home", "seq": 3, "user": "ue2"}));
    fixture.report(1, State::Ready, Some([0.0; 3]));
    assert!(fixture.job.is_none());
    fixture.send(json!({"type": "resume", "seq": 4}));
    assert!(fixture.job.is_some() && fixture.allows_unasked_homing);
}

#[test]
fn a_feed_hold_halts_moves_that_nobody_asked_for_and_lasts_while_its_link_is_down() {
    let mut fixture = settled_fixture();
    fixture.report(1, State::Unhomed, None);
    fixture.report(1, State::Ready, Some([9.0; 3]));
    fixture.compute();
    assert!(fixture.target_mm(1).is_some());
    for state in [State::Hold, State::Disconnected] {
        fixture.report(0, state, Some([0.0; 3]));
        assert!(fixture.job.is_none() && fixture.target_mm(1).is_none() && !fixture.allows_unasked_homing);
    }
    fixture.report(0, State::Ready, Some([0.0; 3]));
    assert!(fixture.job.is_some() && fixture.allows_unasked_homing);
}

#[test]
fn an_fri_is_served_around_a_slide_in_a_feed_hold() {
    let mut fixture = settled_fixture();
    fixture.report(0, State::Hold, Some([1.0, 0.0, 0.0]));
    fixture.send(fri(2));
    fixture.arrive();
    assert_eq!(
        (fixture.heard().as_str(), fixture.settled().users[0].position_m),
        ("plan 2, settled 2", [0.001, 0.0, 0.0])
    );
}
