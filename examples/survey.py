"""From a simulated radio, through a survey on emulated slides, to a plot.

pip install . matplotlib
python examples/survey.py [survey.png]
"""

import sys

import matplotlib.pyplot as plt
import movant
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from simulated import CARRIER_HZ, NOISE_DBM, report, scattering, with_noise

USERS = 12
# 30 dB under the channels' mean power.
ERROR_POWER = 1e-12
TRAVEL_M = 0.01

truth = scattering(USERS)
rng = np.random.default_rng(2)


def measure(positions_m: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Ask your own radio here. Every slide is at rest."""
    return with_noise(movant.channel(truth, positions_m), ERROR_POWER, rng)


def needed_dbm(positions_m: NDArray[np.float64]) -> float | None:
    """The least total power on the true channels, with each antenna held at its position."""
    held = scattering(USERS)
    for user, position_m in zip(held.users, positions_m):
        user.region_m = (position_m, position_m)
    return movant.solve(held).total_power_dbm


def plot_powers(axes: Axes, result: movant.Survey) -> None:
    powers_dbm = np.array([needed_dbm(positions_m) for positions_m in result.visited_m], float)
    axes.plot(np.arange(len(powers_dbm)) + 1, powers_dbm, "o-", label="where it measured")
    levels = [
        ("fixed antennas", needed_dbm(np.zeros((USERS, 3))), "0.5", ":"),
        ("where it settled", needed_dbm(result.positions_m), "C1", "-"),
        ("placed on the true paths", movant.solve(truth).total_power_dbm, "k", "--"),
    ]
    for label, dbm, colour, style in levels:
        axes.axhline(float(dbm or np.nan), color=colour, linestyle=style, label=f"{label}: {dbm:.1f} dBm")
    axes.set(xlabel="measurement", ylabel="total power needed (dBm)", title=f"{USERS} users at 3 bps/Hz")
    axes.locator_params("x", integer=True)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 0.08), fontsize="small")


def plot_gain(axes: Axes, fri: movant.Fri, result: movant.Survey, title: str) -> None:
    """The first user's gain, in the plane at the height where it settled."""
    settled_m, side_m = result.positions_m[0], np.linspace(-TRAVEL_M, TRAVEL_M, 101)
    grid_m = np.stack(np.meshgrid(side_m, side_m, settled_m[2]), -1)
    gain_db = 10 * np.log10((abs(movant.channel(fri, grid_m)[..., 0]) ** 2).mean(-1))
    image = axes.pcolormesh(side_m * 1e3, side_m * 1e3, gain_db, vmin=-92, vmax=-83)
    axes.plot(
        *result.visited_m[:, 0, :2].T * 1e3,
        "o",
        color="w",
        markeredgecolor="k",
        markersize=5,
        label="measured, at any height",
    )
    axes.plot(*settled_m[:2] * 1e3, "*", color="C1", markeredgecolor="k", markersize=16, clip_on=False, label="settled")
    axes.set(xlabel="x (mm)", ylabel="y (mm)", title=title, aspect="equal")
    axes.figure.colorbar(image, label="dB", shrink=0.8)


def main(path: str = "survey.png") -> None:
    with movant.emulated(slides=USERS) as daemon:
        result = daemon.survey(measure, carrier_hz=CARRIER_HZ, noise_dbm=NOISE_DBM, rate_bps_hz=3)
    report(truth, result)
    estimate = movant.estimate(result.visited_m, result.measured, carrier_hz=CARRIER_HZ)

    figure, (powers, estimated, true) = plt.subplots(1, 3, figsize=(14, 4.6), layout="constrained")
    plot_powers(powers, result)
    plot_gain(estimated, estimate, result, "ue1's gain, estimated")
    plot_gain(true, truth, result, "ue1's gain, true")
    true.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2)
    figure.savefig(path, dpi=110)
    print(f"wrote {path}")


if __name__ == "__main__":
    main(*sys.argv[1:])
