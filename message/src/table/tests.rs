use num_complex::Complex64;
use proptest::prelude::*;
use proptest::test_runner::{Config as Runs, RngSeed};

use super::*;
use crate::Subcarriers;
use crate::radio::LIGHT_M_S;

const PLAIN: &str = "user,x_mm,y_mm,antenna,re,im
a,0,0,1,0.1,0
a,0,0,2,0,0.01
a,2.5,-1,1,-1,0
a,2.5,-1,2,0,-0.1
";

fn read_table(text: &str, options: TableOptions) -> Result<Table, Refusal> {
    Tables::new(options).read(Path::new("scan.csv"), text).map(Option::unwrap)
}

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
    let in_millimetres = TableOptions { position_unit_m: length_unit("MM"), ..TableOptions::default() };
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

fn real_parts(measured: &MeasuredChannels) -> Vec<f64> {
    let channels = measured.channels(measured.subcarriers_hz.len()).unwrap();
    channels[0].iter().flatten().map(|gain| gain.re).collect()
}

#[test]
fn an_analysers_titles_give_the_transmission() {
    // Each row is 0.1j, in one of these forms.
    let (parts, decibels, linear) = ("0,0.1", "-20,90", "0.1,90");
    let forms = [
        ("Freq(Hz),S21(REAL),S21(IMAG)", parts),
        ("Freq(Hz),S21(DB),S21(DEG)", decibels),
        ("FREQ(HZ),S12(MAG),S12(DEG)", linear),
        ("Freq(Hz),S21 Log Mag(dB),S21 Phase(°)", decibels),
        ("Freq(Hz),S31 Lin Mag(U),S31 Unwrapped Phase(\u{fffd})", linear),
        ("Stimulus (Hz), S21 Real(U), S21 Imag(U)", parts),
        ("Freq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG),S12(DB),S12(DEG),S22 SWR(U)", "-1,2,-20,90,-3,4,5"),
        ("freq[Hz],re:Trc1_S21,im:Trc1_S21,", parts),
        ("freq[Hz],re:Trc1,im:Trc1,", parts),
        ("freq[Hz],db:Horn_S0201,ang:Horn_S0201,", decibels),
        ("freq[Hz],mag:Trc2_S21,ang:Trc2_S21,", linear),
        (
            "freq[Hz],re:Mem3[Trc1]_S21,im:Mem3[Trc1]_S21,re:Trc1_S21,im:Trc1_S21,re:Trc2_S21,im:Trc2_S21",
            "7,7,0,0.1,0,0.1",
        ),
        ("freq[Hz],Trc1_S21[dB],Trc2_S21[°]", decibels),
        ("FreqHz,S21dB,S21deg", decibels),
        ("FREQHZ,S21MAGDB,S21PHASEDEG", decibels),
        ("frequencyhz,ReS21,ImS21", parts),
        ("f_hz,\"dB(S(2,1))\",\"phase(S[2,1]) [deg]\"", decibels),
    ];
    for (titles, cells) in forms {
        for end in ["END", "END,,,,", "! saved\n[End]", "End of data"] {
            let text =
                format!("!CSV A.01.01\n!S21 and frequency\n\nBEGIN CH1_DATA\nXmm,{titles}\n2,1e9,{cells}\n{end}\n");
            let read = read_table(&text, TableOptions::default());
            let (measured, warnings) = read.unwrap_or_else(|refusal| panic!("{refusal}: {text}"));
            let gain = measured.channels(0).unwrap()[0][0][0];
            assert!(
                (gain - Complex64::new(0.0, 0.1)).norm() < 1e-12 && warnings.is_empty(),
                "{gain} {warnings:?} {text}"
            );
            assert_eq!(
                (measured.readings[0].positions_m[0].x, measured.fri.wavelength_m),
                (0.002, Some(LIGHT_M_S / 1e9))
            );
        }
    }
}

#[test]
fn several_transmissions_are_the_antennas_that_are_asked_for() {
    let text = "x_mm,S21(REAL),S21(IMAG),S31(REAL),S31(IMAG),S41(DB)\n0,2,0,3,0,-4\n";
    let asking = |names: &[&str]| {
        let parameters = names.iter().map(|name| name.parse().unwrap()).collect();
        read_table(text, TableOptions { parameters, ..TableOptions::default() })
    };
    assert_eq!(real_parts(&asking(&["S31", "s21"]).unwrap().0), [3.0, 2.0]);
    let refused: [(&[&str], _); 4] = [
        (&[], "(S21, S31, S41)"),
        (&["S12"], "S12 was not"),
        (&["S21", "S41"], "no phase"),
        (&["S21", "S21"], "twice"),
    ];
    for (names, words) in refused {
        assert!(asking(names).unwrap_err().message.contains(words), "{words}");
    }
}

