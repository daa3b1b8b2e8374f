"""FRI from Sionna RT."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._fri import Fri
from ._traced import LIGHT_M_S, Traced, check_carrier, chosen, from_zenith
from ._wire import Complexes, Floats, Ids, number

Link = Literal["uplink", "downlink"]
_ANGLES = ("theta_t", "phi_t", "theta_r", "phi_r")
# How far the elements' gains may differ once their own phases are taken out. Single precision gives 0.001.
_PHASE_TOLERANCE = 0.02


def from_sionna(
    cir: Any,
    *,
    theta_t: ArrayLike | None = None,
    phi_t: ArrayLike | None = None,
    theta_r: ArrayLike | None = None,
    phi_r: ArrayLike | None = None,
    tau: ArrayLike | None = None,
    bs_positions_m: ArrayLike | None = None,
    carrier_hz: ArrayLike | None = None,
    bandwidth_hz: float | None = None,
    noise_dbm: float | None = None,
    rate_bps_hz: ArrayLike | None = None,
    ids: Ids | None = None,
    link: Link | None = None,
    base_station: int = 0,
    receiver: int | None = None,
    batch: int | None = None,
) -> Fri:
    """From Sionna RT, traced with `synthetic_array=True` and one antenna a user.

    `cir` is the `Paths` object, which holds all that is needed. Or it is what `paths.cir()` returns, or the
    first half of that, and then `carrier_hz` and the four angles of `paths` must be given. `tau` adds the
    delays, which `bandwidth_hz` needs.

    The end with several antennas is the base station. If neither has several, `link` says whether the users
    were the transmitters (`"uplink"`) or the receivers. `base_station` chooses one of several, and
    `receiver=n` stands for `link="uplink", base_station=n`. `batch` chooses along a leading batch axis.

    `bs_positions_m`, each element's offset in the scene's axes, is optional: it makes the message shorter.
    The users are named ue1, ue2, … unless `ids` is given.
    """
    if link not in (None, "uplink", "downlink"):
        raise ValueError(f"link is {link!r}: give 'uplink' if the users were the transmitters, or else 'downlink'")
    if receiver is not None:
        link, base_station = link or "uplink", receiver
    angles = [theta_t, phi_t, theta_r, phi_r]
    is_paths_object = hasattr(cir, "cir")
    if is_paths_object:
        cir, angles, carrier_hz = _unpack(cir, carrier_hz)
    missing = [name for name, value in zip((*_ANGLES, "carrier_hz"), (*angles, carrier_hz)) if value is None]
    if missing or carrier_hz is None:
        raise TypeError(f"with arrays, from_sionna needs {', '.join(missing)}: give them, or the Paths object itself")
    carrier_hz = number("carrier_hz", carrier_hz)

    orders = _read(cir, angles, tau, batch)
    uplinks = _uplinks(orders[:1] if is_paths_object else orders, link)
    positions_m = None if bs_positions_m is None else _positions(bs_positions_m, uplinks[0].taps.shape[1])
    traced = _traced(uplinks, base_station, positions_m, carrier_hz)
    if bandwidth_hz is not None and traced.delays_s is None:
        raise ValueError("bandwidth_hz needs the paths' delays: give tau, the second result of paths.cir()")
    users = traced.users(ids, rate_bps_hz)
    return Fri(users, bs=positions_m, carrier_hz=carrier_hz, noise_dbm=noise_dbm, bandwidth_hz=bandwidth_hz)


@dataclass
class _Arrays:
    """One reading of Sionna's arrays, with the receivers on the first axis of each."""

    taps: Complexes
    """rx × rx_ant × tx × tx_ant × path."""
    departures: Floats
    """rx × tx × path × [zenith, azimuth]."""
    arrivals: Floats
    delays_s: Floats | None

    def reversed(self) -> "_Arrays":
        """Both of Sionna's angles point from their end along the path, so the ends need only swap."""
        delays_s = None if self.delays_s is None else self.delays_s.swapaxes(0, 1)
        return _Arrays(_swap_ends(self.taps), self.arrivals.swapaxes(0, 1), self.departures.swapaxes(0, 1), delays_s)


