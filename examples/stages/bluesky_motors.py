"""ophyd or bluesky motors as a stage: one for each of x, y and z, or fewer.

python bluesky_motors.py      # ophyd's simulated motors; put EpicsMotor("…", name="x") in their place
"""

from collections.abc import Sequence
from typing import Any

import movant
import numpy as np
from numpy.typing import ArrayLike, NDArray

METRES = {"m": 1, "mm": 1e-3, "um": 1e-6}


def stage_of(motors: Sequence[Any], min_m: ArrayLike, max_m: ArrayLike, can_stop: bool = True) -> movant.Stage:
    units_m = np.array([METRES[motor.egu] for motor in motors])

    def move(position_m: NDArray[np.float64]) -> None:
        for status in [motor.set(float(target)) for motor, target in zip(motors, position_m / units_m)]:
            status.wait()

    def stop() -> None:
        for motor in motors:
            motor.stop()

    def read() -> list[float]:
        return [unit_m * motor.position for motor, unit_m in zip(motors, units_m)]

    return movant.Stage(move=move, read=read, stop=stop if can_stop else None, min_m=min_m, max_m=max_m)


if __name__ == "__main__":
    from ophyd.sim import SynAxis  # type: ignore[import-untyped]

    # A simulated motor has a `stop` that does nothing.
    stage_of([SynAxis(name=name, delay=0.5) for name in "xy"], [-0.1, -0.1], [0.1, 0.1], can_stop=False).listen()
