"""What a plan really delivers on channels that came from somewhere else."""

import json
import subprocess
from types import SimpleNamespace

import movant
import numpy as np


def solved(binary, fri, *options):
    line = subprocess.run(
        [binary, "solve", *options], input=json.dumps(fri.to_message()), text=True, stdout=subprocess.PIPE
    ).stdout
    assert json.loads(line)["type"] == "plan", line
    return movant.Placement.from_reply(json.loads(line))


def delivered_bps_hz(plan, h, noise_dbm=-80):
    """Each user's rate when the plan is applied as it stands. `h` is [subbands ×] antennas × users."""
    w = plan.combiners if h.ndim == 2 else plan.subband_combiners
    received = abs(w.conj().swapaxes(-1, -2) @ h) ** 2 * 10 ** ((plan.powers_dbm - noise_dbm) / 10)
    signal = received.diagonal(0, -2, -1)
    return np.log2(1 + signal / (received.sum(-1) - signal + 1)).reshape(-1, h.shape[-1]).mean(0)


def matlab_rates(out, h):
    """The same for a result of the MATLAB client."""
    subbands = np.moveaxis(out["W_subbands"], -1, 0) if h.ndim == 3 else None
    return delivered_bps_hz(
        SimpleNamespace(combiners=out["W"], subband_combiners=subbands, powers_dbm=out["powers_dbm"]), h
    )


def pinned(fri):
    """With every antenna held where the channels were traced."""
    for user in fri.users:
        user.region_m = (np.zeros(3), np.zeros(3))
    return fri


def channels_at_origin(fri, offsets_hz):
    """Offsets × antennas × users, by the formula of docs/reference/messages.md."""
    message, columns = fri.to_message(), []
    for user in message["users"]:
        gains = np.array(next(iter(user["prm"].values()))) @ [1, 1j]
        if "aoa" in user:
            assert message["aoa_points"] == "to_source"
            elevation, azimuth = np.transpose(user["aoa"])
            source = [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
            gains = gains * np.exp(2j * np.pi * message["carrier_hz"] / 299_792_458 * fri.bs @ source)
        columns.append(np.exp(-2j * np.pi * np.outer(offsets_hz, user["delays_s"])) @ gains.T)
    return np.stack(columns, -1)


def relative_errors(h, truth):
    """For each user."""
    return np.sqrt((abs(h - truth) ** 2).sum((0, 1)) / (abs(truth) ** 2).sum((0, 1)))