def _swap_ends(taps: Complexes) -> Complexes:
    return taps.transpose(2, 3, 0, 1, 4)


def _unpack(paths: Any, carrier_hz: ArrayLike | None) -> tuple[Any, list[ArrayLike | None], ArrayLike | None]:
    # Sionna has no public name for the frequency at which it traced.
    traced_hz = getattr(paths, "_frequency", None)
    if traced_hz is None and carrier_hz is None:
        raise TypeError("these paths do not say their frequency: give carrier_hz=scene.frequency")
    if traced_hz is not None and carrier_hz is not None:
        check_carrier(number("carrier_hz", carrier_hz), number("the frequency", traced_hz))
    angles = [getattr(paths, name) for name in _ANGLES]
    return paths.cir(normalize_delays=False), angles, traced_hz if carrier_hz is None else carrier_hz


def _is_pair(value: object) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and not isinstance(value[1], list)


def _taps_and_delays(cir: Any) -> tuple[Complexes, ArrayLike | None]:
    """`cir` may be a complex array or a (real, imaginary) pair, alone or paired with the delays."""
    tau = None
    if _is_pair(cir) and (_is_pair(cir[0]) or np.shape(cir[0]) != np.shape(cir[1])):
        cir, tau = cir
    taps = np.asarray(cir)
    if np.iscomplexobj(taps):
        return taps.astype(complex), tau
    if taps.shape[:1] != (2,) or not (_is_pair(cir) or taps.ndim > 6):
        raise ValueError("cir is real, so its imaginary part is missing: give all that paths.cir() returns")
    return taps[0].astype(float) + 1j * taps[1].astype(float), tau


def _read(cir: Any, angles: list[ArrayLike | None], tau: ArrayLike | None, batch: int | None) -> list[_Arrays]:
    """Each order of the ends that fits the shapes. `reverse_direction=True` swaps them in all but the angles."""
    taps, own_tau = _taps_and_delays(cir)
    tau = own_tau if tau is None else tau
    fields = [np.asarray(field, float) for field in (*angles, *([] if tau is None else [tau]))]
    if taps.ndim == 7:
        if batch is None and len(taps) > 1:
            raise ValueError(f"cir holds a batch of {len(taps)}: choose one, as with batch=0")
        index = chosen("batch", batch or 0, len(taps))
        taps = taps[index]
        fields = [field[index if len(field) > 1 else 0] if field.ndim in (4, 6) else field for field in fields]
    if taps.ndim != 6:
        raise ValueError(
            f"cir has shape {taps.shape}, not (rx, rx_ant, tx, tx_ant, path, time): give the result of paths.cir(). "
            "paths.a will not do, as it lacks the phase of each path's delay"
        )
    if taps.shape[4] == 0:
        raise ValueError("Sionna found no path at all: check the devices' positions, and max_depth")
    if any(field.ndim == 5 and field.shape[1] * field.shape[3] > 1 for field in fields):
        raise ValueError("the paths were traced for each antenna on its own: use synthetic_array=True")
    fields = [field[:, 0, :, 0] if field.ndim == 5 else field for field in fields]
    shape = fields[0].shape
    if len(shape) != 3 or any(field.shape != shape for field in fields[:4]):
        raise ValueError(f"the angles have shapes {[field.shape for field in fields[:4]]}: give each as (rx, tx, path)")

    plain = _Arrays(taps[..., 0], np.stack(fields[:2], -1), np.stack(fields[2:4], -1), None)
    orders = [plain, replace(plain, taps=_swap_ends(plain.taps))]
    for order, is_swapped in zip(orders, (False, True)):
        order.delays_s = None if tau is None else _delays(fields[4], shape, is_swapped)
    fitting = [order for order in orders if order.taps.shape[::2] == shape]
    if not fitting:
        raise ValueError(f"cir has shape {taps.shape} but the angles {shape}: take both from the same paths")
    return fitting


