//! Updates, and the faults and orders that cross them.

use super::*;

#[test]
fn settled_waits_for_the_last_slide_and_holds_what_was_read_back() {
    let mut fixture = Fixture::ready();
    fixture.send(fri(1));
    fixture.compute();
    fixture.report(0, State::Ready, Some([1.0, 2.0, 3.0]));
    fixture.compute();
    assert_eq!(fixture.heard(), "plan 1");
    fixture.arrive();
    assert_eq!(fixture.heard(), "settled 1");
    assert_eq!(fixture.settled().users[0].position_m, [0.001, 0.002, 0.003]);
}

#[test]
fn a_refresh_in_mid_move_supersedes_and_redirects() {
    let mut fixture = Fixture::ready();
    fixture.send(fri(1));
    fixture.compute();
    let stale = fixture.target_mm(0);
    fixture.now += Duration::from_secs(5);
    fixture.send(fri(2));
    fixture.compute();
    assert_ne!(fixture.target_mm(0), stale);
    fixture.arrive();
    assert_eq!(fixture.heard(), "plan 1, superseded 1, plan 2, settled 2");
}

#[test]
fn a_refresh_in_mid_solve_cuts_it_short_and_its_plan_moves_nothing() {
    let mut fixture = Fixture::ready();
    (1..=3).for_each(|seq| fixture.send(fri(seq)));
    assert!(fixture.interrupt);
    let outcome = fixture.job.take().unwrap().run(&mut fixture.solver, &AtomicBool::new(true));
    assert!(matches!(&outcome, Ok(JobOutput::Placement(plan)) if plan.ended == "interrupted"));
    fixture.input(Input::Done(outcome));
    assert_eq!(fixture.orders, [None; 3]);
    fixture.arrive();
    assert_eq!(fixture.heard(), "superseded 2, plan 1, superseded 1, plan 3, settled 3");
}

#[test]
fn a_stream_faster_than_the_slides_still_settles_and_ends_on_the_newest() {
    let mut fixture = Fixture::ready();
    let mut under_way = (None, 0);
    for seq in 1..=100 {
        fixture.now += Duration::from_millis(100);
        fixture.send(fri(seq));
        fixture.compute();
        // A move takes half a second if it is left alone.
        under_way = (fixture.orders[0], if under_way.0 == fixture.orders[0] { under_way.1 + 1 } else { 0 });
        if under_way.1 == 5 {
            fixture.arrive();
        }
    }
    (0..2).for_each(|_| fixture.arrive());
    let heard = fixture.heard();
    assert!(heard.matches("settled").count() >= 12 && heard.ends_with("settled 100"), "{heard}");
    assert_eq!(heard.matches("settled").count() + heard.matches("superseded").count(), 100);
}

#[test]
fn the_same_fri_again_moves_nothing() {
    let mut fixture = Fixture::ready();
    for _ in 0..2 {
        fixture.send(fri(1));
        fixture.arrive();
    }
    assert_eq!((fixture.heard().as_str(), fixture.settled().travel_m), ("plan 1, settled 1, plan 1, settled 1", 0.0));
}

#[test]
fn a_partial_message_keeps_the_others_and_a_bad_one_changes_nothing() {
    let mut fixture = Fixture::ready();
    fixture.send(fri(1));
    fixture.arrive();
    let mut stranger = fri(2);
    stranger["users"][1]["id"] = "ue9".into();
    fixture.send(stranger);
    fixture.send(json!({"type": "fri", "seq": 3, "wavelength_m": 0.02, "remove": "ue1"}));
    assert!(fixture.job.is_none());
    fixture.send(json!({"type": "fri", "seq": 4, "users": fri(4)["users"][2], "remove": "ue1"}));
    fixture.arrive();
    assert_eq!(fixture.heard(), "plan 1, settled 1, invalid 2, invalid 3, plan 4, settled 4");
    assert_eq!(fixture.settled().users.iter().map(|user| &user.id).collect::<Vec<_>>(), ["ue2", "ue3"]);
}

