"""The adapters in examples/stages, each against something of its maker's, and judged by `movant conformance`."""

import os
import re
import subprocess
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import movant
import numpy as np
import pytest
from movant._stage_server import StageServer
from movant._stage_worker import StageWorker
from ophyd.sim import SynAxis
from stages import bluesky_motors, marlin, standa

HERE = Path(__file__).parent
MOVANT = os.environ.get("MOVANT_BIN", str(HERE.parents[1] / "target/debug/movant"))
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")


def conformance(directory, port, min_mm, max_mm, homing):
    config = directory / "slides.toml"
    config.write_text(
        f"[[slide]]\nuser = 'ue1'\nprotocol = 'generic'\nport = '{port}'\nhoming = '{homing}'\n"
        f"origin_mm = [0, 0, 0]\nmin_mm = {min_mm}\nmax_mm = {max_mm}\n"
    )
    result = subprocess.run(
        [MOVANT, "conformance", "--config", config, "ue1"], capture_output=True, text=True, timeout=600
    )
    return result.stdout + result.stderr


@contextmanager
def listening(stage):
    worker = StageWorker(stage, "stage")
    with StageServer(worker, "127.0.0.1:0", None, None) as server:
        threading.Thread(target=worker.run, daemon=True).start()
        yield f"tcp://{server.address}"


def test_ophyds_simulated_motors_conform(tmp_path):
    motors = [SynAxis(name="x", delay=0.1), SynAxis(name="y", delay=0.05, egu="um")]
    with listening(bluesky_motors.stage_of(motors, [0, -0.01], [0.1, 0.03], can_stop=False)) as port:
        report = conformance(tmp_path, port, [0, -10, 0], [100, 30, 0], "none")
    assert "11 passed" in report and "the stage has no stop" in report, report
    assert [motor.position for motor in motors] == pytest.approx([50, 10_000])


def test_a_stop_that_does_nothing_does_not_conform(tmp_path):
    with listening(bluesky_motors.stage_of([SynAxis(name="x", delay=0.6)], [0], [0.1])) as port:
        report = conformance(tmp_path, port, [0, 0, 0], [100, 0, 0], "none")
    assert "FAILED  turns round in mid-move: the stale move ran to its end" in report, report


def test_standas_virtual_controllers_conform(tmp_path):
    stage = standa.stage_of([f"xi-emu://{tmp_path}/{name}.bin" for name in "xy"], 5e-6, [0, -1e-3], [4e-3, 3e-3])
    with listening(stage) as port:
        report = conformance(tmp_path, port, [0, -1, 0], [4, 3, 0], "none")
    assert "11 passed" in report and "only after the move" not in report, report
    assert stage.read() == pytest.approx([2e-3, 1e-3], abs=1e-6)


class Printer:
    """Stands in for Marlin behind pyserial, with the lines that Marlin 2.0.8 gives. It moves only once waited for."""

    def __init__(self):
        self.planned_mm, self.true_mm = np.zeros(3), np.array([30.0, 40, 5])
        self.lines, self.counts_from_mm = ["start\n", "echo:Marlin 2.0.8.2\n"], self.true_mm

    def write(self, line):
        code, *words = line.decode().split()
        if code == "G28":
            self.planned_mm, self.true_mm, self.counts_from_mm = np.zeros((3, 3))
        if code == "G1":
            self.planned_mm = np.array([float(word[1:]) for word in words[:3]])
        if code == "M400":
            self.true_mm = self.counts_from_mm + self.planned_mm
            self.lines.append("echo:busy: processing\n")
        if code == "M114":
            x, y, z = self.planned_mm
            self.lines.append(
                f"X:{x:.2f} Y:{y:.2f} Z:{z:.2f} E:0.00 Count X:{80 * x:.0f} Y:{80 * y:.0f} Z:{400 * z:.0f}\n"
            )
        self.lines.append("ok\n")

    def readline(self):
        return self.lines.pop(0).encode() if self.lines else b""

    def reset_input_buffer(self):
        self.lines.clear()

    def restart(self):
        self.planned_mm, self.counts_from_mm, self.lines = np.zeros(3), self.true_mm, ["start\n"]


def test_a_printer_conforms_and_homes_again_after_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(marlin, "BOOT_S", 0)
    stage = marlin.printer(printer := Printer(), [0.01, 0.01, 0.05], [0.21, 0.11, 0.05])
    with listening(stage) as port:
        report = conformance(tmp_path, port, [10, 10, 50], [210, 110, 50], "auto")
    assert "11 passed" in report, report
    assert printer.true_mm == pytest.approx([110, 60, 50])
    with movant.serve({"ue1": stage}) as daemon:
        daemon.move("ue1", [0.1, 0.1, 0.05])
        printer.restart()
        becomes(daemon, "unhomed")
        daemon.home()
        assert 1e3 * daemon.move("ue1", [0.02, 0.03, 0.05]) == pytest.approx(printer.true_mm)


def becomes(daemon, state):
    deadline = time.monotonic() + 30
    while (slide := daemon.status()["ue1"]).state != state:
        assert time.monotonic() < deadline, slide
        time.sleep(0.02)


def build_sketch(directory):
    """As the Arduino IDE would for an Uno, with the part of its core that the sketch needs."""
    core, image = ARDUINO / "cores/arduino", directory / "sketch.elf"
    parts = "main.cpp HardwareSerial.cpp HardwareSerial0.cpp Print.cpp abi.cpp hooks.c wiring.c wiring_digital.c"
    options = "-mmcu=atmega328p -DF_CPU=16000000L -std=gnu++11 -Os -ffunction-sections -Wl,--gc-sections"
    sketch = Path(marlin.__file__).with_name("arduino") / "arduino.ino"
    includes = [f"-I{core}", f"-I{ARDUINO}/variants/standard"]
    sources = [core / part for part in parts.split()]
    (directory / "sketch.cpp").write_text(f'#include <Arduino.h>\n#include "{sketch}"\n')
    subprocess.run(
        ["avr-gcc", *options.split(), *includes, *sources, directory / "sketch.cpp", "-o", image], check=True
    )
    return image


def test_the_arduino_sketch_conforms_and_its_pulses_add_up(tmp_path):
    simulator = tmp_path / "avr_pty"
    subprocess.run(
        ["cc", "-O1", "-o", simulator, HERE / "avr_pty.c", "-I/usr/include/simavr", "-lsimavr", "-lelf"], check=True
    )
    # The switches close 80 steps below the sketch's zero, so the harness counts in the sketch's own steps.
    command = [simulator, build_sketch(tmp_path), "--switches", "-80,100000", "--start", "100,170,0"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as board:
        try:
            report = conformance(tmp_path, board.stdout.readline().split()[1], [1, 0, 0], [4, 2, 0], "auto")
            print("pos", file=board.stdin, flush=True)
            steps = re.match(r"pos (\S+) (\S+) (\S+)", board.stdout.readline()).groups()
        finally:
            board.terminate()
    assert "11 passed" in report and "only after the move" not in report, report
    assert steps == ("200", "80", "0")
