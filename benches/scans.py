"""Made-up scans with their truth: some from a faulty rig or on awkward points, and some sound."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from solver import np

lab = importlib.import_module("lab")
sounding = importlib.import_module("sounding")

Array = Any
CARRIER_HZ = 5.8e9
WAVELENGTH_M = 299_792_458 / CARRIER_HZ
NARROW = np.zeros(1)
WIFI_HZ = np.arange(-32, 32) * 312.5e3


@dataclass
class Scan:
    positions_m: Array
    # Positions × subcarriers × antennas, as `field` gives the truth.
    h: Array
    field: Callable[[Array], Array]
    offsets_hz: Array | None = None


def gaussian(rng: Any, shape: Any) -> Array:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def plane_waves(rng: Any, antennas: int, paths: int = 4, offsets_hz: Array = NARROW) -> Callable[[Array], Array]:
    departures = rng.normal(size=(paths, 3))
    departures /= np.linalg.norm(departures, axis=1, keepdims=True)
    gains = 1e-4 * np.exp(2j * np.pi * rng.random((antennas, paths))) * gaussian(rng, paths)
    delayed = np.exp(-2j * np.pi * np.outer(offsets_hz, 1e-7 * rng.random(paths)))
    return lambda at_m: (sounding.waves(at_m / WAVELENGTH_M, departures)[:, None] * delayed) @ gains.T


def point_sources(where: Array, gains: Array) -> Callable[[Array], Array]:
    """Spherical waves, from places given in wavelengths."""

    def field(at_m: Array) -> Array:
        distances = np.linalg.norm(at_m[:, None] / WAVELENGTH_M - where, axis=2)
        return (1e-3 * np.exp(-2j * np.pi * distances) / distances @ gains)[:, None, None]

    return field


def raster(step: float = 0.35, side: int = 7) -> Array:
    """Row by row, to and fro."""
    rows = [[i if j % 2 == 0 else side - 1 - i, j, 0] for j in range(side) for i in range(side)]
    return np.array(rows) * step * WAVELENGTH_M


def line(count: int, wavelengths: float) -> Array:
    return np.outer(np.linspace(0, wavelengths * WAVELENGTH_M, count), [1, 0, 0])


def circle(radius: float, degrees: float, count: int = 32) -> Array:
    angles = np.radians(np.linspace(-degrees / 2, degrees / 2, count))
    return radius * WAVELENGTH_M * np.c_[np.cos(angles) - 1, np.sin(angles), 0 * angles]


def scattered(count: int, sides: Any = (2, 2, 2)) -> Array:
    return sounding.spread(count, np.zeros(3), np.array(sides) * WAVELENGTH_M)


def measured(
    rng: Any, field: Callable[[Array], Array], at_m: Array, snr_db: float = 30, fault: Any = None, clock: bool = True
) -> Scan:
    """`fault` changes the channels before the noise is added."""
    h = field(at_m) if fault is None else fault(field(at_m))
    h = h + np.sqrt(np.mean(abs(h) ** 2)) * 10 ** (-snr_db / 20) * gaussian(rng, h.shape)
    return Scan(at_m, h if clock else h * np.exp(2j * np.pi * rng.random((len(h), 1, 1))), field)


def arc(rng: Any) -> Scan:
    where = rng.normal(size=(2, 3)) * [1, 1, 0] + [[-11, 0, 0], [-22, 0, 0]]
    return measured(rng, point_sources(where, np.exp(2j * np.pi * rng.random(2)) * [0.3, 2]), circle(11, 60), 40)


def rail(rng: Any) -> Scan:
    where = np.c_[rng.uniform(0, 6, 3), rng.uniform(2, 6, 3), np.zeros(3)]
    stops = np.round(np.linspace(0, 49, 16)).astype(int)
    return measured(rng, point_sources(where, np.array([1, 0.2, 0.1])), line(50, 6)[stops])


def beam(rng: Any) -> Scan:
    def waist(at_m: Array) -> Array:
        return 1e-2 * np.exp(-((at_m / WAVELENGTH_M - [2.1, 2.7, 0]) ** 2).sum(1))[:, None, None] + 0j

    return measured(rng, waist, raster(0.9, 6) + rng.uniform(-0.2, 0.2, (36, 3)) * [1, 1, 0] * WAVELENGTH_M, 40)


def agc(rng: Any) -> Scan:
    def levelled(h: Array) -> Array:
        power = np.mean(abs(h) ** 2, axis=(1, 2), keepdims=True)
        return h * np.sqrt(power.mean() / power)

    return measured(rng, plane_waves(rng, 4), raster(), fault=levelled)


def wide(rng: Any, antennas: int = 1, at_m: Array = None, snr_db: float = 30, clock: bool = True) -> Scan:
    field = plane_waves(rng, antennas, offsets_hz=WIFI_HZ)
    return replace(measured(rng, field, raster() if at_m is None else at_m, snr_db, clock=clock), offsets_hz=WIFI_HZ)


def null_subcarriers(rng: Any) -> Scan:
    scan, nulls = wide(rng), np.r_[0:4, 32, 61:64]
    level = np.sqrt(np.mean(abs(scan.h) ** 2))
    junk = [0, gaussian(rng, 1), gaussian(rng, scan.h[:, nulls].shape), 0.03 * gaussian(rng, scan.h[:, nulls].shape)]
    scan.h[:, nulls] = level * junk[rng.integers(len(junk))]
    return scan


def zero_phase(rng: Any) -> Scan:
    scan = measured(rng, plane_waves(rng, 1), raster())
    return replace(scan, h=abs(scan.h) + 0j)


def gain_step(rng: Any) -> Scan:
    gains = np.where(np.arange(49) < rng.integers(10, 40), 1, rng.choice([0.5, 2]))[:, None, None]
    return measured(rng, plane_waves(rng, 1), raster(), fault=lambda h: h * gains)


def stale_sweep(rng: Any) -> Scan:
    return measured(rng, plane_waves(rng, 4), raster(), fault=lambda h: np.r_[h[:1], h[:-1]])


def backlash(rng: Any) -> Scan:
    field, offsets_m = plane_waves(rng, 1), np.outer(np.arange(49) // 7 % 2 * 2 - 1, [0.1 * WAVELENGTH_M, 0, 0])
    return replace(measured(rng, field, raster() + offsets_m), positions_m=raster())


def chain_drift(rng: Any) -> Scan:
    phases = np.exp(0.5j * np.pi * np.outer(np.arange(49) / 49, [0, 1, 0, 1]))[:, None]
    return measured(rng, plane_waves(rng, 4), raster(), fault=lambda h: h * phases)


def in_the_lab(rng: Any, at_m: Array) -> Scan:
    room = lab.Room(rng.integers(2**31), users=1, carrier_hz=CARRIER_HZ)
    centred_m = at_m - at_m.mean(0)
    h = np.array([room.measure(position_m[None]) for position_m in centred_m])
    return Scan(centred_m, h.swapaxes(1, 2), lambda others_m: room.channels(others_m[:, None]).swapaxes(1, 2))


def noise(rng: Any) -> Scan:
    """On any number of points and antennas, whose receivers differ by up to 6 dB."""
    points, antennas = rng.choice([6, 12, 16, 24, 49]), rng.choice([1, 2, 4, 16])
    h = 1e-6 * gaussian(rng, (points, 1, antennas)) * rng.uniform(1, 2, antennas)
    return Scan(scattered(points, [2, 2 * rng.integers(2), 2 * rng.integers(2)]), h, lambda at_m: 0 * at_m)


FAULTY: dict[str, Callable[[Any], Scan]] = {
    "No clock, on a grid": lambda rng: measured(rng, plane_waves(rng, 8), raster(rng.uniform(0.3, 0.5)), clock=False),
    "Near sources, on an arc": arc,
    "Near sources, on a rail": rail,
    "Gain control": agc,
    "Null subcarriers": null_subcarriers,
    "No phase": zero_phase,
    "A narrow beam": beam,
    "Stale buffers": stale_sweep,
    "A step in gain": gain_step,
    "Backlash": backlash,
    "Receivers that drift": chain_drift,
}

SOUND: dict[str, Callable[[Any], Scan]] = {
    "A cube, 16 antennas": lambda rng: measured(rng, plane_waves(rng, 16, 6), scattered(24), 20),
    "A cube, no clock": lambda rng: measured(rng, plane_waves(rng, 16, 6), scattered(32), clock=False),
    "A grid, 1 antenna": lambda rng: measured(rng, plane_waves(rng, 1), raster()),
    "A grid, 4 antennas": lambda rng: measured(rng, plane_waves(rng, 4), raster(0.45), 20),
    "A grid, 1 or 2 paths": lambda rng: measured(rng, plane_waves(rng, 4, rng.integers(1, 3)), raster()),
    "A grid, 40 paths": lambda rng: measured(rng, plane_waves(rng, 4, 40), raster()),
    "A fine grid, no clock": lambda rng: measured(rng, plane_waves(rng, 8), raster(0.24), clock=False),
    "A rail, 1 antenna": lambda rng: measured(rng, plane_waves(rng, 1, 3), line(24, 6)),
    "A rail, 4 antennas": lambda rng: measured(rng, plane_waves(rng, 4), line(16, 4)),
    "A turntable": lambda rng: measured(rng, plane_waves(rng, 4), circle(1.5, 350)),
    "A wide band": wide,
    "A wide band, no clock": lambda rng: wide(rng, 4, scattered(24, (2, 2, 0)), 20, clock=False),
    "lab.py, a grid": lambda rng: in_the_lab(rng, raster()),
    "lab.py, scattered": lambda rng: in_the_lab(rng, scattered(32, (2, 2, 0))),
}
