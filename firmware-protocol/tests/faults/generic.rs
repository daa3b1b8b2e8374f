//! Stages that speak the generic protocol, from the most able to the least.

use firmware_protocol::{Equipment, GenericSlide, Token};

use super::*;

const KINDS: [fn(&mut Quirks); 4] = [
    |_| {},
    |quirks| (quirks.hides_motion, quirks.no_checksums) = (true, true),
    |quirks| quirks.no_stop = true,
    |quirks| quirks.deaf_in_motion = true,
];

fn slide(homing: Homing) -> GenericSlide {
    GenericSlide::new(grbl_spec(homing))
}

fn start(configured: GenericSlide, built_for: GenericSlide, change: impl FnOnce(&mut Quirks)) -> Trial {
    let (mut quirks, mut requirements) = (Quirks::default(), Requirements::default());
    change(&mut quirks);
    requirements.whole_travel = true;
    requirements.identity = (!quirks.label.is_empty()).then(|| Identity::Label("left".into()));
    let setup = Setup { latency: Duration::from_millis(1), ..Setup::default() };
    let rig = Rig::of(Equipment::Generic(configured), &Equipment::Generic(built_for), &setup, &quirks);
    Trial::of(rig.requiring(&[requirements]))
}

fn ready(homing: Homing, change: impl FnOnce(&mut Quirks)) -> Trial {
    let mut trial = start(slide(homing), slide(homing), change);
    trial.becomes(State::Ready);
    trial
}

fn every_stage() -> impl Iterator<Item = Trial> {
    KINDS.into_iter().flat_map(|kind| [Homing::Auto, Homing::None].map(|homing| ready(homing, kind)))
}

#[test]
fn targets_are_clamped_and_read_back() {
    for mut trial in every_stage() {
        trial.reach(FAR);
        trial.send(Command::MoveTo([f64::INFINITY, -50.0, 0.0]));
        assert_eq!(trial.finish().position_mm, Some([10.0, -10.0, 0.0]));
    }
}

#[test]
fn a_stop_cuts_the_move_short_or_the_stage_is_said_to_have_none() {
    for (kind, stops) in KINDS.into_iter().zip([true, true, false, false]) {
        let mut trial = ready(Homing::Auto, kind);
        trial.set_off();
        trial.send(Command::Stop);
        let stopped = trial.finish();
        assert_eq!((stopped.state, stopped.position_mm == Some(FAR)), (State::Ready, !stops));
        assert_eq!(trial.has_finding("no_stop", Severity::Warning), !stops);
        trial.send(Command::MoveTo(BACK));
        assert_eq!(trial.finish().position_mm, stopped.position_mm);
        trial.send(Command::Resume);
        trial.reach(BACK);
    }
}

#[test]
fn a_long_move_is_no_fault_even_in_silence() {
    for kind in KINDS {
        let mut slow = slide(Homing::None);
        slow.spec.speed_mm_s = 0.5;
        let mut trial = start(slow.clone(), slow, kind);
        trial.becomes(State::Ready);
        trial.reach(FAR);
        assert!(trial.rig.now() > Duration::from_secs(20));
    }
}

#[test]
fn an_error_is_quoted_and_waits_for_the_operator_across_restarts() {
    for mut trial in every_stage() {
        trial.set_off();
        trial.rig.inject(0, Fault::Alarm);
        assert!(trial.finish().advice.unwrap().contains("reports \"the motor's driver is too hot\""));
        trial.rig.inject(0, RESET);
        trial.wait_ms(100);
        trial.restart_host();
        trial.needs_homing(State::Alarm);
    }
}

#[test]
fn a_stages_words_stay_text() {
    let cases: [(&[u8], &str); 2] = [
        ("error \x1b[2J\u{202e}Überlast {user}".as_bytes(), "reports \"\u{fffd}[2J\u{fffd}Überlast { user }\";"),
        (b"idle 0,5 0 0", "answers \"idle 0,5 0 0\", which is no state"),
    ];
    for (answer, advice) in cases {
        let mut trial = ready(Homing::None, KINDS[1]);
        trial.rig.inject(0, Fault::Mute);
        trial.wait_ms(600);
        (0..20).for_each(|id| trial.rig.forge_reply(&[format!("{id} ").as_bytes(), answer, b"\n"].concat()));
        assert!(trial.becomes(State::Alarm).advice.unwrap().contains(advice), "{:?}", trial.status());
    }
}

#[test]
fn a_move_that_ends_elsewhere_costs_the_position() {
    for fault in [Fault::EndShort, Fault::Stray(-0.5)] {
        for mut trial in every_stage() {
            trial.rig.inject(0, fault);
            trial.send(Command::MoveTo(FAR));
            assert!(trial.finish().advice.unwrap().contains("beyond the stage's tolerance"));
            trial.rig.heal();
            trial.needs_homing(State::MoveFailed);
        }
    }
}

