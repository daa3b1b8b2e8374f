"""A simulated radio on the oracle's channel model, which shares no code with movant."""

import numpy as np
import reference

WAVELENGTH_M = 299_792_458 / 28e9
SURVEY = {"carrier_hz": 28e9, "noise_dbm": -80, "rate_bps_hz": 3}


class Radio:
    """Each user's mean gain is the same, and `snr_db` above the error of a measurement."""

    def __init__(self, users, seed=1, snr_db=30):
        self.rng = np.random.default_rng(seed)
        problem = reference.Problem.from_fri(reference.generate(self.rng, users=users))
        elements, departures = problem.basis, problem.departures
        self.elements = 3e-5 * elements / np.sqrt((abs(elements) ** 2).sum(2).mean(1))[:, None, None]
        self.wave_vectors = 2 * np.pi / WAVELENGTH_M * departures
        self.delays_s = self.rng.exponential(20e-9, departures.shape[:2])
        self.noise = 3e-5 * 10 ** (-snr_db / 20) / np.sqrt(2)

    def true(self, positions_m, offsets_hz=0.0):
        """[Offsets ×] antennas × users."""
        turns = np.einsum("kld,kd->kl", self.wave_vectors, positions_m)
        turns = turns - 2 * np.pi * np.multiply.outer(offsets_hz, self.delays_s)
        return np.einsum("knl,...kl->...nk", self.elements, np.exp(1j * turns))

    def measure(self, positions_m, offsets_hz=0.0):
        h = self.true(positions_m, offsets_hz)
        return h + self.noise * (self.rng.normal(size=(*h.shape, 2)) @ [1, 1j])

    def drift(self, radians):
        self.elements = self.elements * np.exp(1j * self.rng.normal(0, radians, self.delays_s.shape))[:, None]

    def for_matlab(self):
        arrays = {"elements": self.elements, "wave_vectors": self.wave_vectors}
        return {name: np.moveaxis(array, 0, -1) for name, array in arrays.items()} | {"noise": self.noise}
