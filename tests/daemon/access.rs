//! Tokens, TLS, limits, and clients that misbehave.

use std::io::Write;

use serde_json::json;

use crate::harness::{Daemon, Slides, draws, error_of, eventually, gist, movant, stdout_of};

const TOKEN: &str = "a-token-for-tests";

fn is_stopped(daemon: &Daemon) -> bool {
    daemon.connect().ask(json!({"type": "status"}))["stopped"] == true
}

#[test]
fn listening_beyond_loopback_needs_a_token_or_a_waiver() {
    let slides = Slides::start("-n 1");
    std::fs::write(slides.path("token"), TOKEN).unwrap();
    let check = |settings: &str| {
        let mut command = movant();
        command.arg("check").arg("--config").arg(slides.configure(settings)).env("MOVANT_LISTEN", "0.0.0.0:7710");
        command
    };
    assert!(error_of(&mut check("")).contains("access.token_file"));
    stdout_of(&mut check("access.allow_unauthenticated = true"));
    stdout_of(&mut check("access.token_file = 'token'"));
    stdout_of(check("").env("CREDENTIALS_DIRECTORY", slides.directory.path()));
}

#[test]
fn nothing_is_obeyed_without_the_token_and_it_is_never_logged() {
    let slides = Slides::start("-n 12");
    std::fs::write(slides.path("token"), format!("{TOKEN}\r\n")).unwrap();
    let mut daemon = Daemon::start(&slides, "access.token_file = 'token'\nlog.level = 'trace'");
    let mut stranger = daemon.connect();
    assert_eq!(gist(&stranger.ask(json!({"type": "stop", "seq": 1}))), "unauthorized 1");
    assert_eq!(stranger.ask(&draws(12, 1)[0])["code"], "unauthorized");
    assert_eq!(gist(&stranger.ask(json!({"type": "auth", "seq": 2, "token": format!("{TOKEN}x")}))), "unauthorized 2");
    assert!(stranger.read().is_null());

    let idlers: Vec<_> = (0..200).map(|_| daemon.connect()).collect();
    assert!(error_of(&mut daemon.command("status")).contains("--token-file"));
    let status = stdout_of(daemon.command("status --json").arg("--token-file").arg(slides.path("token")));
    assert!(status.contains("\"stopped\":false"), "{status}");
    drop(idlers);
    daemon.terminate();
    assert!(!json!(daemon.log()).to_string().contains(TOKEN));
}

#[test]
fn tls_works_with_the_right_certificate_only() {
    let slides = Slides::start("-n 1");
    for name in ["own", "other"] {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        std::fs::write(slides.path(&format!("{name}.pem")), made.cert.pem()).unwrap();
        std::fs::write(slides.path(&format!("{name}.key")), made.signing_key.serialize_pem()).unwrap();
    }
    let daemon = Daemon::start(&slides, "access = { tls_certificate_file = 'own.pem', tls_key_file = 'own.key' }");
    assert!(stdout_of(daemon.command("status --tls-ca").arg(slides.path("own.pem"))).contains("ue1"));
    assert!(error_of(daemon.command("status --tls-ca").arg(slides.path("other.pem"))).contains("certificate"));
    assert!(error_of(&mut daemon.command("status")).contains("--tls-ca"));
}

#[test]
fn stop_works_with_an_issued_certificate_and_a_broken_configuration() {
    let slides = Slides::start("-n 1");
    let mut authority = rcgen::CertificateParams::default();
    authority.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, "a test authority");
    let authority = rcgen::Issuer::new(authority, rcgen::KeyPair::generate().unwrap());
    let key = rcgen::KeyPair::generate().unwrap();
    let issued = rcgen::CertificateParams::new(["rig.example".into()]).unwrap().signed_by(&key, &authority).unwrap();
    for (name, text) in [("own.pem", issued.pem()), ("own.key", key.serialize_pem()), ("token", TOKEN.into())] {
        std::fs::write(slides.path(name), text).unwrap();
    }
    let access = "access = { tls_certificate_file = 'own.pem', tls_key_file = 'own.key', token_file = 'token' }";
    let daemon = Daemon::start(&slides, access);
    for mistake in ["", "solver.efort = 2", "solver.effort = ", "[[slide]]\nuser = 'ue1"] {
        let file = slides.configure(&format!("{access}\n{mistake}"));
        let text = std::fs::read_to_string(&file).unwrap().replacen("127.0.0.1:0", &daemon.address, 1);
        std::fs::write(&file, text).unwrap();
        let run = |command: &str| stdout_of(movant().args([command, "--json", "--config"]).arg(&file));
        run("stop");
        assert!(run("status").contains("\"stopped\":true"), "{mistake}");
        run("resume");
    }
}

