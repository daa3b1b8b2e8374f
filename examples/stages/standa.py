"""Standa's 8SMC controllers as a stage, through libximc: one for each of x, y and z, or fewer.

    python standa.py xi-com:///dev/ttyACM0 xi-com:///dev/ttyACM1      # or xi-emu:///tmp/x.bin, a virtual one

It has no `home`, whose direction and sensors differ from stage to stage: home and zero the axes with XILab first.
"""

import sys
from collections.abc import Sequence

import libximc.highlevel as ximc  # type: ignore[import-untyped]
import movant
import numpy as np
from numpy.typing import ArrayLike, NDArray

POLL_MS = 10


def stage_of(uris: Sequence[str], step_m: float, min_m: ArrayLike, max_m: ArrayLike) -> movant.Stage:
    """`step_m` is the travel of one full step, from the data sheet."""
    axes = [ximc.Axis(uri) for uri in uris]
    for axis in axes:
        axis.open_device()
        axis.set_calb(step_m, axis.get_engine_settings().MicrostepMode)

    def move(position_m: NDArray[np.float64]) -> None:
        for axis, target_m in zip(axes, position_m):
            axis.command_move_calb(target_m)
        for axis in axes:
            axis.command_wait_for_stop(POLL_MS)

    def stop() -> None:
        for axis in axes:
            axis.command_sstp()

    def read() -> list[float]:
        return [axis.get_position_calb().Position for axis in axes]

    return movant.Stage(move=move, read=read, stop=stop, min_m=min_m, max_m=max_m)


if __name__ == "__main__":
    reach_m = np.full(len(sys.argv) - 1, 0.01)
    stage_of(sys.argv[1:], step_m=2.5e-6, min_m=-reach_m, max_m=reach_m).listen()
