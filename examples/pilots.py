"""A `measure` for a software-defined radio: find each user's timing and frequency, then solve by least squares.

    python examples/pilots.py

Each user repeats its own row of `pilots()` from a cyclic buffer. They share no clock or trigger with each other or
with the receiver, whose antennas do share one. Put your receiver in the place of `radio`.
"""

import itertools

import movant
import numpy as np
from numpy.typing import NDArray
from simulated import CARRIER_HZ, NOISE_DBM, report, scattering
from simulated_sdr import Receiver

USERS = 4
SAMPLES = 256
SAMPLE_HZ = 2e6
PILOT_DBM = 20
# The most by which a user's clock may differ from the receiver's.
MOST_PPM = 5

# Frequencies are in turns a sample. Half the band stays empty, so that an offset pushes nothing out of the filters.
# Random phases look like no delayed or shifted copy of themselves, as a Zadoff–Chu sequence does.
FREQUENCIES = np.fft.fftfreq(SAMPLES)
SPECTRA = np.exp(2j * np.pi * np.random.default_rng(0).random((USERS, SAMPLES))) * (abs(FREQUENCIES) < 0.25)
SPECTRA *= 10 ** (PILOT_DBM / 20) * SAMPLES / np.linalg.norm(SPECTRA[0])


def waveform(user: int, delay: float = 0, offset: float = 0) -> NDArray[np.complex128]:
    """A user's pilot in √mW, `delay` samples late and `offset` turns a sample off."""
    late = np.fft.ifft(SPECTRA[user] * np.exp(-2j * np.pi * FREQUENCIES * delay))
    return np.asarray(late * np.exp(2j * np.pi * offset * np.arange(SAMPLES)), complex)


def pilots() -> NDArray[np.complex128]:
    return np.array([waveform(user) for user in range(USERS)])


truth = scattering(USERS)
radio = Receiver(truth, pilots(), SAMPLE_HZ)


def capture(positions_m: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Antennas × samples, in √mW at the antennas."""
    radio.positions_m = positions_m  # Only a simulation needs to be told.
    # pyadi-iio has four buffers queued, which were filled before the slides moved.
    radio.rx_destroy_buffer()
    return np.asarray(radio.rx())


def synchronise(received: NDArray[np.complex128], user: int) -> NDArray[np.complex128]:
    """The user's pilot as it arrived: at the delay and the offset that match best, over all the antennas."""
    most = MOST_PPM * 1e-6 * CARRIER_HZ / SAMPLE_HZ
    offsets = np.arange(-most, most + 0.5 / SAMPLES, 0.5 / SAMPLES)
    spectra = np.fft.fft(received * np.exp(-2j * np.pi * offsets[:, None, None] * np.arange(SAMPLES)))
    matches = np.linalg.norm(np.fft.ifft(spectra * SPECTRA[user].conj()), axis=1)
    row, delay = divmod(int(matches.argmax()), SAMPLES)
    # From that grid, halve the steps down to a thousandth of a sample.
    best, step = np.array([delay, offsets[row]]), np.array([0.5, 0.25 / SAMPLES])
    for _ in range(10):
        around = best + step * np.array(list(itertools.product([-1, 0, 1], repeat=2)))
        best = around[np.argmax([np.linalg.norm(received @ waveform(user, *at).conj()) for at in around])]
        step /= 2
    return waveform(user, *best)


def least_squares(received: NDArray[np.complex128], sent: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The H, antennas × users, for which H·sent is nearest to what was received."""
    return np.asarray(np.linalg.lstsq(sent.T, received.T, rcond=None)[0].T, complex)


def measure(positions_m: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Each user's channel comes with a new phase, and the survey allows for that."""
    received, arrived = capture(positions_m), np.zeros((USERS, SAMPLES), complex)
    # The others are taken out before each user is sought, so the later rounds find a weak one beside a strong one.
    for _round, user in itertools.product(range(4), range(USERS)):
        h = least_squares(received, arrived)
        h[:, user] = 0
        arrived[user] = synchronise(received - h @ arrived, user)
    return least_squares(received, arrived)


if __name__ == "__main__":
    with movant.emulated(slides=USERS) as daemon:
        report(truth, daemon.survey(measure, carrier_hz=CARRIER_HZ, noise_dbm=NOISE_DBM, rate_bps_hz=3))
