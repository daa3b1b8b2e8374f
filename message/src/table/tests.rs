use num_complex::Complex64;
use proptest::prelude::*;
use proptest::test_runner::{Config as Runs, RngSeed};

use super::*;

const PLAIN: &str = "user,x_mm,y_mm,antenna,re,im
a,0,0,1,0.1,0
a,0,0,2,0,0.01
a,2.5,-1,1,-1,0
a,2.5,-1,2,0,-0.1
";

fn read(text: &str) -> Result<MeasuredChannels, Refusal> {
    read_table(text, TableOptions::default()).map(|(measured, _)| measured)
}

#[track_caller]
fn assert_is_plain(measured: &MeasuredChannels) {
    let gains: Vec<Complex64> = measured.channels(0).unwrap()[0].iter().flatten().copied().collect();
    let expected = [(0.1, 0.0), (0.0, 0.01), (-1.0, 0.0), (0.0, -0.1)].map(|(re, im)| Complex64::new(re, im));
    assert!(gains.len() == 4 && gains.iter().zip(expected).all(|(a, b)| (a - b).norm() < 1e-12), "{gains:?}");
    assert_eq!(
        measured.readings[0].positions_m,
        [[0.0; 3].into(), optimizer::channel::Point::new(0.0025, -0.001, 0.0)]
    );
}

#[test]
fn every_way_of_saving_gives_the_same_channels() {
    let forms = [
        PLAIN.to_owned(),
        PLAIN.to_uppercase().replace('\n', "\r"),
        PLAIN.replace(',', ";").replace('.', ","),
        PLAIN.replace(',', ";").replace("2.5", "2,500").replace("a;0;0", "a;0,000;0"),
        PLAIN.replace(',', "\t").replace('-', "−"),
        format!("# {}", PLAIN.replace(',', "   ")),
        format!("\u{feff}sep=,\nA scan of the channel along x and y, room 3\n\n{}", PLAIN.replace('\n', "\r\n,,,,,\r\n\r\n")),
        PLAIN.lines().map(|line| format!("\"{}\",\n", line.replace(',', "\", \"").replace('.', ","))).collect(),
        PLAIN.replace("a,2.5,-1,1", "user,x_mm,y_mm,antenna,re,im\n# moved\na,2.5,-1,1.0"),
        "Antenna No;Position X [m];PosY (m);UE;|S21| (dB);Phase (°)\nrx10;0;-0;a;-40;90\nrx10;0,0025;-1E-03;a;-20;-90\n\
         rx2;0;0;a;-20;0\nrx2;0,0025;-0,001;a;0;180"
            .into(),
        ",x_cm,y_cm,ant,h\n0,0,0,0,(0.1+0j)\n1,0,0,1,0.01j\n2,0.25,-0.1,0,-1+0i\n3,0.25,-0.1,1,(-0-1e-1j)".into(),
    ];
    for form in forms {
        assert_is_plain(&read(&form).unwrap_or_else(|refusal| panic!("{refusal}: {form}")));
    }
    let in_millimetres = TableOptions { position_unit_m: length_unit("MM"), wavelength_m: None };
    assert_is_plain(&read_table(&PLAIN.replace("_mm", ""), in_millimetres).unwrap().0);
}