def _delays(tau: Floats, shape: tuple[int, ...], is_swapped: bool) -> Floats:
    """In the order of the angles. Where its shape cannot tell, `tau` is taken to follow `cir`."""
    if tau.ndim == 3:
        for delays_s in (tau.swapaxes(0, 1), tau) if is_swapped else (tau, tau.swapaxes(0, 1)):
            if delays_s.shape == shape:
                return delays_s
    raise ValueError(f"tau has shape {tau.shape} but the angles {shape}: take both from the same paths")


def _uplinks(orders: list[_Arrays], link: Link | None) -> list[_Arrays]:
    """The orders that leave each user one antenna, turned so that the base station receives."""
    receivers, rx_antennas, transmitters, tx_antennas, _ = orders[0].taps.shape
    if rx_antennas > 1 and tx_antennas > 1:
        raise ValueError(
            f"the receivers have {rx_antennas} antennas and the transmitters {tx_antennas}: give each user one "
            "antenna, with one polarisation"
        )
    if rx_antennas == tx_antennas:
        orders = orders[:1]
        if link is None:
            link = "downlink" if transmitters == 1 < receivers else "uplink"
            users = f"{receivers} receivers" if link == "downlink" else f"{transmitters} transmitters"
            warnings.warn(
                f"both ends have one antenna, so the {users} are taken as the users: give link='uplink' if the "
                "users transmit, or link='downlink'",
                stacklevel=3,
            )
    as_uplinks = [order for order in orders if link != "downlink"]
    as_uplinks += [order.reversed() for order in orders if link != "uplink"]
    uplinks = [uplink for uplink in as_uplinks if uplink.taps.shape[3] == 1]
    if not uplinks:
        raise ValueError(
            f"in the {link}, each user would have {rx_antennas * tx_antennas} antennas: leave out link and receiver"
        )
    return uplinks


def _positions(given: Any, antennas: int) -> Floats:
    positions_m = np.asarray(given, float)
    # Dr.Jit keeps points as three rows.
    if hasattr(given, "x") or positions_m.shape == (3, antennas) != (3, 3):
        positions_m = positions_m.T
    if positions_m.shape != (antennas, 3):
        raise ValueError(
            f"bs_positions_m has shape {positions_m.shape}: give [x, y, z] for each of {antennas} elements, or leave "
            "it out, as you must with two polarisations"
        )
    return positions_m


def _traced(uplinks: list[_Arrays], base_station: int, positions_m: Floats | None, carrier_hz: float) -> Traced:
    if positions_m is None and len(uplinks) > 1:
        raise ValueError(
            "with as many users as base stations, the arrays do not show which end transmitted: give link='uplink' "
            "or link='downlink', or the Paths object itself"
        )
    for uplink in uplinks:
        index = chosen("base_station", base_station, len(uplink.taps))
        taps, departures, arrivals = uplink.taps[index, :, :, 0], uplink.departures[index], uplink.arrivals[index]
        aod, aoa = (from_zenith(angles[..., 0], angles[..., 1]) for angles in (departures, arrivals))
        delays_s = None if uplink.delays_s is None else uplink.delays_s[index]
        if positions_m is None:
            return Traced(taps, aod, None, delays_s)
        gains = _centre_gains(taps, arrivals, positions_m, carrier_hz)
        if gains is not None:
            return Traced(gains, aod, aoa, delays_s)
    raise ValueError(
        "the phases across the array do not fit bs_positions_m: check carrier_hz, the elements' order and the "
        "array's orientation, or leave bs_positions_m out"
    )


def _centre_gains(taps: Complexes, arrivals: Floats, positions_m: Floats, carrier_hz: float) -> Complexes | None:
    """Each element's tap holds that element's own phase. With it taken out they must all agree."""
    zenith, azimuth = arrivals[..., 0], arrivals[..., 1]
    to_source = np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], -1)
    centred = taps * np.exp(-2j * np.pi * carrier_hz / LIGHT_M_S * np.einsum("nd,kld->nkl", positions_m, to_source))
    gains: Complexes = centred.mean(0)
    misfit = np.linalg.norm(centred - gains, axis=(0, 2))
    return None if (misfit > _PHASE_TOLERANCE * np.linalg.norm(taps, axis=(0, 2))).any() else gains