#[test]
fn a_stuck_slide_is_pinned_and_a_lost_one_unserved_until_it_rejoins() {
    let mut fixture = Fixture::ready();
    fixture.send(fri(1));
    fixture.compute();
    fixture.report(0, State::MoveFailed, Some([1.0, 0.0, 0.0]));
    fixture.report(1, State::Limit, None);
    fixture.compute();
    assert_eq!((fixture.orders[0], fixture.orders[1]), (None, None));
    fixture.arrive();
    assert_eq!(fixture.heard(), "plan 1, settled 1");
    assert_eq!(fixture.settled().users[0].position_m, [0.001, 0.0, 0.0]);
    assert!(fixture.settled().unserved[0].id == "ue2" && fixture.settled().unserved[0].reason.contains("limit"));

    fixture.report(1, State::Ready, Some([10.0; 3]));
    fixture.arrive();
    assert_eq!((fixture.heard().as_str(), fixture.settled().users.len()), ("", 3));
    assert!(matches!(fixture.events.last(), Some(Event::Settled { asked: false, .. })));
}

#[test]
fn a_jammed_slide_or_a_flapping_link_does_not_shuffle_settled_antennas() {
    let mut fixture = Fixture::ready();
    fixture.send(fri(1));
    fixture.compute();
    fixture.report(0, State::MoveFailed, Some([0.0; 3]));
    fixture.arrive();
    assert_eq!(fixture.heard(), "plan 1, settled 1");
    let standing_mm = fixture.control.testbed.slides[1].status.position_mm;
    fixture.report(0, State::Ready, Some([0.0; 3]));
    fixture.report(1, State::Disconnected, standing_mm);
    fixture.report(1, State::Ready, standing_mm);
    assert!(fixture.job.is_none());
}

#[test]
fn a_position_lost_while_powers_are_being_computed_is_not_reported() {
    let mut fixture = Fixture::ready();
    fixture.send(fri(1));
    fixture.compute();
    (0..3).for_each(|slide| fixture.report(slide, State::Ready, Some([1.0; 3])));
    assert!(matches!(fixture.job, Some(Job::Assess { .. })));
    fixture.report(2, State::Unhomed, None);
    fixture.arrive();
    assert_eq!((fixture.heard().as_str(), fixture.settled().unserved.len()), ("plan 1, settled 1", 1));
}

#[test]
fn a_flapping_slide_cannot_keep_a_request_from_its_reply() {
    let mut fixture = Fixture::ready();
    fixture.send(fri(1));
    for _ in 0..4 {
        fixture.report(0, State::Disconnected, None);
        fixture.report(0, State::Ready, Some([0.0; 3]));
        fixture.compute();
    }
    fixture.report(0, State::Disconnected, None);
    fixture.arrive();
    assert_eq!(fixture.heard(), "plan 1, settled 1");
}

#[test]
fn the_first_fri_waits_for_homing_but_not_for_ever() {
    let mut fixture = Fixture::starting();
    fixture.send(fri(1));
    fixture.report(0, State::Ready, Some([0.0; 3]));
    fixture.report(1, State::Disconnected, None);
    assert!(fixture.job.is_none());
    fixture.now = fixture.control.deadline().unwrap();
    fixture.input(Input::Tick);
    fixture.arrive();
    assert_eq!((fixture.heard().as_str(), fixture.settled().unserved.len()), ("plan 1, settled 1", 2));
}

#[test]
fn stop_ends_everything_and_latches_until_resume() {
    let mut fixture = Fixture::ready();
    fixture.send(json!({"type": "move", "seq": 1, "user": "ue1", "position_m": [0, 0, 0.001]}));
    fixture.send(fri(2));
    fixture.send(json!({"type": "stop", "seq": 3}));
    fixture.compute();
    fixture.send(fri(4));
    fixture.send(json!({"type": "home", "seq": 5}));
    assert_eq!(fixture.heard(), "stopped 2, stopped 1, stopped 3, stopped 4, stopped 5");
    assert!(fixture.orders.iter().all(|order| matches!(order, Some((_, Command::Stop)))));
    fixture.send(json!({"type": "resume", "seq": 6}));
    fixture.arrive();
    assert!(matches!(fixture.events.last(), Some(Event::Settled { update: Update { seq: Some(2), .. }, .. })));
}