#[test]
fn a_move_that_hangs_is_given_up_and_nothing_follows_it() {
    for kind in &KINDS[..3] {
        let mut trial = ready(Homing::Auto, kind);
        trial.rig.inject(0, Fault::Freeze);
        trial.send(Command::MoveTo(FAR));
        assert!(trial.finish().advice.unwrap().starts_with("a move has not ended after 17 s"));
        trial.wait_ms(10_000);
        trial.rig.heal();
        trial.needs_homing(State::MoveFailed);
    }
    let mut deaf = ready(Homing::Auto, KINDS[3]);
    deaf.rig.inject(0, Fault::Freeze);
    deaf.send(Command::MoveTo(FAR));
    let status = deaf.finish();
    assert_eq!((status.state, status.position_mm), (State::Silent, None));
}

#[test]
fn a_restart_is_seen_even_where_the_counters_do_not_show_it() {
    for kind in KINDS {
        let mut switchless = ready(Homing::None, kind);
        switchless.reach(FAR);
        switchless.send(Command::MoveTo([0.0; 3]));
        switchless.wait_ms(100);
        switchless.rig.inject(0, QUIET_RESET);
        assert!(switchless.finish().advice.unwrap().contains("has restarted"));
        switchless.restart_host();
        switchless.needs_homing(State::Unhomed);

        let mut homing = ready(Homing::Auto, kind);
        homing.rig.inject(0, QUIET_RESET);
        homing.becomes(State::Homing);
        homing.becomes(State::Ready);
        assert_eq!(homing.rig.truth(0).homings, 2);
    }
}

#[test]
fn a_host_killed_in_mid_move_waits_for_the_stage_and_keeps_its_position() {
    for kind in KINDS {
        let mut trial = ready(Homing::None, kind);
        trial.set_off();
        trial.restart_host();
        trial.becomes(State::Ready);
        trial.reach(BACK);
    }
}

#[test]
fn failed_homing_is_quoted() {
    let mut trial = ready(Homing::Auto, KINDS[0]);
    trial.rig.inject(0, Fault::BrokenSwitch);
    trial.send(Command::Home);
    assert!(trial.finish().advice.unwrap().contains("no home switch was found"));
    trial.rig.heal();
    trial.needs_homing(State::HomingFailed);
}

#[test]
fn scattered_readings_give_one_position_for_a_rest_and_one_move_for_a_target() {
    let mut trial = ready(Homing::None, |quirks| quirks.scatter_mm = 0.002);
    // The second target is nearer to the first than the tolerance.
    for (target, moves) in [(FAR, 1), (FAR, 1), ([8.005, -6.0, 4.0], 2)] {
        trial.send(Command::MoveTo(target));
        assert_eq!(trial.finish().state, State::Ready);
        assert_eq!((trial.rig.true_position_mm(0), trial.rig.truth(0).moves), (target, moves));
        assert_eq!(trial.rig.advance(trial.rig.now() + Duration::from_secs(10)), None);
    }
}

#[test]
fn a_bad_cable_delays_moves_but_does_not_falsify_them() {
    for fault in [Fault::Split, Fault::Chatter, Fault::Delay(Duration::from_millis(300)), Fault::Noise(0.002)] {
        let mut trial = ready(Homing::Auto, KINDS[0]);
        trial.rig.inject(0, fault);
        [FAR, BACK].repeat(10).into_iter().for_each(|target| trial.reach(target));
    }
}

#[test]
fn a_stage_that_does_not_suit_is_not_driven() {
    let changed = |change: fn(&mut GenericSlide)| {
        let mut slide = slide(Homing::Auto);
        change(&mut slide);
        slide
    };
    let (usual, locked) = (slide(Homing::Auto), changed(|slide| slide.token = Token::new("a-secret")));
    let cases = [
        (changed(|slide| slide.spec.max_mm[1] = 13.0), usual.clone(), "", "the travel on Y is -25 to -2 mm"),
        (changed(|slide| slide.spec.homing = Homing::None), usual.clone(), "", "expects to be homed"),
        (usual.clone(), changed(|slide| slide.spec.homing = Homing::None), "", "cannot home"),
        (usual.clone(), usual.clone(), "right", "is named \"right\""),
        (usual.clone(), locked.clone(), "", "wants a token"),
        (changed(|slide| slide.token = Token::new("not-the-secret")), locked.clone(), "", "refuses the token"),
    ];
    for (configured, built_for, name, advice) in cases {
        let mut trial = start(configured, built_for, |quirks| quirks.label = name.into());
        trial.is_refused(State::Misconfigured, &[advice]);
        assert_eq!(trial.rig.truth(0).homings, 0);
    }
    start(locked.clone(), locked, |quirks| quirks.label = "LEFT".into()).becomes(State::Ready);
}

#[test]
fn only_a_link_that_can_garble_needs_checksums() {
    for link_is_noisy in [false, true] {
        let mut configured = slide(Homing::Auto);
        configured.link_is_noisy = link_is_noisy;
        let mut trial = start(configured, slide(Homing::Auto), KINDS[1]);
        trial.becomes(State::Ready);
        assert_eq!(trial.has_finding("no_checksums", Severity::Warning), link_is_noisy);
    }
}
