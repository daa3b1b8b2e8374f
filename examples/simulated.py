"""A radio that exists only in software, for the examples. A real one takes its place."""

import movant
import numpy as np
from numpy.typing import NDArray

CARRIER_HZ = 28e9
NOISE_DBM = -80


def scattering(users: int, seed: int = 1, paths: int = 6, mean_delay_s: float = 20e-9) -> movant.Fri:
    """The truth that a survey must find: a few paths from each user to a 4 × 4 array, 90 dB down in all."""
    rng = np.random.default_rng(seed)

    def user(name: str) -> movant.User:
        aod, aoa = rng.uniform(-np.pi / 2, np.pi / 2, (2, paths, 2))
        gains = rng.normal(size=(paths, 2)) @ [1, 1j] * np.sqrt(1e-9 / (2 * paths))
        delays_s = rng.exponential(mean_delay_s, paths)
        return movant.User(name, aod, aoa, gains, aoa_points="to_source", rate_bps_hz=3, delays_s=delays_s)

    everyone = [user(f"ue{k + 1}") for k in range(users)]
    return movant.Fri(everyone, bs=movant.upa(4, 4), carrier_hz=CARRIER_HZ, noise_dbm=NOISE_DBM)


def with_noise(signal: NDArray[np.complex128], power: float, rng: np.random.Generator) -> NDArray[np.complex128]:
    """Adds complex Gaussian noise of that power to each entry."""
    real, imaginary = rng.normal(0, np.sqrt(power / 2), (2, *signal.shape))
    return np.asarray(signal + real + 1j * imaginary, complex)


def true_rates_bps_hz(truth: movant.Fri, placement: movant.Placement) -> NDArray[np.float64]:
    """What the users really get when the base station applies the placement as it stands."""
    h = movant.channel(truth, placement.positions_m, subcarriers_hz=placement.subbands_hz)
    w = placement.combiners if placement.subband_combiners is None else placement.subband_combiners
    over_noise = abs(w.conj().swapaxes(-1, -2) @ h) ** 2 * 10 ** ((placement.powers_dbm - NOISE_DBM) / 10)
    signal = over_noise.diagonal(0, -2, -1)
    rates: NDArray[np.float64] = np.atleast_2d(np.log2(1 + signal / (over_noise.sum(-1) - signal + 1))).mean(0)
    return rates


def report(truth: movant.Fri, result: movant.Survey) -> None:
    rates = true_rates_bps_hz(truth, result)
    print(f"{len(result.steps)} measurements, {result.total_power_dbm:.1f} dBm in all")
    print(f"true rates: {rates.min():.2f} to {rates.max():.2f} bps/Hz")