#[test]
fn no_part_of_a_message_is_obeyed_and_no_stop_is_swallowed() {
    let mut slides = Slides::start("-n 1");
    let (daemon, mut fri) = (Daemon::start(&slides, ""), draws(1, 1).remove(0));
    let mut client = daemon.ready();
    fri["meta"] = json!({"history": [{"type": "home"}]});
    let flush_left = format!("{fri:#}").replace("  ", "");
    slides.assert_true(&fri, &client.ask(&flush_left));

    let mut other = daemon.connect();
    let refusal = other.ask(flush_left.replace("\"history\"", "\"history"));
    assert!(refusal["message"].to_string().contains("connection is closed") && other.read().is_null(), "{refusal}");

    let deep = format!("{{\"seq\": 1, \"meta\": {}{}}}", "[".repeat(17), "]".repeat(17));
    client.stream.write_all(format!("{deep}{}", json!({"type": "stop", "seq": 2})).as_bytes()).unwrap();
    assert_eq!([client.read(), client.read()].each_ref().map(gist), ["too_large 1", "stopped 2"]);
    assert_eq!(slides.tell("truth ue1")[0]["homings"], 1);
}

#[test]
fn silence_within_a_message_closes_the_connection_before_the_rest_can_be_misread() {
    let slides = Slides::start("-n 1");
    let daemon = Daemon::start(&slides, "");
    let mut client = daemon.connect();
    assert_eq!(gist(&client.ask("{\"seq\": 3, \"meta\": [")), "invalid 3");
    assert!(client.read().is_null());
}

#[test]
fn http_to_the_control_port_is_closed_unobeyed() {
    let slides = Slides::start("-n 1");
    let daemon = Daemon::start(&slides, "");
    let mut browser = daemon.connect();
    browser.send("POST / HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: text/plain\r\n\r\n{\"type\": \"stop\"}");
    assert!(browser.read().is_null());
    assert!(!is_stopped(&daemon));
}

#[test]
fn a_full_daemon_refuses_clearly_but_still_obeys_stop() {
    let slides = Slides::start("-n 1");
    let daemon = Daemon::start(&slides, "limits.connections = 1");
    let mut seated = daemon.ready();
    assert!(error_of(&mut daemon.command("status")).contains("limits.connections"));
    stdout_of(&mut daemon.command("stop"));
    assert_eq!(seated.ask(json!({"type": "status"}))["stopped"], true);
}

#[test]
fn past_the_rate_comes_a_refusal_but_not_for_stop() {
    let slides = Slides::start("-n 1");
    let daemon = Daemon::start(&slides, "limits.messages_per_s = 2");
    let mut client = daemon.connect();
    client.send("{\"type\": \"status\"}".repeat(50) + "{\"type\": \"stop\"}");
    let replies: Vec<String> = (0..51).map(|_| gist(&client.read())).collect();
    assert!(replies.iter().filter(|reply| *reply == "busy null").count() > 30, "{replies:?}");
    assert!(replies.contains(&"stopped null".into()) && is_stopped(&daemon));
}

#[test]
fn clients_that_stall_or_never_read_delay_nobody_and_can_still_stop() {
    let mut slides = Slides::start("-n 2");
    let (daemon, fri) = (Daemon::start(&slides, ""), &draws(2, 1)[0]);
    let (mut stalled, mut deaf) = (daemon.connect(), daemon.connect());
    stalled.stream.write_all(b"{\"type\": \"fri\", \"users\": [").unwrap();
    deaf.send(json!({"type": "subscribe"}));
    deaf.send("{\"type\": \"status\"}\n".repeat(3000));
    slides.assert_true(fri, &daemon.ready().ask(fri));
    deaf.send("{\"type\": \"status\"}\n".repeat(100_000) + "{\"type\": \"stop\"}");
    eventually("the stop", || is_stopped(&daemon).then_some(()));
}

#[test]
fn an_oversized_message_is_refused_with_its_seq_and_the_connection_lives() {
    let slides = Slides::start("-n 1");
    let daemon = Daemon::start(&slides, "");
    let mut client = daemon.connect();
    assert_eq!(gist(&client.ask(format!("{{\"seq\": 4, \"meta\": \"{}\"}}", "x".repeat(33 << 20)))), "too_large 4");
    assert_eq!(gist(&client.ask(json!({"type": "status", "seq": 5}))), "status 5");
}