#[test]
fn what_is_doubtful_is_named_with_its_line() {
    let cases = [
        (PLAIN.replace("_mm", ""), "\"x\" lacks its unit"),
        (PLAIN.replace("re,im", "gain_db,phase"), "phase_deg"),
        (PLAIN.replace("re,im", "power_dbm,phase_deg"), "gain_db"),
        (PLAIN.replace("re,im", "magnitude,phase_deg"), "line 4: \"magnitude\" is negative"),
        (PLAIN.replace(",im", ",other"), "line 1 lacks the channel"),
        (PLAIN.replace("antenna", "chain"), "no column is named antenna"),
        (PLAIN.replace("y_mm", "X (m)"), "mean the same"),
        (PLAIN.replace("2.5", "2,5"), "line 4 has 7 cells"),
        (PLAIN.replace(',', ";").replace("2.5", "2,500"), "line 4: \"x_mm\" is \"2,500\", which may be thousands"),
        (format!("title\n\n{}", PLAIN.replace("\na,2.5,-1,2,0", "\n\n\na,2.5,-1,2,NaN")), "line 9: \"re\" is \"NaN\""),
        (PLAIN.replace("a,0,0,2", ",0,0,2"), "line 3: \"user\" is empty"),
        (PLAIN.replace("a,2.5,-1,2,0,-0.1\n", ""), "line 4, user \"a\" has 0 rows for antenna \"2\""),
        (PLAIN.replace("\na,", "\n\u{fffd},"), "UTF-8"),
        (PLAIN.lines().next().unwrap().into(), "no row"),
        ("1,2,3\n".into(), "header"),
    ];
    for (text, words) in cases {
        let refusal = read(&text).unwrap_err();
        assert!(refusal.message.contains(words), "{refusal} lacks {words}");
    }
}

#[test]
fn a_sweep_gives_its_carrier_and_offsets_and_a_position_may_be_measured_twice() {
    let sweep = "x_m,Freq (GHz),re,im,rate_bps_hz\n0,2.41,2,0,3\n0,2.39,1,0,\n0,2.39,3,0,\n0,2.41,4,0,3\n";
    let measured = read(sweep).unwrap();
    assert!((measured.fri.wavelength_m.unwrap() - LIGHT_M_S / 2.4e9).abs() < 1e-12);
    assert!(Subcarriers::are_same(&measured.subcarriers_hz, &[-1e7, 1e7]));
    let gains: Vec<f64> = measured.channels(2).unwrap()[0].iter().flatten().map(|gain| gain.re).collect();
    assert_eq!((gains, measured.fri.users[0].rate_bps_hz), (vec![1.0, 2.0, 3.0, 4.0], Some(3.0)));
    let grouped =
        sweep.replace("GHz", "Hz").replace("2.41", "\"2,410,000,000\"").replace("2.39", "2\u{a0}390\u{a0}000\u{a0}000");
    assert!(Subcarriers::are_same(&read(&grouped).unwrap().subcarriers_hz, &[-1e7, 1e7]));
    assert!(read_table(sweep, TableOptions::default()).unwrap().1[0].contains("no column is named user"));
    let offsets = read(&sweep.replace("Freq (GHz)", "offset_MHz").replace("2.41", "5").replace("2.39", "-5")).unwrap();
    assert_eq!((offsets.fri.wavelength_m, offsets.subcarriers_hz), (None, vec![-5e6, 5e6]));
}

proptest! {
    #![proptest_config(Runs { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 500, ..Runs::default() })]

    #[test]
    fn damage_gives_one_short_error_or_channels_of_one_shape(
        edits in prop::collection::vec((any::<prop::sample::Index>(), "[,;\" \n#°éEx0.-]{0,2}"), 1..5),
    ) {
        let mut letters: Vec<String> = PLAIN.chars().map(String::from).collect();
        edits.into_iter().for_each(|(at, text)| *at.get_mut(&mut letters) = text);
        match read(&letters.concat()) {
            Ok(measured) => prop_assert_eq!(measured.channels(0).unwrap()[0].len(), measured.readings[0].positions_m.len()),
            Err(refusal) => prop_assert!(refusal.message.len() < 400 && !refusal.message.contains('\n')),
        }
    }
}

#[test]
fn two_unicode_forms_of_a_name_are_one_user_in_its_first_spelling() {
    let measured = read(&PLAIN.replace("\na,0", "\nre\u{301}mi,0").replace("\na,2", "\nr\u{e9}mi,2")).unwrap();
    assert_eq!(measured.fri.users.iter().map(|user| &user.id).collect::<Vec<_>>(), ["re\u{301}mi"]);
    assert_is_plain(&measured);
}
