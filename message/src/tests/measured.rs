//! The shapes of `measurement`.

use super::*;

fn measurement(users: Value) -> MeasuredChannels {
    match read(json!({"type": "measurement", "step": 3, "users": users})).remove(0) {
        Ok((_, Request::Measurement(measured))) => measured,
        other => panic!("{other:?}"),
    }
}

#[test]
fn h_is_positions_by_subcarriers_by_antennas_however_matlab_collapses_it() {
    let shapes = |positions_m: Value, h: Value, subcarriers| {
        let channels = measurement(json!({"id": 1, "positions_m": positions_m, "h": h})).channels(subcarriers);
        channels.map(|users| (users[0].len(), users[0][0].shape(), users[0][0][(0, subcarriers.max(1) - 1)].re))
    };
    let (one, two) = (json!([0, 0, 0]), json!([[0, 0, 0], [1, 0, 0]]));
    let three = json!([[1, 0], [2, 0], [3, 0]]);
    assert_eq!(shapes(one.clone(), json!([7, 1]), 0), Ok((1, (1, 1), 7.0)));
    assert_eq!(shapes(one.clone(), three.clone(), 0), Ok((1, (3, 1), 1.0)));
    assert_eq!(shapes(one, three.clone(), 3), Ok((1, (1, 3), 3.0)));
    assert_eq!(shapes(two.clone(), json!([three, three]), 0), Ok((2, (3, 1), 1.0)));
    let wide = json!([three, [[4, 0], [5, 0], [6, 0]]]);
    assert_eq!(shapes(two.clone(), json!([wide, wide]), 2), Ok((2, (3, 2), 4.0)));
    assert_eq!(shapes(json!([]), wide.clone(), 2), Ok((1, (3, 2), 4.0)));

    let complaint =
        |positions_m: &Value, h, subcarriers| shapes(positions_m.clone(), h, subcarriers).unwrap_err().message;
    assert!(complaint(&two, json!([[1, 2, 3], [4, 5, 6]]), 0).contains("imaginary"));
    assert!(complaint(&two, json!(vec![[[1, 0], [2, 0]]; 3]), 0).contains("2 positions × antennas"));
    assert!(complaint(&two, json!([wide, wide]), 0).contains("subcarriers_hz"));
    assert!(complaint(&json!([]), wide, 3).contains("3 subcarriers × antennas"));
}

#[test]
fn an_answer_names_every_user_in_any_order_and_a_refresh_may_name_some() {
    let mut answer = measurement(json!([{"id": "b", "h": [2, 0]}, {"id": "a", "h": [1, 0]}]));
    let gains = |answer: &MeasuredChannels, ids: &[&str]| {
        let named = answer.at_rest(ids, &[]).map_err(|refusal| refusal.message)?;
        Ok::<Vec<_>, String>(named.iter().map(|(user, h)| (*user, h[0].re)).collect())
    };
    assert_eq!(gains(&answer, &["a", "b"]), Ok(vec![(0, 1.0), (1, 2.0)]));
    assert!(gains(&answer, &["a", "c", "b"]).unwrap_err().contains("lacks \"c\""));
    assert!(gains(&answer, &["a"]).unwrap_err().contains("users[0].id \"b\""));
    answer.step = None;
    assert_eq!(gains(&answer, &["a", "c", "b"]), Ok(vec![(0, 1.0), (2, 2.0)]));
}
