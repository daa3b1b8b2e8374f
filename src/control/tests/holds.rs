//! What an operator has stopped or held stays so.

use super::*;

fn settled_bench() -> Bench {
    let mut bench = Bench::ready();
    bench.send(fri(1));
    bench.arrive();
    bench.heard();
    bench
}

fn warning(bench: &Bench) -> String {
    json!(bench.replies[0])["warning"].as_str().unwrap_or_default().into()
}

#[test]
fn a_stop_halts_at_once_and_is_acknowledged_once_it_is_stored() {
    let mut bench = Bench { disk_is_slow: true, ..Bench::ready() };
    bench.send(json!({"type": "stop", "seq": 1}));
    assert!(bench.orders.iter().all(|order| matches!(order, Some((_, Command::Stop)))));
    bench.send(json!({"type": "status", "seq": 2}));
    bench.client = 1;
    bench.send(json!({"type": "status", "seq": 3}));
    assert_eq!((bench.heard().as_str(), bench.writing), ("status 3", Some(true)));
    bench.finish_write(Ok(()));
    assert_eq!((warning(&bench).as_str(), bench.heard().as_str()), ("", "stopped 1, status 2"));
}

#[test]
fn a_stop_that_crosses_the_write_of_a_resume_waits_for_its_own() {
    let mut bench = Bench::ready();
    bench.send(json!({"type": "stop", "seq": 1}));
    bench.disk_is_slow = true;
    bench.send(json!({"type": "resume", "seq": 2}));
    bench.send(json!({"type": "stop", "seq": 3}));
    bench.finish_write(Ok(()));
    assert_eq!((bench.heard().as_str(), bench.writing), ("stopped 1", Some(true)));
    bench.finish_write(Ok(()));
    assert_eq!(bench.heard(), "resumed 2, stopped 3");
}

#[test]
fn a_disk_that_fails_or_stalls_is_named_in_the_acknowledgement() {
    let mut bench = Bench { disk_is_slow: true, ..Bench::ready() };
    bench.send(json!({"type": "stop", "seq": 1}));
    bench.finish_write(Err("the disk is full".into()));
    assert!(warning(&bench).contains("the disk is full") && bench.heard() == "stopped 1");
    bench.send(json!({"type": "stop", "seq": 2}));
    bench.now = bench.control.deadline().unwrap();
    bench.input(Input::Tick);
    assert!(warning(&bench).contains("has not finished") && bench.heard() == "stopped 2");
}

#[test]
fn a_shutdown_stores_no_stop_and_a_stored_one_holds_from_the_start() {
    let mut bench = Bench { disk_is_slow: true, ..Bench::starting() };
    bench.input(Input::Halt(SHUTTING_DOWN));
    assert_eq!(bench.writing, None);

    let mut bench = Bench::starting();
    bench.control = Control::new(bench.control.testbed.config.clone(), true);
    bench.send(fri(1));
    assert!(bench.orders.iter().all(|order| matches!(order, Some((_, Command::Stop)))));
    assert_eq!(bench.heard(), "stopped 1");
}

#[test]
fn while_a_move_holds_a_slide_a_fault_and_a_recovery_move_nothing() {
    let mut bench = settled_bench();
    bench.send(json!({"type": "move", "seq": 2, "user": "ue1", "position_m": [0, 0, 0]}));
    bench.arrive();
    bench.report(1, State::Unhomed, None);
    assert!(bench.job.is_none() && !bench.allows_unasked_homing);
    bench.send(json!({"type": "home", "seq": 3, "user": "ue2"}));
    bench.report(1, State::Ready, Some([0.0; 3]));
    assert!(bench.job.is_none());
    bench.send(json!({"type": "resume", "seq": 4}));
    assert!(bench.job.is_some() && bench.allows_unasked_homing);
}

#[test]
fn a_feed_hold_halts_moves_that_nobody_asked_for_and_lasts_while_its_link_is_down() {
    let mut bench = settled_bench();
    bench.report(1, State::Unhomed, None);
    bench.report(1, State::Ready, Some([9.0; 3]));
    bench.compute();
    assert!(bench.target_mm(1).is_some());
    for state in [State::Hold, State::Disconnected] {
        bench.report(0, state, Some([0.0; 3]));
        assert!(bench.job.is_none() && bench.target_mm(1).is_none() && !bench.allows_unasked_homing);
    }
    bench.report(0, State::Ready, Some([0.0; 3]));
    assert!(bench.job.is_some() && bench.allows_unasked_homing);
}

#[test]
fn an_fri_is_served_around_a_slide_in_a_feed_hold() {
    let mut bench = settled_bench();
    bench.report(0, State::Hold, Some([1.0, 0.0, 0.0]));
    bench.send(fri(2));
    bench.arrive();
    assert_eq!((bench.heard().as_str(), bench.settled().users[0].position_m), ("plan 2, settled 2", [0.001, 0.0, 0.0]));
}
