"""`from_deepmimo`, judged by the channels of DeepMIMO's own generator."""

import itertools
import json

import deepmimo
import movant
import numpy as np
import pytest
from deepmimo.utils import get_mat_filename
from judge import channels_at_origin, delivered_bps_hz, pinned, relative_errors, solved
from scenes import deepmimo_dataset

CHOSEN = [3, 17, 8, 30]
RADIO = {"noise_dbm": -80, "rate_bps_hz": 3}
FIELDS = ("power", "phase", "aoa_az", "aoa_el", "aod_az", "aod_el")
MATRICES = [*FIELDS, "delay", "rx_pos", "tx_pos"]
# DeepMIMO spreads a path's power over all its subcarriers.
SUBCARRIERS = 512


def generated(dataset, base_station=None, **parameters):
    """Subcarriers × antennas × chosen users."""
    channels = dataset.compute_channels(deepmimo.ChannelParameters(**parameters))
    channels = channels if base_station is None else channels[base_station]
    return channels[CHOSEN, 0].T * np.sqrt(SUBCARRIERS)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"bs_antenna": {"shape": [4, 4]}},
        {"bs_antenna": {"shape": [8, 2], "spacing": 0.7, "rotation": [20, -35, 110]}, "num_paths": 4},
        {"bs_antenna": {"shape": [2, 4], "rotation": [[0, 30], [10, 40], [-90, 90]]}},
        {"bs_antenna": {"shape": [4, 4], "radiation_pattern": "halfwave-dipole", "rotation": [10, 20, 0]}},
        {"bs_antenna": {"shape": [4, 4]}, "ue_antenna": {"radiation_pattern": "halfwave-dipole"}},
    ],
)
def test_the_rates_hold_on_the_datasets_own_array(binary, parameters):
    dataset = deepmimo_dataset()
    h = generated(dataset, **parameters)[0]
    plan = solved(binary, pinned(movant.from_deepmimo(dataset, users=CHOSEN, **RADIO)))
    assert delivered_bps_hz(plan, h) == pytest.approx([3] * 4, abs=1e-3)


@pytest.mark.parametrize("base_station", [0, 2])
def test_each_of_several_base_stations_from_the_dataset_or_its_arrays(binary, base_station):
    dataset, antenna = deepmimo_dataset(base_stations=3), {"shape": [4, 2]}
    h = generated(dataset, base_station, bs_antenna=antenna)[0]
    choice = {"users": CHOSEN, "base_station": base_station} | RADIO
    arrays = {name: dataset[name] for name in FIELDS} | {"bs_antenna": antenna, "carrier_hz": 28e9}
    for fri in (movant.from_deepmimo(dataset, **choice), movant.from_deepmimo(**arrays, **choice)):
        assert delivered_bps_hz(solved(binary, pinned(fri)), h) == pytest.approx([3] * 4, abs=1e-3)


def test_a_moved_antenna_is_an_element_of_deepmimos_user_array(binary):
    """Its second element stands half a wavelength along y, and its third as far along z."""
    dataset, panel = deepmimo_dataset(), {"shape": [4, 4]}
    dataset.set_channel_params(deepmimo.ChannelParameters(bs_antenna=panel))
    fri = movant.from_deepmimo(dataset, users=CHOSEN, **RADIO)
    channels = dataset.compute_channels(deepmimo.ChannelParameters(bs_antenna=panel, ue_antenna={"shape": [2, 2]}))
    for element, axis in ((1, 1), (2, 2)):
        for user in fri.users:
            user.region_m = (np.eye(3)[axis] * 299_792_458 / 28e9 / 2,) * 2
        h = channels[CHOSEN, element, :, 0].T * np.sqrt(SUBCARRIERS)
        assert delivered_bps_hz(solved(binary, fri), h) == pytest.approx([3] * 4, abs=1e-3)


