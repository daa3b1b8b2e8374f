"""FRI from DeepMIMO 4."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._fri import Fri
from ._traced import LIGHT_M_S, Traced, check_carrier, chosen, from_zenith
from ._wire import Floats, Ids, Message, number

_FIELDS = ("power", "phase", "aoa_az", "aoa_el", "aod_az", "aod_el", "delay")
_ANTENNA_DEFAULTS = {"shape": (8, 1), "spacing": 0.5, "rotation": (0, 0, 0), "radiation_pattern": "isotropic"}


def from_deepmimo(
    dataset: Any = None,
    *,
    users: ArrayLike | slice | None = None,
    base_station: int = 0,
    user_grid: int = 0,
    power: ArrayLike | None = None,
    phase: ArrayLike | None = None,
    aoa_az: ArrayLike | None = None,
    aoa_el: ArrayLike | None = None,
    aod_az: ArrayLike | None = None,
    aod_el: ArrayLike | None = None,
    delay: ArrayLike | None = None,
    bs_antenna: Mapping[str, Any] | None = None,
    bs: ArrayLike | Message | None = None,
    carrier_hz: float | None = None,
    bandwidth_hz: float | None = None,
    noise_dbm: float | None = None,
    rate_bps_hz: ArrayLike | None = None,
    ids: Ids | None = None,
) -> Fri:
    """From what `deepmimo.load` returns: the channels that its `compute_channels()` gives, as an uplink.

    `base_station` and `user_grid` choose among the transmitters and the receiver sets that were loaded, each counted
    from 0. `users` holds the indices of the receivers to take from that grid. The carrier, the array and the
    antennas' patterns are the dataset's own.

    In place of a dataset, give `carrier_hz` and its `[users, paths]` arrays as they come: in dBW and degrees,
    padded with NaN. `bs_antenna` is then the array in DeepMIMO's terms, such as `{"shape": [4, 4]}`.
    `bs` is any other array, in the scene's axes. The users are named ue1, ue2, … unless `ids` is given.
    """
    given = dict(zip(_FIELDS, (power, phase, aoa_az, aoa_el, aod_az, aod_el, delay)))
    fields = {name: array for name, array in given.items() if array is not None}
    if bs is not None and bs_antenna is not None:
        raise TypeError("bs and bs_antenna both describe the array: give one")
    if dataset is not None:
        if fields:
            raise TypeError(f"give the dataset or its arrays, not both: leave out {', '.join(fields)}")
        dataset = _one_pair(dataset, base_station, user_grid)
        fields, base_station, user_grid = _fields(dataset), 0, 0
        carrier_hz = _carrier_hz(dataset, carrier_hz)
    if user_grid != 0:
        raise TypeError("arrays do not say which user grid they are of: give the dataset, or one grid's arrays")
    missing = [name for name in _FIELDS[:-1] if name not in fields] + ["carrier_hz"] * (carrier_hz is None)
    if missing or carrier_hz is None:
        raise TypeError(f"from_deepmimo needs {', '.join(missing)}: give them, or the dataset itself")
    if bandwidth_hz is not None and "delay" not in fields:
        raise ValueError("bandwidth_hz needs the paths' delays: give delay=dataset.delay")
    carrier_hz = number("carrier_hz", carrier_hz)

    if bs is not None:
        _warn_of_order(bs)
    elif dataset is not None:
        bs = _positions_m(_overridden(dataset.ch_params["bs_antenna"], bs_antenna or {}), carrier_hz)
    elif bs_antenna is not None:
        bs = _positions_m(_overridden(_ANTENNA_DEFAULTS, bs_antenna), carrier_hz)
    served = _traced(_select(fields, base_station, users)).users(ids, rate_bps_hz)
    return Fri(served, bs=bs, carrier_hz=carrier_hz, noise_dbm=noise_dbm, bandwidth_hz=bandwidth_hz)


def _one_pair(dataset: Any, base_station: int, user_grid: int) -> Any:
    """`deepmimo.load` gives an entry for each pair of transmitter and user grid, and not in the transmitters' order."""
    # A Dataset answers an unknown attribute with KeyError, so hasattr cannot be used.
    attributes = getattr(dataset, "__dict__", {})
    if "n_scenes" in attributes:
        raise ValueError("this dataset is a series of scenes: choose one, as with dataset[0]")
    grids_of: dict[object, list[Any]] = {}
    for index, part in enumerate(attributes.get("datasets", [dataset])):
        if not hasattr(part, "compute_channels"):
            raise TypeError(f"dataset is a {type(part).__name__}: give what deepmimo.load returns, or name each array")
        pair = part.get("txrx", None)
        grids_of.setdefault((pair["tx_set_id"], pair["tx_idx"]) if pair else index, []).append(part)
    grids = list(grids_of.values())[chosen("base_station", base_station, len(grids_of))]
    return grids[chosen("user_grid", user_grid, len(grids))]


