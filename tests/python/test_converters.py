"""Ray tracers' arrays, through the converters and the binary, against channels that were traced anew."""

import json
import subprocess

import movant
import numpy as np
import pytest
from judge import channels_at_origin, relative_errors
from rig import ROOT


def load(kind):
    return json.loads((ROOT / f"tests/data/raytraced/canyon_28.{kind}.json").read_text())


SIONNA = {key: np.array(value) for key, value in load("sionna").items() if key != "fri_path_indices"}
CIR = SIONNA["cir_real"] + 1j * SIONNA["cir_imag"]
ANGLES = {key: SIONNA[key] for key in ("theta_t", "phi_t", "theta_r", "phi_r")}
ARRAY = SIONNA["rx_element_offsets_m"]
RADIO = {"carrier_hz": 28e9, "noise_dbm": -80, "rate_bps_hz": 0.5}


def sionna():
    return movant.from_sionna(CIR, **ANGLES, bs_positions_m=ARRAY, **RADIO)


def deepmimo():
    """The same scene as DeepMIMO would hold it: the base station transmits, and paths are padded with NaN."""
    valid = SIONNA["valid"][0]
    # The array is symmetric, so the phases of opposite corners cancel, up to a sign that the centre's neighbour fixes.
    taps = CIR[0, :, :, 0, :, 0]
    gains = np.sqrt(taps[0] * taps[15])
    to_source = np.stack([np.sin(ANGLES["theta_r"][0]) * np.sin(ANGLES["phi_r"][0]), np.cos(ANGLES["theta_r"][0])], -1)
    gains *= np.sign((gains.conj() * taps[5] * np.exp(-2j * np.pi / 0.0107068735 * to_source @ ARRAY[5, 1:])).real)
    fields = {"power": 20 * np.log10(np.where(valid, abs(gains), 1)), "phase": np.angle(gains, deg=True)}
    ends = {"aoa_el": "theta_t", "aoa_az": "phi_t", "aod_el": "theta_r", "aod_az": "phi_r"}
    fields |= {name: np.degrees(ANGLES[angle][0]) for name, angle in ends.items()}
    return movant.from_deepmimo(
        **{name: np.where(valid, field, np.nan) for name, field in fields.items()}, bs=ARRAY, **RADIO
    )


@pytest.mark.parametrize("convert", [sionna, deepmimo])
def test_a_lone_users_combiner_and_power_fit_the_traced_channel(binary, convert):
    fri, messages, truths = convert(), [], []
    for check in load("truth")["checks"]:
        for user, offset, channel in zip(list(convert().users), check["offsets_m"], check["h"], strict=True):
            user.region_m, fri.users = (offset, offset), [user]
            messages.append(json.dumps(fri.to_message()))
            truths.append(np.array(channel) @ [1, 1j])
    plans = subprocess.check_output([binary, "solve"], input="\n".join(messages), text=True).splitlines()
    errors = []
    for line, truth in zip(plans, truths, strict=True):
        plan = movant.Placement.from_reply(json.loads(line))
        # One user gets maximum-ratio combining, so the plan gives the channel back, up to a phase.
        channel = plan.combiners[:, 0] * np.sqrt((2**0.5 - 1) * 10 ** ((-80 - plan.powers_dbm[0]) / 10))
        errors.append(
            np.linalg.norm(channel * np.exp(1j * np.angle(np.vdot(channel, truth))) - truth) / np.linalg.norm(truth)
        )
    assert max(errors) < 0.05 and np.median(errors) < 0.01


def test_a_traced_scene_moves_the_slides(rig):
    with movant.connect(rig.address) as daemon:
        assert len(daemon.update(sionna()).settled.ids) == 12


def test_sionna_arrays_that_would_give_a_wrong_channel_are_refused():
    with pytest.raises(ValueError, match="paths.a will not do"):
        movant.from_sionna(SIONNA["a_real"] + 1j * SIONNA["a_imag"], **ANGLES, bs_positions_m=ARRAY, **RADIO)
    with pytest.raises(ValueError, match="order"):
        movant.from_sionna(CIR, **ANGLES, bs_positions_m=ARRAY[::-1], **RADIO)


def test_a_user_that_no_path_reaches_is_left_out_with_a_warning():
    cir = CIR.copy()
    cir[:, :, 1] = 0
    with pytest.warns(UserWarning, match="ue2"):
        fri = movant.from_sionna(cir, **ANGLES, bs_positions_m=ARRAY, **RADIO)
    assert [user.id for user in fri.users[:2]] == ["ue1", "ue3"]


def test_the_canyons_channels_over_100_mhz_follow_its_own_delays():
    offsets_hz, tau = np.linspace(-50e6, 50e6, 33), SIONNA["tau"][0]
    passband = (SIONNA["a_real"] + 1j * SIONNA["a_imag"])[0, :, :, 0]
    truth = np.einsum("nkl,fkl->fnk", passband, np.exp(-2j * np.pi * np.multiply.outer(28e9 + offsets_hz, tau)))
    fri = movant.from_sionna(CIR, **ANGLES, tau=SIONNA["tau"], bs_positions_m=ARRAY, bandwidth_hz=100e6, **RADIO)
    assert relative_errors(channels_at_origin(fri, offsets_hz), truth).max() < 0.01
