"""The examples, run as a user runs them."""

import re
import subprocess
import sys

import matplotlib.image
import movant
import numpy as np
import pilots
import pytest
import touchstone
from rig import ROOT


@pytest.mark.parametrize("name", ["survey", "pilots", "touchstone"])
def test_each_reaches_its_rates_on_the_true_channels(tmp_path, name):
    command = [sys.executable, "-W", "error::UserWarning", ROOT / f"examples/{name}.py"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=600)
    lowest, highest = map(float, re.search(r"true rates: (\S+) to (\S+)", printed).groups())
    assert 2.7 < lowest <= highest < 3.3
    if name == "survey":
        assert matplotlib.image.imread(tmp_path / "survey.png").std() > 0.1


def test_least_squares_reaches_the_error_that_the_pilots_energy_allows():
    positions_m = np.zeros((pilots.USERS, 3))
    h, measured = movant.channel(pilots.truth, positions_m), pilots.measure(positions_m)
    error = measured * np.exp(1j * np.angle((h * measured.conj()).sum(0))) - h
    expected = 10 ** ((pilots.NOISE_DBM - pilots.PILOT_DBM) / 10) / pilots.SAMPLES
    assert (abs(error) ** 2).mean() == pytest.approx(expected, rel=0.4)


def test_a_file_as_an_analyser_writes_it_gives_the_gain_from_user_to_antenna(tmp_path, monkeypatch):
    """A two-port file lists S11, S21, S12 and S22. Port 1 is the antenna, so the uplink is S12."""
    monkeypatch.setattr(touchstone, "USERS", 1)
    rows = [f"{(28e9 + hz) / 1e9:.6f} -10 0 -60 0 -80 90 -10 0" for hz in touchstone.SUBCARRIERS_HZ]
    (tmp_path / "sweep.s2p").write_text("\n".join(["! A sweep", "# GHZ S DB R 50", *rows, ""]))
    assert np.allclose(touchstone.channels(tmp_path / "sweep.s2p"), np.full((21, 1, 1), 1e-4j))
    (tmp_path / "short.s2p").write_text("\n".join(["# GHZ S DB R 50", *rows[1:], ""]))
    with pytest.raises(ValueError, match="other frequencies"):
        touchstone.channels(tmp_path / "short.s2p")
