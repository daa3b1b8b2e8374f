"""`from_sionna` on the real Sionna RT, judged by Sionna's own frequency response."""

import functools

import movant
import numpy as np
import pytest
import scenes
from judge import channels_at_origin, delivered_bps_hz, relative_errors, solved

OFFSETS_HZ = np.linspace(-50e6, 50e6, 9)
RADIO = {"noise_dbm": -80, "rate_bps_hz": 3}
traced = functools.cache(scenes.sionna_paths)


def response(paths, link, base_station=0, offsets_hz=OFFSETS_HZ):
    """Offsets × antennas × users."""
    h = paths.cfr(offsets_hz, normalize_delays=False, reverse_direction=link == "downlink", out_type="numpy")
    return h[base_station, :, :, 0, 0].transpose(2, 0, 1)


def angles(paths, convert=lambda tensor: tensor):
    return {name: convert(getattr(paths, name)) for name in ("theta_t", "phi_t", "theta_r", "phi_r")}


def elements(scene, link):
    """As Dr.Jit holds them."""
    array = scene.rx_array if link == "uplink" else scene.tx_array
    return array.rotate(scene.wavelength, scene.get("bs0").orientation)


def batched(tensor):
    return np.stack([np.zeros(tensor.shape), tensor])


def arrays(paths, **options):
    return paths.cir(normalize_delays=False, **options)


FORMS = {
    "object": lambda paths: {"cir": paths},
    "Dr.Jit pair and delays": lambda paths: {"cir": arrays(paths)} | angles(paths),
    "Dr.Jit pair": lambda paths: {"cir": arrays(paths)[0], "tau": paths.tau} | angles(paths),
    "stacked pair": lambda paths: {"cir": np.array(arrays(paths)[0]), "tau": paths.tau} | angles(paths),
    "NumPy": lambda paths: {"cir": arrays(paths, out_type="numpy")} | angles(paths, np.array),
    "reversed": lambda paths: {"cir": arrays(paths, reverse_direction=True)} | angles(paths),
    "batch of one": lambda paths: (
        {"cir": [array[None] for array in arrays(paths, out_type="numpy")]} | angles(paths, lambda a: a.numpy()[None])
    ),
    "batch of two": lambda paths: (
        {"cir": batched(arrays(paths, out_type="numpy")[0]), "tau": batched(paths.tau), "batch": 1}
        | angles(paths, batched)
    ),
}


@pytest.mark.parametrize("has_geometry", [False, True])
@pytest.mark.parametrize("link", ["uplink", "downlink"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_sionnas_own_channels_over_100_mhz(form, link, has_geometry):
    paths, scene = traced(link)
    geometry = {"bs_positions_m": elements(scene, link)} if has_geometry else {}
    fri = movant.from_sionna(**FORMS[form](paths), **geometry, carrier_hz=scene.frequency)
    assert relative_errors(channels_at_origin(fri, OFFSETS_HZ), response(paths, link)).max() < 0.01


@pytest.mark.parametrize("link", ["uplink", "downlink"])
def test_the_rates_hold_when_sionna_traces_the_planned_positions(binary, link):
    plan = solved(binary, movant.from_sionna(traced(link)[0], **RADIO))
    assert abs(plan.positions_m).max() > 0.002
    moved, _ = scenes.sionna_paths(link, shift_m=plan.positions_m)
    assert delivered_bps_hz(plan, response(moved, link, 0, np.zeros(1))[0]) == pytest.approx([3] * 3, abs=0.05)


@pytest.mark.parametrize("link", ["uplink", "downlink"])
def test_as_many_users_as_base_stations_are_told_apart_or_refused(link):
    paths, scene = traced(link, users=2, base_stations=2)
    reversed_arrays = FORMS["reversed"](paths) | {"carrier_hz": 28e9}
    for given in (
        {"cir": paths},
        reversed_arrays | {"link": link},
        reversed_arrays | {"bs_positions_m": elements(scene, link)},
    ):
        fri = movant.from_sionna(**given, base_station=1)
        assert relative_errors(channels_at_origin(fri, OFFSETS_HZ), response(paths, link, 1)).max() < 0.01
    with pytest.raises(ValueError, match="which end transmitted"):
        movant.from_sionna(**reversed_arrays)


@pytest.mark.parametrize("link", ["uplink", "downlink"])
def test_a_base_station_of_one_element_keeps_every_user(link):
    paths, _ = traced(link, side=1)
    with pytest.warns(UserWarning, match="both ends have one antenna"):
        guessed = movant.from_sionna(paths)
    assert guessed.to_message() == movant.from_sionna(paths, link=link).to_message()
    assert relative_errors(channels_at_origin(guessed, OFFSETS_HZ), response(paths, link)).max() < 0.01


def test_two_polarisations_are_twice_the_antennas():
    paths, _ = traced(polarization="cross")
    h = channels_at_origin(movant.from_sionna(paths), OFFSETS_HZ)
    assert h.shape[1] == 32 and relative_errors(h, response(paths, "uplink")).max() < 0.01


def test_what_cannot_be_taken_is_refused_with_its_cause():
    paths, scene = traced("uplink")
    given = angles(paths) | {"carrier_hz": scene.frequency}
    refused = {
        "paths.a will not do": given | {"cir": paths.a},
        "imaginary part is missing": given | {"cir": paths.cir()[0][0]},
        "batch of 2": given | {"cir": batched(paths.cir(out_type="numpy")[0])},
        "needs the paths' delays": given | {"cir": paths.cir()[0], "bandwidth_hz": 1e8},
        "same paths": given | {"cir": traced("uplink", users=2, base_stations=2)[0].cir()},
        "traced at 2.8e": {"cir": paths, "carrier_hz": 3.5e9},
        "each user would have 16": {"cir": paths, "link": "downlink"},
        "only 1": {"cir": paths, "base_station": 1},
        "synthetic_array=True": {"cir": traced(side=2, synthetic_array=False)[0]},
        "no path at all": {"cir": traced(los=False, max_depth=0)[0]},
    }
    for cause, arguments in refused.items():
        with pytest.raises(ValueError, match=cause):
            movant.from_sionna(**arguments)
