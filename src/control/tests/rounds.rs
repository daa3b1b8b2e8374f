//! Updates, and the faults and orders that cross them.

use super::*;

#[test]
fn settled_waits_for_the_last_slide_and_holds_what_was_read_back() {
    let mut bench = Bench::ready();
    bench.send(fri(1));
    bench.compute();
    bench.report(0, State::Ready, Some([1.0, 2.0, 3.0]));
    bench.compute();
    assert_eq!(bench.heard(), "plan 1");
    bench.arrive();
    assert_eq!(bench.heard(), "settled 1");
    assert_eq!(bench.settled().users[0].position_m, [0.001, 0.002, 0.003]);
}

#[test]
fn a_refresh_in_mid_move_supersedes_and_redirects() {
    let mut bench = Bench::ready();
    bench.send(fri(1));
    bench.compute();
    let stale = bench.target_mm(0);
    bench.now += Duration::from_secs(5);
    bench.send(fri(2));
    bench.compute();
    assert_ne!(bench.target_mm(0), stale);
    bench.arrive();
    assert_eq!(bench.heard(), "plan 1, superseded 1, plan 2, settled 2");
}

#[test]
fn a_refresh_in_mid_solve_cuts_it_short_and_its_plan_moves_nothing() {
    let mut bench = Bench::ready();
    (1..=3).for_each(|seq| bench.send(fri(seq)));
    assert!(bench.interrupt);
    let outcome = bench.job.take().unwrap().run(&mut bench.solver, &AtomicBool::new(true));
    assert!(matches!(&outcome, Ok(JobOutput::Placement(plan)) if plan.ended == "interrupted"));
    bench.input(Input::Done(outcome));
    assert_eq!(bench.orders, [None; 3]);
    bench.arrive();
    assert_eq!(bench.heard(), "superseded 2, plan 1, superseded 1, plan 3, settled 3");
}

#[test]
fn a_stream_faster_than_the_slides_still_settles_and_ends_on_the_newest() {
    let mut bench = Bench::ready();
    let mut under_way = (None, 0);
    for seq in 1..=100 {
        bench.now += Duration::from_millis(100);
        bench.send(fri(seq));
        bench.compute();
        // A move takes half a second if it is left alone.
        under_way = (bench.orders[0], if under_way.0 == bench.orders[0] { under_way.1 + 1 } else { 0 });
        if under_way.1 == 5 {
            bench.arrive();
        }
    }
    (0..2).for_each(|_| bench.arrive());
    let heard = bench.heard();
    assert!(heard.matches("settled").count() >= 12 && heard.ends_with("settled 100"), "{heard}");
    assert_eq!(heard.matches("settled").count() + heard.matches("superseded").count(), 100);
}

#[test]
fn the_same_fri_again_moves_nothing() {
    let mut bench = Bench::ready();
    for _ in 0..2 {
        bench.send(fri(1));
        bench.arrive();
    }
    assert_eq!((bench.heard().as_str(), bench.settled().travel_m), ("plan 1, settled 1, plan 1, settled 1", 0.0));
}

#[test]
fn a_partial_message_keeps_the_others_and_a_bad_one_changes_nothing() {
    let mut bench = Bench::ready();
    bench.send(fri(1));
    bench.arrive();
    let mut stranger = fri(2);
    stranger["users"][1]["id"] = "ue9".into();
    bench.send(stranger);
    bench.send(json!({"type": "fri", "seq": 3, "wavelength_m": 0.02, "remove": "ue1"}));
    assert!(bench.job.is_none());
    bench.send(json!({"type": "fri", "seq": 4, "users": fri(4)["users"][2], "remove": "ue1"}));
    bench.arrive();
    assert_eq!(bench.heard(), "plan 1, settled 1, invalid 2, invalid 3, plan 4, settled 4");
    assert_eq!(bench.settled().users.iter().map(|user| &user.id).collect::<Vec<_>>(), ["ue2", "ue3"]);
}

#[test]
fn a_stuck_slide_is_pinned_and_a_lost_one_unserved_until_it_rejoins() {
    let mut bench = Bench::ready();
    bench.send(fri(1));
    bench.compute();
    bench.report(0, State::MoveFailed, Some([1.0, 0.0, 0.0]));
    bench.report(1, State::Limit, None);
    bench.compute();
    assert_eq!((bench.orders[0], bench.orders[1]), (None, None));
    bench.arrive();
    assert_eq!(bench.heard(), "plan 1, settled 1");
    assert_eq!(bench.settled().users[0].position_m, [0.001, 0.0, 0.0]);
    assert!(bench.settled().unserved[0].id == "ue2" && bench.settled().unserved[0].reason.contains("limit"));

    bench.report(1, State::Ready, Some([10.0; 3]));
    bench.arrive();
    assert_eq!((bench.heard().as_str(), bench.settled().users.len()), ("", 3));
    assert!(matches!(bench.events.last(), Some(Event::Settled { asked: false, .. })));
}

#[test]
fn a_jammed_slide_or_a_flapping_link_does_not_shuffle_settled_antennas() {
    let mut bench = Bench::ready();
    bench.send(fri(1));
    bench.compute();
    bench.report(0, State::MoveFailed, Some([0.0; 3]));
    bench.arrive();
    assert_eq!(bench.heard(), "plan 1, settled 1");
    let standing_mm = bench.control.testbed.slides[1].status.position_mm;
    bench.report(0, State::Ready, Some([0.0; 3]));
    bench.report(1, State::Disconnected, standing_mm);
    bench.report(1, State::Ready, standing_mm);
    assert!(bench.job.is_none());
}

