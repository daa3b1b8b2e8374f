"""A `measure` for a network analyser: Touchstone files, read by scikit-rf, give a wide-band plan.

    pip install scikit-rf
    python examples/touchstone.py

The analyser's first ports go to the base station's antennas, and the last ones to the users. Put your analyser
in the place of `sweep`.
"""

import tempfile
from pathlib import Path

import movant
import numpy as np
import skrf  # type: ignore[import-untyped]
from numpy.typing import NDArray
from simulated import CARRIER_HZ, NOISE_DBM, report, scattering, with_noise

USERS = 2
SUBCARRIERS_HZ = np.linspace(-25e6, 25e6, 21)
# The analyser's noise floor, at −120 dB.
ERROR_POWER = 1e-12

truth = scattering(USERS)
rng = np.random.default_rng(2)


def sweep(positions_m: NDArray[np.float64], directory: Path) -> Path:
    """Sweeps once, saves the S-parameters, and gives the file."""
    h = with_noise(movant.channel(truth, positions_m, subcarriers_hz=SUBCARRIERS_HZ), ERROR_POWER, rng)
    ports = h.shape[1] + USERS
    s = np.zeros((len(h), ports, ports), complex)
    s[:, :-USERS, -USERS:] = h
    frequency = skrf.Frequency.from_f(CARRIER_HZ + SUBCARRIERS_HZ, unit="Hz")
    skrf.Network(frequency=frequency, s=s).write_touchstone(directory / "sweep")
    return directory / f"sweep.s{ports}p"


def channels(path: Path) -> NDArray[np.complex128]:
    """Subcarriers × antennas × users. S[f, i, j] is the gain from port j to port i."""
    network = skrf.Network(str(path))
    if network.f.shape != SUBCARRIERS_HZ.shape or abs(network.f - CARRIER_HZ - SUBCARRIERS_HZ).max() > 1e3:
        raise ValueError(f"{path} has other frequencies than the survey: set the analyser's sweep to match")
    return np.asarray(network.s[:, :-USERS, -USERS:], complex)


if __name__ == "__main__":
    with movant.emulated(slides=USERS) as daemon, tempfile.TemporaryDirectory() as directory:
        result = daemon.survey(
            lambda positions_m: channels(sweep(positions_m, Path(directory))),
            carrier_hz=CARRIER_HZ,
            subcarriers_hz=SUBCARRIERS_HZ,
            noise_dbm=NOISE_DBM,
            rate_bps_hz=3,
        )
    report(truth, result)
