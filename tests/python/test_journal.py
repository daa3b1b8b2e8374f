"""`read_journal`, against what a client saw of the same requests."""

import json
import shutil

import movant
import numpy as np
import pandas
import pytest
from radio import SURVEY, Radio
from rig import ROOT

VERSION_1 = ROOT / "tests/data/v1/journal.jsonl"
XYZ = ["x_m", "y_m", "z_m"]
SUBCARRIERS_HZ = np.array([-10e6, 0, 10e6])
# The survey on subcarriers is kept short, and is told so.
pytestmark = pytest.mark.filterwarnings("ignore:ue[12]")


def frames(path):
    journal = movant.read_journal(path)
    return [pandas.DataFrame(table) for table in (journal.measurements, journal.results, journal.failures)]


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    """A survey and a refresh. After a restart, a survey on subcarriers, and one that is given up."""
    path, radio, seen = tmp_path_factory.mktemp("journal") / "run.jsonl", Radio(2), {}
    with movant.emulated(slides=2, speed_mm_s=200, journal=path) as daemon:
        seen["first"] = daemon.survey(radio.measure, meta={"room": "A", "step": 5, "rig": {"height_m": 1.5}}, **SURVEY)
        seen["refresh"] = daemon.track(radio.measure(seen["first"].positions_m), meta={"door": "open"}).settled
    with movant.emulated(slides=2, speed_mm_s=200, journal=path) as daemon:
        wide = {"subcarriers_hz": SUBCARRIERS_HZ, "points": 8, "refinements": 0} | SURVEY
        seen["wide"] = daemon.survey(lambda at_m: radio.measure(at_m, SUBCARRIERS_HZ), meta={"room": "B"}, **wide)
        answers = [radio.measure(np.zeros((2, 3)))]
        with pytest.raises(IndexError):
            daemon.survey(lambda _: answers.pop(), meta={"room": "C"}, **SURVEY)
    return path, seen


def test_the_measurements_are_those_that_were_sent(two_runs):
    path, seen = two_runs
    measurements, _, _ = frames(path)
    for key, survey in ((1, seen["first"]), (2, seen["wide"])):
        rows = measurements.query(f"survey == {key} and refresh == 0")
        ordered = rows.sort_values(["step", "subcarrier_hz", "antenna", "user"])
        assert np.array_equal(ordered["h"], np.ravel(survey.measured))
        assert np.array_equal(rows.drop_duplicates(["step", "user"])[XYZ], np.reshape(survey.visited_m, (-1, 3)))
    assert measurements.query("refresh == 1")["step"].isna().sum() == 2 * 16


def test_results_and_failures_join_their_measurements_across_a_restart_with_their_labels(two_runs):
    path, seen = two_runs
    measurements, results, failures = frames(path)
    for (survey, refresh), name in {(1, 0): "first", (1, 1): "refresh", (2, 0): "wide"}.items():
        rows = results[(results["survey"] == survey) & (results["refresh"] == refresh)].head(2)
        assert np.array_equal(rows[XYZ], seen[name].positions_m)
        assert np.array_equal(rows["power_dbm"], seen[name].powers_dbm)
    assert measurements.groupby("survey")["room"].first().to_dict() == {1: "A", 2: "B", 3: "C"}
    labelled = results.query("door == 'open'")[["survey", "refresh", "room", "meta.step", "rig.height_m"]]
    assert labelled.to_numpy().tolist() == [[1, 1, "A", 5, 1.5]] * 2
    assert failures[["survey", "room"]].to_numpy().tolist() == [[3, "C"]]


def test_a_journal_with_no_survey_records_has_the_same_keys(two_runs, tmp_path):
    """As the first release wrote it."""
    records = [json.loads(line) for line in two_runs[0].read_text().splitlines()]
    for record in records:
        record.pop("meta", None)
        if record["record"] == "settled":
            record.pop("survey", None)
    lines = [json.dumps(record) + "\n" for record in records if record["record"] != "survey"]
    (tmp_path / "old.jsonl").write_text("".join(lines))
    for old, new in zip(frames(tmp_path / "old.jsonl"), frames(two_runs[0])):
        pandas.testing.assert_frame_equal(old, new[old.columns])


def test_rotated_files_read_as_one_and_a_lost_one_is_a_gap(two_runs, tmp_path):
    lines = two_runs[0].read_text().splitlines(keepends=True)
    names = ["run.000001.jsonl", "run.000002.jsonl", "run.000003.jsonl", "run.jsonl"]
    for name, part in zip(names, np.array_split(lines, len(names))):
        (tmp_path / name).write_text("".join(part))
    for rotated, whole in zip(frames(tmp_path / "run.jsonl"), frames(two_runs[0])):
        pandas.testing.assert_frame_equal(rotated, whole)
    (tmp_path / names[0]).unlink()
    with pytest.warns(UserWarning, match="1 of the files"):
        assert "survey 1 lacks its steps 0 to" in movant.read_journal(tmp_path / "run.jsonl").gaps[1]


def test_version_1_with_its_unserved_user_and_its_faults():
    measurements, results, failures = frames(VERSION_1)
    settled = pandas.read_json(VERSION_1, lines=True, precise_float=True).query("record == 'settled'")
    assert results.groupby("result")["total_power_dbm"].first().tolist() == settled["total_power_dbm"].tolist()
    assert results.groupby("result").size().tolist() == [3] * 7 and results["survey"].isna().all()
    unserved = results.query("not served").iloc[0]
    assert unserved["user"] == "ue2" and "limit" in unserved["reason"] and np.isnan(unserved["power_dbm"])
    assert failures["code"].tolist() == ["limit", "stopped"]
    assert measurements.empty and measurements["h"].dtype == complex


@pytest.mark.parametrize(
    ("tail", "cause"),
    [
        (b'{"version":1,"time_s":1,"record":"settled","users":[{"id":"\xc3', "line 36 of journal.jsonl is torn"),
        (b'{"version":1,"time_s":1,"record":"gap","lost":12}\n', "could not write 12 records"),
    ],
)
def test_a_torn_line_and_lost_records_are_gaps(tmp_path, tail, cause):
    path = shutil.copy(VERSION_1, tmp_path)
    with open(path, "ab") as file:
        file.write(tail)
    with pytest.warns(UserWarning, match=cause):
        assert len(movant.read_journal(path).results["user"]) == 21


@pytest.mark.parametrize(
    ("text", "cause"), [("x,y\n1,2\n", "not a journal"), ('{"version":9,"time_s":1,"record":"stop"}\n', "upgrade")]
)
def test_other_files_are_refused(tmp_path, text, cause):
    (tmp_path / "file").write_text(text)
    with pytest.raises(ValueError, match=cause):
        movant.read_journal(tmp_path / "file")
