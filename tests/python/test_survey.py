"""Both clients' surveys on the real daemon, judged on the simulated radio's true channels."""

import movant
import numpy as np
import pytest
from judge import delivered_bps_hz, matlab_rates
from octave import octave
from radio import SURVEY, Radio
from rig import eventually, running

USERS = 4
OFFSETS_HZ = np.linspace(-20e6, 20e6, 9)


@pytest.fixture
def rig(binary):
    with running(binary, USERS) as rig:
        rig.connect().wait_until_ready()
        yield rig


@pytest.fixture
def daemon(rig):
    with movant.connect(rig.address) as daemon:
        yield daemon


def carriages_m(rig):
    return np.array([slide["position_mm"] for slide in rig.tell("truth all")]) / 1e3


def test_a_survey_measures_at_rest_and_its_rates_hold(rig, daemon):
    radio, seen, buffer = Radio(USERS), [], np.zeros((16, USERS), complex)

    def measure(positions_m):
        assert np.allclose(positions_m, carriages_m(rig), atol=1e-6)
        assert {slide.state for slide in daemon.status().values()} == {"ready"}
        buffer[:] = radio.measure(carriages_m(rig))
        return buffer

    result = daemon.survey(measure, **SURVEY, points=np.int64(16), refinements=2, progress=seen.append)
    assert np.allclose(result.settled.positions_m, carriages_m(rig), atol=1e-6)
    rates = delivered_bps_hz(result, radio.true(result.positions_m))
    assert rates == pytest.approx([3] * USERS, abs=0.15)
    assert result.expected_rates_bps_hz.mean() == pytest.approx(rates.mean(), abs=0.1)
    assert result.errors_db.max() < -15
    assert seen == result.steps and [step.index for step in seen] == list(range(len(seen)))
    assert len(seen) <= seen[0].most_steps <= 18 and (seen[0].stage, seen[-1].stage) == ("sounding", "refining")
    assert np.allclose(result.measured, [radio.true(row) for row in result.visited_m], atol=1e-5)


def test_track_follows_a_drift_and_says_when_the_model_no_longer_fits(daemon):
    radio, ids = Radio(2), ["ue3", "ue1"]
    settled = daemon.survey(radio.measure, **SURVEY, ids=ids)
    for _ in range(3):
        radio.drift(0.1)
        settled = daemon.track(radio.measure(settled.positions_m)).settled
    assert (settled.ids, settled.misfits) == (ids, [])
    assert delivered_bps_hz(settled, radio.true(settled.positions_m)) == pytest.approx([3, 3], abs=0.25)
    elsewhere = Radio(2, seed=9)
    for _ in range(3):
        unconfirmed = daemon.track(elsewhere.measure(settled.positions_m)).settled
        assert (set(unconfirmed.disturbed), unconfirmed.misfits) == (set(ids), [])
    with pytest.warns(UserWarning, match="survey"):
        assert set(daemon.track(elsewhere.measure(settled.positions_m)).settled.misfits) == set(ids)


def test_a_wide_band_survey_gives_a_combiner_for_each_subband(daemon):
    radio = Radio(USERS)
    result = daemon.survey(
        lambda positions_m: radio.measure(positions_m, OFFSETS_HZ), **SURVEY, subcarriers_hz=OFFSETS_HZ
    )
    for settled in (result, daemon.track(radio.measure(result.positions_m, OFFSETS_HZ)).settled):
        assert settled.subband_combiners.shape == (len(settled.subbands_hz), 16, USERS)
        rates = delivered_bps_hz(settled, radio.true(settled.positions_m, settled.subbands_hz))
        assert rates == pytest.approx([3] * USERS, abs=0.15)


def fail(h):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("spoil", "raised", "cause"),
    [
        (fail, KeyboardInterrupt, None),
        (np.transpose, ValueError, "antennas × 4 users"),
        (abs, ValueError, "is real"),
        (lambda h: None, ValueError, "is None"),
        (lambda h: h * np.nan, movant.MovantError, "NaN"),
        (lambda h: h[:8], movant.MovantError, "antennas"),
    ],
)
def test_a_measure_that_fails_ends_the_survey_and_keeps_what_was_measured(rig, daemon, spoil, raised, cause):
    radio = Radio(USERS)

    def measure(positions_m):
        return radio.measure(positions_m) if len(daemon.steps) < 2 else spoil(radio.measure(positions_m))

    with pytest.raises(raised, match=cause):
        daemon.survey(measure, **SURVEY)
    assert np.allclose(daemon.steps[1].h, radio.true(daemon.steps[1].positions_m), atol=1e-5)
    assert {slide.state for slide in daemon.status().values()} == {"ready"}
    with pytest.warns(UserWarning):
        assert len(daemon.survey(radio.measure, **SURVEY, points=4, refinements=0).ids) == USERS