def _fields(dataset: Any) -> dict[str, ArrayLike]:
    """The arrays as DeepMIMO's generator uses them: cut to `num_paths`, and with the antennas' patterns applied."""
    parameters = dataset.ch_params
    if np.prod(parameters["ue_antenna"]["shape"]) != 1:
        raise ValueError(f"ue_antenna has the shape {parameters['ue_antenna']['shape']}: give each user one antenna")
    fields = {name: dataset[name] for name in _FIELDS}
    if any(parameters[end]["radiation_pattern"] != "isotropic" for end in ("bs_antenna", "ue_antenna")):
        watts = np.asarray(dataset["pwr_ant_gain"], float)
        fields["power"] = 10 * np.log10(np.where(watts > 0, watts, np.nan))
    return {name: np.asarray(array)[:, : parameters["num_paths"]] for name, array in fields.items()}


def _carrier_hz(dataset: Any, given_hz: float | None) -> float:
    try:
        traced_hz = float(dataset["rt_params"]["frequency"])
    except KeyError:
        if given_hz is None:
            raise TypeError("this dataset does not say its frequency: give carrier_hz") from None
        return given_hz
    if given_hz is not None:
        check_carrier(number("carrier_hz", given_hz), traced_hz)
    return traced_hz


def _overridden(antenna: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    if unknown := set(changes) - set(_ANTENNA_DEFAULTS):
        raise ValueError(f"bs_antenna has the unknown key {unknown.pop()!r}: use {', '.join(_ANTENNA_DEFAULTS)}")
    if changes.get("radiation_pattern", antenna["radiation_pattern"]) != antenna["radiation_pattern"]:
        raise ValueError("bs_antenna cannot set a radiation_pattern: set it in the dataset, and give the dataset")
    return {key: changes.get(key, antenna[key]) for key in _ANTENNA_DEFAULTS}


def _positions_m(antenna: Mapping[str, Any], carrier_hz: float) -> Floats:
    """DeepMIMO's panel lies in the yz plane, and its elements are numbered along y first."""
    rotation = np.radians(np.asarray(antenna["rotation"], float))
    if rotation.shape != (3,):
        raise ValueError("the array's rotation is still a range: give three angles, or call compute_channels() first")
    along_y, along_z = (int(count) for count in antenna["shape"][:2])
    z, y = np.divmod(np.arange(along_y * along_z), along_y)
    spacing_m = float(antenna["spacing"]) * LIGHT_M_S / carrier_hz
    points: Floats = spacing_m * np.stack([np.zeros(len(y)), y, z], -1)
    # The panel turns about x, then y, then z.
    for (first, second), angle in zip(((1, 2), (2, 0), (0, 1)), rotation):
        turned = (points[:, first] + 1j * points[:, second]) * np.exp(1j * angle)
        points[:, first], points[:, second] = turned.real, turned.imag
    return points


def _warn_of_order(bs: ArrayLike | Message) -> None:
    panel = bs.get("upa") if isinstance(bs, dict) else None
    if panel and (panel.get("plane") != "yz" or min(panel["n1"], panel["n2"]) > 1):
        warnings.warn(
            "this upa is not DeepMIMO's own array, which lies in the yz plane and is numbered along y first, so the "
            f"combiners will not fit DeepMIMO's channels: give bs_antenna={{'shape': [{panel['n1']}, {panel['n2']}]}}",
            stacklevel=3,
        )


def _select(fields: dict[str, Any], base_station: int, users: ArrayLike | slice | None) -> dict[str, Floats]:
    """One base station's arrays, for the chosen users. With several base stations, DeepMIMO gives lists of arrays."""
    selected = {}
    for name, field in fields.items():
        has_several = np.iterable(field) and np.ndim(next(iter(field), 0)) == 2
        parts = field if has_several else [field]
        # Every base station has the same receivers, so arrays of unlike lengths are of several grids.
        if base_station != 0 and has_several and len({len(part) for part in parts}) > 1:
            raise ValueError(f"{name} lists several user grids, so base_station cannot choose in it: give the dataset")
        selected[name] = np.atleast_2d(np.asarray(parts[chosen("base_station", base_station, len(parts))]))
    shapes = [array.shape for array in selected.values()]
    if len(set(shapes)) > 1 or len(shapes[0]) != 2:
        raise ValueError(f"the arrays have shapes {shapes}: give each as [users, paths]")
    rows = slice(None) if users is None else users if isinstance(users, slice) else np.atleast_1d(users)
    try:
        return {name: array[rows].astype(float) for name, array in selected.items()}
    except IndexError as error:
        raise ValueError(f"users must be indices of the {shapes[0][0]} receivers: {error}") from None


def _traced(fields: dict[str, Floats]) -> Traced:
    power_dbw = fields["power"]
    if (power_dbw >= 0).any():
        raise ValueError("power has entries of 0 or more, so it looks linear: give the dataset's own, in dBW")
    gains = np.where(np.isnan(power_dbw), 0, 10 ** (power_dbw / 20) * np.exp(1j * np.radians(fields["phase"])))
    # DeepMIMO's users receive, so its arrivals are the uplink's departures.
    at_user, at_base_station = (
        from_zenith(np.radians(fields[f"{end}_el"]), np.radians(fields[f"{end}_az"])) for end in ("aoa", "aod")
    )
    return Traced(gains, at_user, at_base_station, fields.get("delay"))
