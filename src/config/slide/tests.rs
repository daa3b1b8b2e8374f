use serde_json::{Value, json};

use super::*;

fn validate(slides: &[SlideConfig]) -> Result<(), String> {
    ports(slides).map(drop).map_err(|error| error.to_string())
}

fn slide(index: usize, changes: Value) -> SlideConfig {
    let mut table = json!(SlideConfig::new(format!("ue{index}"), format!("/dev/null/{index}")));
    table.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    serde_json::from_value(table).unwrap()
}

#[test]
fn errors_name_the_slide_and_the_key() {
    let zaber = |mut changes: Value| {
        changes["protocol"] = json!("zaber");
        changes.as_object_mut().unwrap().entry("microstep_um").or_insert(json!(0.5));
        changes
    };
    for (changes, key) in [
        (json!({"user": "ue0"}), "user"),
        (json!({"user": "a\nb"}), "user"),
        (json!({"port": "/dev/null/0"}), "port"),
        (json!({"port": "tcp://host"}), "port"),
        (json!({"port": "udp://host:23"}), "port"),
        (json!({"min_mm": [0, 11, 0]}), "min_mm"),
        (json!({"max_mm": [0, 1e9, 0]}), "max_mm"),
        (json!({"speed_mm_s": 0}), "speed_mm_s"),
        (json!({"settle_ms": -1}), "settle_ms"),
        (json!({"axes": ["x", "-x", "y"]}), "axes"),
        (json!({"devices": [1]}), "devices"),
        (json!({"identity": " "}), "identity"),
        (json!({"identity": "left!"}), "identity"),
        (json!({"identity": [1, 2, 3]}), "identity"),
        (json!({"identity": "SLIDE0"}), "identity"),
        (json!({"resolution": 64}), "resolution"),
        (json!({"protocol": "generic", "devices": [1]}), "devices"),
        (json!({"protocol": "generic", "token_file": "token"}), "token_file"),
        (json!({"port": "tcp://host:23", "token_file": "token"}), "token_file"),
        (zaber(json!({"identity": "left"})), "identity"),
        (zaber(json!({"identity": [1, 2]})), "identity"),
        (zaber(json!({"resolution": 31.5})), "resolution"),
        (zaber(json!({"resolution": [64, 64]})), "resolution"),
        (json!({"protocol": "zaber"}), "microstep_um"),
        (zaber(json!({"microstep_um": [1, 2]})), "microstep_um"),
        (zaber(json!({"devices": [1, 2]})), "devices"),
        (zaber(json!({"devices": [1, 1, 2], "device_axes": [1, 1, 1]})), "devices"),
    ] {
        let error = validate(&[slide(0, json!({"identity": "slide 0"})), slide(1, changes)]).unwrap_err();
        assert!(error.starts_with(&format!("slide[1].{key} ")), "{error}");
    }
    let not_a_number = SlideConfig { origin_mm: [f64::NAN; 3], ..slide(0, json!({})) };
    assert!(validate(&[not_a_number]).unwrap_err().starts_with("slide[0].origin_mm"));
}

#[test]
fn a_grbl_port_is_not_shared_under_another_name() {
    let directory = tempfile::tempdir().unwrap();
    let (device, link) = (directory.path().join("ttyUSB0"), directory.path().join("by-id"));
    std::os::unix::fs::symlink("ttyUSB0", &link).unwrap();
    let slides = [slide(0, json!({"port": device})), slide(1, json!({"port": link}))];
    assert!(validate(&slides).is_err(), "while it is unplugged");
    std::fs::write(&device, "").unwrap();
    assert!(validate(&slides).is_err());
}

#[test]
fn zaber_slides_share_a_chain_but_no_motor() {
    let on_chain = |index, devices: [u8; 3]| {
        slide(index, json!({"protocol": "zaber", "port": "tcp://chain:55550", "microstep_um": 0.5, "devices": devices}))
    };
    let shared = ports(&[on_chain(0, [1, 2, 3]), on_chain(1, [4, 4, 4])]).unwrap();
    assert_eq!(shared.iter().map(|port| &port.slides[..]).collect::<Vec<_>>(), [[0, 1]]);
    assert!(validate(&[on_chain(0, [1, 2, 3]), on_chain(1, [3, 4, 5])]).unwrap_err().contains("device 3 axis 1"));
}

#[test]
fn a_stages_token_is_read_only_to_open_its_port_and_is_never_shown() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("token");
    let slides = [slide(0, json!({"protocol": "generic", "port": "tcp://host:7720", "token_file": path}))];
    assert_eq!(validate(&slides), Ok(()));
    assert!(ports_with_tokens(&slides).unwrap_err().to_string().contains("cannot be read"));
    std::fs::write(&path, "my-secret\n1 home").unwrap();
    let error = ports_with_tokens(&slides).unwrap_err().to_string();
    assert!(error.contains("must hold") && !error.contains("my-secret"), "{error}");
    std::fs::write(&path, "\u{feff}my-secret\r\n").unwrap();
    let shown = format!("{:?}", ports_with_tokens(&slides).unwrap());
    assert!(shown.contains("token: Some") && !shown.contains("my-secret"), "{shown}");
}

#[test]
fn axes_are_swapped_and_reversed_about_the_origin() {
    let spec = slide(0, json!({"axes": ["x", "-z", "y"], "origin_mm": [-10, -20, -30]})).spec().unwrap();
    assert_eq!(spec.to_machine([1.0, 2.0, 3.0]), [-9.0, -17.0, -32.0]);
    assert_eq!(spec.to_user([-9.0, -17.0, -32.0]), [1.0, 2.0, 3.0]);
}
