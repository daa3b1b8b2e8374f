"""FRI from the arrays of ray tracers."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._fri import Fri, Message, User

LIGHT_M_S = 299_792_458.0
Floats = NDArray[np.float64]


def from_sionna(
    cir: ArrayLike,
    *,
    theta_t: ArrayLike,
    phi_t: ArrayLike,
    theta_r: ArrayLike,
    phi_r: ArrayLike,
    bs_positions_m: ArrayLike,
    carrier_hz: float,
    noise_dbm: float | None = None,
    rate_bps_hz: float | None = None,
    ids: Sequence[str | int] | None = None,
    receiver: int = 0,
) -> Fri:
    """From Sionna RT, traced with `synthetic_array=True` and the users transmitting, one antenna each.

    `cir` is `paths.cir(normalize_delays=False, out_type="numpy")[0]`, and the angles are the attributes
    of `paths`. `bs_positions_m` holds each element's offset from the receiver's position, in the scene's
    axes. The users are named ue1, ue2, … unless `ids` is given.
    """
    taps = np.asarray(cir, complex)
    if taps.ndim != 6 or taps.shape[3] != 1:
        raise ValueError(
            f"cir has shape {taps.shape}, not (rx, rx_ant, tx, 1, path, time): give the first result of paths.cir(), "
            "with one antenna a user. paths.a will not do, as it lacks the phase of each path's delay"
        )
    taps = taps[receiver, :, :, 0, :, 0]
    angles = [np.asarray(angle, float)[receiver] for angle in (theta_t, phi_t, theta_r, phi_r)]
    if any(angle.shape != taps.shape[1:] for angle in angles):
        raise ValueError(
            f"the angles are not of shape (rx, {taps.shape[1]}, {taps.shape[2]}): use synthetic_array=True"
        )
    positions_m = np.asarray(bs_positions_m, float)
    if positions_m.shape != (len(taps), 3):
        raise ValueError(
            f"bs_positions_m has shape {positions_m.shape}: give [x, y, z] for each of {len(taps)} elements"
        )

    # Each element's tap holds that element's own phase. With it taken out they must all agree.
    zenith, azimuth = angles[2:]
    to_source = np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], -1)
    centred = taps * np.exp(-2j * np.pi * carrier_hz / LIGHT_M_S * np.einsum("nd,kld->nkl", positions_m, to_source))
    gains = centred.mean(0)
    if (np.linalg.norm(centred - gains, axis=(0, 2)) > 0.02 * np.linalg.norm(taps, axis=(0, 2))).any():
        raise ValueError(
            "the phases across the array do not fit bs_positions_m: check carrier_hz, the elements' order and the "
            "receiver's orientation, and use one polarisation"
        )
    users = _users(ids, gains, _pairs(*angles[:2]), _pairs(*angles[2:]), rate_bps_hz)
    return Fri(users, bs=positions_m, carrier_hz=carrier_hz, noise_dbm=noise_dbm)


def from_deepmimo(
    *,
    power: ArrayLike,
    phase: ArrayLike,
    aoa_az: ArrayLike,
    aoa_el: ArrayLike,
    aod_az: ArrayLike,
    aod_el: ArrayLike,
    carrier_hz: float,
    bs: ArrayLike | Message | None = None,
    noise_dbm: float | None = None,
    rate_bps_hz: float | None = None,
    ids: Sequence[str | int] | None = None,
) -> Fri:
    """From the `[users, paths]` arrays of a DeepMIMO 4 dataset, as they come: in dBW and degrees, padded with NaN.

    DeepMIMO's users receive, so the two ends are swapped for the uplink. `bs` is in the scene's axes.
    """
    arrays = [np.atleast_2d(np.asarray(array, float)) for array in (power, phase, aoa_el, aoa_az, aod_el, aod_az)]
    if len({array.shape for array in arrays}) > 1 or arrays[0].ndim != 2:
        raise ValueError(f"the arrays have shapes {[array.shape for array in arrays]}: give each as [users, paths]")
    power_dbw, phase_rad, *angles = [arrays[0], *map(np.radians, arrays[1:])]
    if (power_dbw >= 0).any():
        raise ValueError("power has entries of 0 or more, so it looks linear: give the dataset's own, in dBW")
    gains = np.where(np.isnan(power_dbw), 0, 10 ** (power_dbw / 20) * np.exp(1j * phase_rad))
    users = _users(ids, gains, _pairs(*angles[:2]), _pairs(*angles[2:]), rate_bps_hz)
    return Fri(users, bs=bs, carrier_hz=carrier_hz, noise_dbm=noise_dbm)


def _pairs(zenith: Floats, azimuth: Floats) -> Floats:
    return np.stack([np.pi / 2 - zenith, azimuth], -1)


def _users(
    ids: Sequence[str | int] | None, gains: NDArray[np.complex128], aod: Floats, aoa: Floats, rate: float | None
) -> list[User]:
    """Less the padding, and the users that no path reaches."""
    if ids is None:
        ids = [f"ue{number + 1}" for number in range(len(gains))]
    if len(ids) != len(gains):
        raise ValueError(f"ids has {len(ids)} names for {len(gains)} users: give one for each")
    users = []
    for k, real in enumerate(gains != 0):
        if real.any():
            users.append(
                User(ids[k], aod[k, real], aoa[k, real], gains[k, real], aoa_points="to_source", rate_bps_hz=rate)
            )
        else:
            warnings.warn(f"user {ids[k]!r} has no path, and is left out", stacklevel=3)
    return users
