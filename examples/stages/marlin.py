"""A 3-D printer that runs Marlin, as a stage. It homes all three axes, so see that the antenna clears the bed.

    python marlin.py /dev/ttyUSB0

It has no `stop`: Marlin's own, M410, waits behind the move in most builds, and loses steps where it does not.
"""

import re
import sys
import time

import movant
import numpy as np
import serial  # type: ignore[import-untyped]
from numpy.typing import ArrayLike, NDArray

# Opening the port restarts most boards.
BOOT_S = 3


def printer(link: serial.Serial, min_m: ArrayLike, max_m: ArrayLike, speed_mm_s: float = 30) -> movant.Stage:
    def ask(*commands: str) -> str:
        said = ""
        for command in commands:
            link.write(f"{command}\n".encode())
            while not (line := link.readline().decode(errors="replace")).startswith("ok"):
                if not line or line.startswith(("start", "Error", "echo:Home ")):
                    raise RuntimeError(f"the printer answers {command} with {line.strip() or 'silence'}")
                said += line
        return said

    def move(position_m: NDArray[np.float64]) -> None:
        x, y, z = 1e3 * position_m
        ask(f"G1 X{x:.3f} Y{y:.3f} Z{z:.3f} F{60 * speed_mm_s:.0f}", "M400")  # M400 answers at rest

    def read() -> list[float]:
        return [float(mm) / 1e3 for mm in re.findall(r"X:(\S+) Y:(\S+) Z:(\S+)", ask("M114"))[0]]

    def home() -> None:
        time.sleep(BOOT_S)
        link.reset_input_buffer()
        ask("G21", "G90", "M84 S0", "G28")  # millimetres, absolute, and the motors stay on at rest

    return movant.Stage(move=move, read=read, home=home, min_m=min_m, max_m=max_m)


if __name__ == "__main__":
    with serial.Serial(sys.argv[1], 115200, timeout=120) as port:
        printer(port, min_m=[0.01, 0.01, 0.05], max_m=[0.21, 0.21, 0.05]).listen()