@pytest.mark.parametrize("points", [2, 3, 5, 7])
def test_the_shortest_surveys_tell_signal_from_noise(daemon, points):
    radio = Radio(USERS)
    radio.elements[1] = 0
    with pytest.warns(UserWarning):
        result = daemon.survey(radio.measure, **SURVEY, points=points, refinements=0)
    assert result.ids == ["ue1", "ue3", "ue4"] and len(result.steps) == points
    h = radio.true(np.insert(result.positions_m, 1, 0, 0))[:, [0, 2, 3]]
    assert delivered_bps_hz(result, h) == pytest.approx([3] * 3, abs=0.15)


def test_a_slide_with_no_position_is_left_out_by_both_clients(rig, daemon):
    rig.tell("limit ue2")
    eventually(lambda: daemon.status()["ue2"].position_m is None)
    radio = Radio(USERS)
    result = daemon.survey(radio.measure, **SURVEY)
    assert list(result.unserved) == ["ue2"] and np.isnan(result.visited_m[:, 1]).all()
    tracked = daemon.track(radio.measure(np.insert(result.positions_m, 1, np.nan, 0))).settled
    assert tracked.ids == result.ids == ["ue1", "ue3", "ue4"]

    script = f"""daemon = Movant('{rig.address}');
        settled = daemon.survey(@(at_m) channels(radio, at_m), 'carrier_hz', 28e9, 'noise_dbm', -80, 'rate_bps_hz', 3);
        out = daemon.track(channels(radio, settled.positions_m([1, 1, 2, 3], :))).ids"""
    assert list(octave(rig.directory, script, radio=radio.for_matlab())) == result.ids


def test_a_stop_ends_a_survey(daemon):
    with pytest.raises(movant.MovantError, match="stopped"):
        daemon.survey(Radio(USERS).measure, **SURVEY, progress=lambda step: step.index == 2 and daemon.stop())
    assert len(daemon.steps) == 3


def test_matlab_surveys_after_a_failure_and_then_tracks(rig):
    radio = Radio(USERS)
    script = f"""daemon = Movant('{rig.address}');
        options = {{'carrier_hz', 28e9, 'noise_dbm', -80, 'rate_bps_hz', [1, 2, 3, 4]}};
        measure = @(positions_m) channels(radio, positions_m);
        try
            daemon.survey(measure, options{{:}}, 'progress', @(step) assert(step.index < 2, 'the radio broke'));
        catch fault
            out.failure = {{fault.message, numel(daemon.steps)}};
        end
        try, daemon.survey(@(at_m) measure(at_m).', options{{:}}); catch fault, out.shape = fault.message; end
        out.surveyed = rmfield(daemon.survey(measure, options{{:}}), 'unserved');
        out.tracked = rmfield(daemon.track(measure(out.surveyed.positions_m)), 'unserved')"""
    out = octave(rig.directory, script, radio=radio.for_matlab())
    assert list(out["failure"]) == ["the radio broke", 3] and "antennas x 4 users" in out["shape"]
    for settled in (out["surveyed"], out["tracked"]):
        rates = matlab_rates(settled, radio.true(settled["positions_m"]))
        assert rates == pytest.approx([1, 2, 3, 4], abs=0.15)
        assert settled["expected_rates_bps_hz"] == pytest.approx(rates, abs=0.15)


def test_matlab_surveys_a_wide_band(rig):
    radio = Radio(2)
    script = f"""daemon = Movant('{rig.address}');
        turned = @(f) setfield(radio, 'elements', radio.elements .* exp(-2i * pi * f * permute(delays_s, [3, 2, 1])));
        each = @(positions_m) arrayfun(@(f) channels(turned(f), positions_m), offsets_hz, 'UniformOutput', false);
        measure = @(positions_m) permute(cat(3, each(positions_m){{:}}), [3, 1, 2]);
        out = daemon.survey(measure, 'carrier_hz', 28e9, 'noise_dbm', -80, 'rate_bps_hz', 3, ...
                            'ids', {{'ue2', 'ue1'}}, 'subcarriers_hz', offsets_hz, 'progress', false);
        out = rmfield(out, 'unserved')"""
    out = octave(rig.directory, script, radio=radio.for_matlab(), delays_s=radio.delays_s, offsets_hz=OFFSETS_HZ)
    assert matlab_rates(out, radio.true(out["positions_m"], out["subbands_hz"])) == pytest.approx([3, 3], abs=0.15)