#[test]
fn powers_alone_are_read_in_any_stated_unit() {
    let cases = [
        ("gain_db", "-80", -80.0),
        ("S21 (dB)", "-80", -80.0),
        ("magnitude_linear", "1e-4", -80.0),
        ("rssi_dbm", "-70", -80.0),
        ("Rx Power [dBm]", "-70", -80.0),
        ("RSRPdBm", "-70", -80.0),
        ("power (mW)", "1e-7", -80.0),
        ("pwr_w", "1e-10", -80.0),
        ("level_dbm", "-inf", -300.0),
    ];
    for (title, cell, expected_db) in cases {
        let text = format!("a note on x and the gain\nx (mm), y (mm), {title}\n0,0,{cell}\n1,0,{cell}");
        let (measured, warnings) =
            read_table(&text, TableOptions { sent_dbm: Some(10.0), ..Default::default() }).unwrap();
        let gain_db = 20.0 * measured.channels(0).unwrap()[0][1][0].re.max(1e-15).log10();
        assert!(measured.key() == "gain_db" && (gain_db - expected_db).abs() < 1e-9, "{title}: {gain_db}");
        assert_eq!(warnings, [""; 0], "{title}");
    }
    let (_, warnings) = read_table("x_mm,rssi_dbm\n0,-80", TableOptions::default()).unwrap();
    assert!(warnings[0].contains("--sent-dbm"), "{warnings:?}");
}

#[test]
fn what_an_analyser_left_out_is_named() {
    let cases = [
        ("x_mm,RSRP\n0,-80", "name it like rssi_dbm"),
        ("x_mm,gain_db\n0,-80\n#DIV/0!,-81", "line 3"),
        ("x_mm,power\n0,-80", "lacks its unit"),
        ("x_mm,amplitude\n0,80", "no unit"),
        ("x_mm,power_mw\n0,-80", "is negative"),
        ("Freq(Hz),S21 Log Mag(dB)\n1e9,-80", "lacks the position"),
        ("x_mm,gain_db,phs\n0,-80,3", "not known: \"phs\""),
        ("x_mm,S21dB,S21phase\n0,-80,3", "phase_deg"),
        ("x_mm,Freq,S21dB,S21deg\n0,1,-80,3", "frequency_hz"),
        ("Freq(Hz),S21(DB),S21(DEG)\n1e9,-80,3", "line 1 lacks the position"),
        ("# Channel 1\nFrequency, Formatted Data, Formatted Data\n1e9,-80,0", "Touchstone"),
        ("x_mm,S21(DB),S21(DEG)\n0,-8,3\nEND\nBEGIN CH2_DATA\nx_mm,S11(DB),S11(DEG)\n0,-1,3", "line 5 starts a table"),
    ];
    for (text, words) in cases {
        let refusal = read(text).unwrap_err();
        assert!(refusal.message.contains(words), "{refusal} lacks {words}");
    }
    let (_, warnings) = read_table("BEGIN CH1_DATA\nx_mm,re,im\n0,1,0", TableOptions::default()).unwrap();
    assert!(warnings[0].contains("cut short"));
    let measured = read("user,x_mm,re,im\nend,0,1,0\n!,0,1,0").unwrap();
    assert_eq!(measured.fri.users.iter().map(|user| &user.id).collect::<Vec<_>>(), ["end", "!"]);
}

#[test]
fn of_unequal_repeats_the_whole_sweeps_are_kept() {
    // Each row is an antenna and its gain.
    let cases: [(&[_], &[f64]); 4] = [
        (&[(1, 1), (2, 2), (3, 3), (2, 9)], &[1.0, 2.0, 3.0]),
        (&[(1, 9), (2, 9), (1, 1), (2, 2), (3, 3)], &[1.0, 2.0, 3.0]),
        (&[(1, 1), (1, 4), (1, 9), (2, 2), (2, 5), (3, 3), (3, 6)], &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]),
        (&[(1, 1), (2, 2), (3, 3), (1, 9), (1, 4), (2, 5), (3, 6)], &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]),
    ];
    for (rows, expected) in cases {
        let lines: String = rows.iter().map(|(antenna, gain)| format!("a,0,{antenna},{gain},0\n")).collect();
        let (measured, warnings) =
            read_table(&format!("user,x_mm,ant,re,im\n{lines}"), TableOptions::default()).unwrap();
        assert_eq!(real_parts(&measured), expected);
        assert!(warnings[0].contains(&format!("left out: {} in all", rows.len() - expected.len())), "{warnings:?}");
    }
}