def test_the_delays_give_deepmimos_subcarriers():
    dataset, selected = deepmimo_dataset(), np.arange(0, SUBCARRIERS, 32)
    truth = generated(
        dataset, bs_antenna={"shape": [4, 4]}, ofdm={"bandwidth": 100e6, "selected_subcarriers": selected}
    )
    fri = movant.from_deepmimo(dataset, users=CHOSEN, bandwidth_hz=100e6, **RADIO)
    assert relative_errors(channels_at_origin(fri, selected * 100e6 / SUBCARRIERS), truth).max() < 1e-3


def test_a_upa_keeps_its_own_order_and_warns_that_it_is_not_deepmimos(binary):
    dataset = deepmimo_dataset()
    h = generated(dataset, bs_antenna={"shape": [4, 4]})[0]
    arrays = {name: dataset[name][CHOSEN] for name in FIELDS}
    with pytest.warns(UserWarning, match="numbered along y first"):
        fri = movant.from_deepmimo(**arrays, bs=movant.upa(4, 4, "yz"), carrier_hz=28e9, **RADIO)
    along_z_first = h.reshape(4, 4, -1).swapaxes(0, 1).reshape(16, -1)
    assert delivered_bps_hz(solved(binary, pinned(fri)), along_z_first) == pytest.approx([3] * 4, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"base_station": 2}, "only 2"),
        ({"users": [40]}, "40 receivers"),
        ({"carrier_hz": 3.5e9}, "traced at 2.8e"),
        ({"bs_antenna": {"size": [4, 4]}}, "unknown key 'size'"),
        ({"users": CHOSEN, "rate_bps_hz": [1, 2]}, "2 values for 4 users"),
    ],
)
def test_mistakes_are_refused_with_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        movant.from_deepmimo(deepmimo_dataset(base_stations=2), **options)


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    """Files for `deepmimo.load`: transmitter sets of two and of one, and user grids of 40 and of 35."""
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / deepmimo.config.get("scenarios_folder") / "town"
    folder.mkdir(parents=True)
    points, pairs = {0: 2, 1: 1, 2: 40, 3: 35}, itertools.product([(0, 0), (0, 1), (1, 0)], [2, 3])
    sets = {f"txrx_set_{n}": {"id": n, "is_tx": n < 2, "is_rx": n >= 2, "num_points": points[n]} for n in points}
    parameters = {"txrx_sets": sets, "scene": {"num_scenes": 1}, "materials": {}, "rt_params": {"frequency": 28e9}}
    (folder / "params.json").write_text(json.dumps(parameters))
    for ((tx_set, tx), grid), part in zip(pairs, deepmimo_dataset(base_stations=6).datasets):
        for name in MATRICES:
            np.savez(folder / get_mat_filename(name, tx_set, tx, grid, "npz"), **{name: part[name][: points[grid]]})
    return lambda **options: deepmimo.load("town", matrices=MATRICES, **options)


@pytest.mark.parametrize(
    ("base_station", "user_grid", "tx_sets", "rx_set"),
    [(0, 1, {0: [0]}, 3), (1, 0, {0: [1]}, 2), (1, 1, {0: [1]}, 3), (2, 0, {1: [0]}, 2), (-1, 1, {1: [0]}, 3)],
)
def test_a_base_station_and_a_user_grid_are_those_that_deepmimo_loads_alone(
    scenario, base_station, user_grid, tx_sets, rx_set
):
    fri = movant.from_deepmimo(scenario(), base_station=base_station, user_grid=user_grid, users=CHOSEN, **RADIO)
    truth = generated(scenario(tx_sets=tx_sets, rx_sets=[rx_set]))
    assert relative_errors(channels_at_origin(fri, np.zeros(1)), truth).max() < 1e-3


def test_grids_are_never_counted_as_base_stations(scenario):
    dataset = scenario()
    with pytest.raises(ValueError, match="base_station is 3, but there are only 3"):
        movant.from_deepmimo(dataset, base_station=3)
    with pytest.raises(ValueError, match="user_grid is 2, but there are only 2"):
        movant.from_deepmimo(dataset, user_grid=2)
    with pytest.raises(ValueError, match="several user grids"):
        movant.from_deepmimo(**{name: dataset[name] for name in FIELDS}, carrier_hz=28e9, base_station=1)
