"""A simulated software-defined receiver, with the habits of a real one and the calls of pyadi-iio."""

from collections import deque

import movant
import numpy as np
from numpy.typing import NDArray
from simulated import CARRIER_HZ, NOISE_DBM, with_noise

# libiio's default. A buffer is filled as soon as it is free, and `rx` gives the oldest.
QUEUED_BUFFERS = 4


class Receiver:
    """Each user repeats its row of `sent` for ever, on a clock of its own that is off by `errors_ppm`."""

    def __init__(self, truth: movant.Fri, sent: NDArray[np.complex128], sample_hz: float) -> None:
        self.truth, self.sent, self.sample_hz = truth, sent, sample_hz
        self.rng = np.random.default_rng(2)
        self.errors_ppm = self.rng.uniform(-2, 2, len(sent))
        self.positions_m = np.zeros((len(sent), 3))
        self.queue: deque[NDArray[np.complex128]] = deque()

    def rx(self) -> NDArray[np.complex128]:
        """Antennas × samples, in √mW at the antennas."""
        while len(self.queue) <= QUEUED_BUFFERS:
            self.queue.append(self._fill())
        return self.queue.popleft()

    def rx_destroy_buffer(self) -> None:
        self.queue.clear()

    def _fill(self) -> NDArray[np.complex128]:
        """Each user is caught at any point of its sequence, between samples too, and with any phase."""
        users, samples = self.sent.shape
        errors = 1e-6 * self.errors_ppm[:, None]
        own_times = self.rng.uniform(0, samples, (users, 1)) + np.arange(samples) * (1 + errors)
        tones = np.exp(2j * np.pi * own_times[:, :, None] * np.fft.fftfreq(samples))
        baseband = np.einsum("knf,kf->kn", tones, np.fft.fft(self.sent) / samples)
        turns = self.rng.random((users, 1)) + errors * CARRIER_HZ * np.arange(samples) / self.sample_hz
        arriving = movant.channel(self.truth, self.positions_m) @ (baseband * np.exp(2j * np.pi * turns))
        return with_noise(arriving, 10 ** (NOISE_DBM / 10), self.rng)