#[test]
fn a_position_lost_while_powers_are_being_computed_is_not_reported() {
    let mut bench = Bench::ready();
    bench.send(fri(1));
    bench.compute();
    (0..3).for_each(|slide| bench.report(slide, State::Ready, Some([1.0; 3])));
    assert!(matches!(bench.job, Some(Job::Assess { .. })));
    bench.report(2, State::Unhomed, None);
    bench.arrive();
    assert_eq!((bench.heard().as_str(), bench.settled().unserved.len()), ("plan 1, settled 1", 1));
}

#[test]
fn a_flapping_slide_cannot_keep_a_request_from_its_reply() {
    let mut bench = Bench::ready();
    bench.send(fri(1));
    for _ in 0..4 {
        bench.report(0, State::Disconnected, None);
        bench.report(0, State::Ready, Some([0.0; 3]));
        bench.compute();
    }
    bench.report(0, State::Disconnected, None);
    bench.arrive();
    assert_eq!(bench.heard(), "plan 1, settled 1");
}

#[test]
fn the_first_fri_waits_for_homing_but_not_for_ever() {
    let mut bench = Bench::starting();
    bench.send(fri(1));
    bench.report(0, State::Ready, Some([0.0; 3]));
    bench.report(1, State::Disconnected, None);
    assert!(bench.job.is_none());
    bench.now = bench.control.deadline().unwrap();
    bench.input(Input::Tick);
    bench.arrive();
    assert_eq!((bench.heard().as_str(), bench.settled().unserved.len()), ("plan 1, settled 1", 2));
}

#[test]
fn stop_ends_everything_and_latches_until_resume() {
    let mut bench = Bench::ready();
    bench.send(json!({"type": "move", "seq": 1, "user": "ue1", "position_m": [0, 0, 0.001]}));
    bench.send(fri(2));
    bench.send(json!({"type": "stop", "seq": 3}));
    bench.compute();
    bench.send(fri(4));
    bench.send(json!({"type": "home", "seq": 5}));
    assert_eq!(bench.heard(), "stopped 2, stopped 1, stopped 3, stopped 4, stopped 5");
    assert!(bench.orders.iter().all(|order| matches!(order, Some((_, Command::Stop)))));
    bench.send(json!({"type": "resume", "seq": 6}));
    bench.arrive();
    assert!(matches!(bench.events.last(), Some(Event::Settled { update: Update { seq: Some(2), .. }, .. })));
}

#[test]
fn a_manual_move_is_clamped_disturbs_no_other_and_holds_until_resume() {
    let mut bench = Bench::ready();
    bench.send(fri(1));
    bench.arrive();
    bench.send(json!({"type": "move", "seq": 2, "user": "ue2", "position_m": [0.5, 0, -0.002]}));
    bench.compute();
    assert_eq!([0, 1, 2].map(|slide| bench.target_mm(slide)), [None, Some([10.0, 0.0, -2.0]), None]);
    bench.arrive();
    let position_m = [0.01, 0.0, -0.002];
    assert_eq!(bench.replies.last().unwrap().body, Body::Moved { user: "ue2".into(), position_m, clamped: true });
    assert_eq!(bench.control.overview(bench.now).total_power_dbm, None);
    bench.send(fri(3));
    bench.arrive();
    assert_eq!(bench.settled().users[1].position_m, position_m);
    bench.send(json!({"type": "resume"}));
    bench.arrive();
    assert!((Point::from(bench.settled().users[1].position_m) - Point::from(position_m)).norm() > 1e-4);
}

#[test]
fn orders_that_fail_or_are_replaced_are_answered() {
    let mut bench = Bench::ready();
    let move_to = |seq: u64| json!({"type": "move", "seq": seq, "user": "ue1", "position_m": [0, 0, 0]});
    bench.send(move_to(1));
    bench.send(move_to(2));
    bench.report(0, State::Limit, None);
    bench.send(move_to(3));
    bench.send(json!({"type": "home", "seq": 4}));
    (0..3).for_each(|slide| bench.report(slide, State::Ready, Some([0.0; 3])));
    assert_eq!(bench.heard(), "superseded 1, slide_fault 2, slide_fault 3, homed 4");
}

#[test]
fn all_or_nothing_counts_a_user_whose_slide_is_lost_before_or_during_the_move() {
    let mut bench = Bench::ready();
    bench.reconfigure(|config| config.solver.admission = optimizer::solver::Admission::AllOrNothing);
    bench.send(fri(1));
    bench.compute();
    bench.report(1, State::Limit, None);
    bench.arrive();
    bench.send(fri(2));
    assert!(bench.job.is_none() && bench.orders == [None; 3]);
    let Body::Error(refusal) = &bench.replies[2].body else { panic!("{:?}", bench.replies) };
    assert!(refusal.message.contains("ue2") && refusal.unserved[0].reason.contains("limit"), "{refusal:?}");
    assert_eq!(bench.heard(), "plan 1, infeasible 1, infeasible 2");
    bench.report(1, State::Ready, Some([0.0; 3]));
    bench.arrive();
    assert_eq!(bench.settled().users.len(), 3);
}

#[test]
fn after_a_reload_to_another_carrier_no_fri_of_the_old_one_is_kept() {
    let mut bench = Bench::ready();
    let without_carrier = |seq| {
        let mut message = fri(seq);
        message.as_object_mut().unwrap().remove("wavelength_m");
        message
    };
    bench.reconfigure(|config| config.radio.wavelength_m = Some(0.0107));
    bench.send(without_carrier(1));
    bench.arrive();
    bench.reconfigure(|config| config.radio.wavelength_m = Some(0.0857));
    bench.send(json!({"type": "fri", "seq": 2, "users": fri(2)["users"][0]}));
    bench.send(without_carrier(3));
    bench.arrive();
    assert_eq!(bench.heard(), "plan 1, settled 1, invalid 2, plan 3, settled 3");
}
