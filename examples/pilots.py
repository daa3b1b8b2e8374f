"""A `measure` for a software-defined radio: least squares from pilot samples.

    python examples/pilots.py

All the users send at once, each its own sequence. Put your receiver in the place of `capture`.
"""

import movant
import numpy as np
from numpy.typing import NDArray
from simulated import CARRIER_HZ, NOISE_DBM, report, scattering, with_noise

USERS = 4
SAMPLES = 127
PILOT_DBM = 20

truth = scattering(USERS)
rng = np.random.default_rng(2)


def pilots() -> NDArray[np.complex128]:
    """Users × samples, in √mW. Cyclic shifts of one Zadoff–Chu sequence are orthogonal, which gives the least error."""
    sample = np.arange(SAMPLES)
    sequence = 10 ** (PILOT_DBM / 20) * np.exp(-1j * np.pi * sample * (sample + 1) / SAMPLES)
    return np.array([np.roll(sequence, k * (SAMPLES // USERS)) for k in range(USERS)])


def capture(positions_m: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Antennas × samples, in √mW at the antennas, starting with the pilots' first sample.

    The users share no clock with the receiver, so each arrives with a new phase. The survey allows for that.
    """
    phases = np.exp(2j * np.pi * rng.random(USERS))
    return with_noise((movant.channel(truth, positions_m) * phases) @ pilots(), 10 ** (NOISE_DBM / 10), rng)


def least_squares(received: NDArray[np.complex128], sent: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The H, antennas × users, for which H·sent is nearest to what was received."""
    return np.asarray(np.linalg.lstsq(sent.T, received.T, rcond=None)[0].T, complex)


def measure(positions_m: NDArray[np.float64]) -> NDArray[np.complex128]:
    return least_squares(capture(positions_m), pilots())


if __name__ == "__main__":
    with movant.emulated(slides=USERS) as daemon:
        report(truth, daemon.survey(measure, carrier_hz=CARRIER_HZ, noise_dbm=NOISE_DBM, rate_bps_hz=3))
