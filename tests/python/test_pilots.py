"""`examples/pilots.py` on captures that start anywhere, from users whose clocks are off."""

import movant
import numpy as np
import pilots
import pytest
import scipy.signal
from simulated import CARRIER_HZ, NOISE_DBM, true_rates_bps_hz, with_noise

ORIGINS_M = np.zeros((pilots.USERS, 3))
OVERSAMPLING = 20
# The error of least squares with known timing.
FLOOR = 10 ** ((NOISE_DBM - pilots.PILOT_DBM) / 10) / pilots.SAMPLES


def capture_with(delays, errors_ppm, gains_db=0):
    """A receiver that shares no code with the example's. Delays are in samples."""
    rng = np.random.default_rng(5)
    fine = scipy.signal.resample(pilots.pilots(), OVERSAMPLING * pilots.SAMPLES, axis=1)
    late = np.array([np.roll(row, round(OVERSAMPLING * delay))[::OVERSAMPLING] for row, delay in zip(fine, delays)])
    turns = np.outer(errors_ppm, np.arange(pilots.SAMPLES)) * 1e-6 * CARRIER_HZ / pilots.SAMPLE_HZ

    def capture(positions_m):
        h = movant.channel(pilots.truth, positions_m) * 10 ** (np.asarray(gains_db) / 20)
        phases = rng.random((pilots.USERS, 1))
        return with_noise(h @ (late * np.exp(2j * np.pi * (turns + phases))), 10 ** (NOISE_DBM / 10), rng)

    return capture


def errors(measured, h):
    """Each user's mean squared error over the floor, apart from its phase."""
    return (abs(measured * np.exp(1j * np.angle((h * measured.conj()).sum(0))) - h) ** 2).mean(0) / FLOOR


@pytest.mark.parametrize(
    ("delays", "errors_ppm", "gains_db"),
    [
        ([1] * 4, [0] * 4, 0),
        ([0.5] * 4, [0] * 4, 0),
        ([0] * 4, [0.3] * 4, 0),
        ([255.75, 17.35, 128.5, 3.05], [-4.9, 0.1, 2.3, 5], 0),
        ([40.25, 40.25, 41.1, 200.6], [0.3, 0.3, -0.7, 1.1], [-20, 10, 0, 10]),
    ],
)
def test_timing_and_frequency_cost_next_to_nothing(monkeypatch, delays, errors_ppm, gains_db):
    monkeypatch.setattr(pilots, "capture", capture_with(delays, errors_ppm, gains_db))
    h = movant.channel(pilots.truth, ORIGINS_M) * 10 ** (np.asarray(gains_db) / 20)
    assert errors(pilots.measure(ORIGINS_M), h).max() < 2.5


def test_the_queued_buffers_are_stale_and_are_not_used(monkeypatch):
    moved_m = ORIGINS_M + 0.004
    h = movant.channel(pilots.truth, moved_m)
    pilots.measure(ORIGINS_M)
    assert errors(pilots.measure(moved_m), h).max() < 2.5
    pilots.measure(ORIGINS_M)
    monkeypatch.setattr(pilots.radio, "rx_destroy_buffer", lambda: None)
    assert errors(pilots.measure(moved_m), h).min() > 100


def test_a_survey_with_both_gives_the_rates_that_it_claims(monkeypatch):
    monkeypatch.setattr(pilots, "capture", capture_with([1, 0.5, 77.3, 190.85], [0.3, -0.3, 1.7, -4]))
    with movant.emulated(slides=pilots.USERS, speed_mm_s=200) as daemon:
        result = daemon.survey(pilots.measure, carrier_hz=CARRIER_HZ, noise_dbm=NOISE_DBM, rate_bps_hz=3)
    assert true_rates_bps_hz(pilots.truth, result) == pytest.approx([3] * pilots.USERS, abs=0.1)