#[test]
fn a_manual_move_is_clamped_disturbs_no_other_and_holds_until_resume() {
    let mut fixture = Fixture::ready();
    fixture.send(fri(1));
    fixture.arrive();
    fixture.send(json!({"type": "move", "seq": 2, "user": "ue2", "position_m": [0.5, 0, -0.002]}));
    fixture.compute();
    assert_eq!([0, 1, 2].map(|slide| fixture.target_mm(slide)), [None, Some([10.0, 0.0, -2.0]), None]);
    fixture.arrive();
    let position_m = [0.01, 0.0, -0.002];
    assert_eq!(fixture.replies.last().unwrap().body, Body::Moved { user: "ue2".into(), position_m, clamped: true });
    assert_eq!(fixture.control.overview(fixture.now).total_power_dbm, None);
    fixture.send(fri(3));
    fixture.arrive();
    assert_eq!(fixture.settled().users[1].position_m, position_m);
    fixture.send(json!({"type": "resume"}));
    fixture.arrive();
    assert!((Point::from(fixture.settled().users[1].position_m) - Point::from(position_m)).norm() > 1e-4);
}

#[test]
fn orders_that_fail_or_are_replaced_are_answered() {
    let mut fixture = Fixture::ready();
    let move_to = |seq: u64| json!({"type": "move", "seq": seq, "user": "ue1", "position_m": [0, 0, 0]});
    fixture.send(move_to(1));
    fixture.send(move_to(2));
    fixture.report(0, State::Limit, None);
    fixture.send(move_to(3));
    fixture.send(json!({"type": "home", "seq": 4}));
    (0..3).for_each(|slide| fixture.report(slide, State::Ready, Some([0.0; 3])));
    assert_eq!(fixture.heard(), "superseded 1, slide_fault 2, slide_fault 3, homed 4");
}

#[test]
fn all_or_nothing_counts_a_user_whose_slide_is_lost_before_or_during_the_move() {
    let mut fixture = Fixture::ready();
    fixture.reconfigure(|config| config.solver.admission = optimizer::solver::Admission::AllOrNothing);
    fixture.send(fri(1));
    fixture.compute();
    fixture.report(1, State::Limit, None);
    fixture.arrive();
    fixture.send(fri(2));
    assert!(fixture.job.is_none() && fixture.orders == [None; 3]);
    let Body::Error(refusal) = &fixture.replies[2].body else { panic!("{:?}", fixture.replies) };
    assert!(refusal.message.contains("ue2") && refusal.unserved[0].reason.contains("limit"), "{refusal:?}");
    assert_eq!(fixture.heard(), "plan 1, infeasible 1, infeasible 2");
    fixture.report(1, State::Ready, Some([0.0; 3]));
    fixture.arrive();
    assert_eq!(fixture.settled().users.len(), 3);
}

#[test]
fn after_a_reload_to_another_carrier_no_fri_of_the_old_one_is_kept() {
    let mut fixture = Fixture::ready();
    let without_carrier = |seq| {
        let mut message = fri(seq);
        message.as_object_mut().unwrap().remove("wavelength_m");
        message
    };
    fixture.reconfigure(|config| config.radio.wavelength_m = Some(0.0107));
    fixture.send(without_carrier(1));
    fixture.arrive();
    fixture.reconfigure(|config| config.radio.wavelength_m = Some(0.0857));
    fixture.send(json!({"type": "fri", "seq": 2, "users": fri(2)["users"][0]}));
    fixture.send(without_carrier(3));
    fixture.arrive();
    assert_eq!(fixture.heard(), "plan 1, settled 1, invalid 2, plan 3, settled 3");
}
