"""The emulators and the driver against other people's programs: zaber-motion and ser2net."""

import json
import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytest
from zaber_motion import BadDataException, MovementFailedException
from zaber_motion.ascii import Connection

MOVANT = os.environ.get("MOVANT_BIN", str(Path(__file__).parents[2] / "target/debug/movant"))
MICROSTEP_MM = 0.47625e-3
ORIGIN_MM = 12


@contextmanager
def started(*command: str) -> Iterator["subprocess.Popen[str]"]:
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


class Emulator:
    def __init__(self, process: "subprocess.Popen[str]") -> None:
        assert process.stdin and process.stdout
        self.commands, self.replies = process.stdin, process.stdout
        self.port: str = json.loads(self.replies.readline())["slides"][0]["port"]

    def tell(self, command: str) -> Any:
        print(command, file=self.commands, flush=True)
        return json.loads(self.replies.readline())["slides"][0]


@contextmanager
def emulated(config: Path, options: str) -> Iterator[Emulator]:
    with started(MOVANT, "emulate", "--write-config", str(config), *options.split()) as process:
        yield Emulator(process)


@pytest.mark.parametrize("options", ["--controller zaber", "--controller zaber6 --tcp"])
def test_the_makers_client_drives_the_zaber_emulator(tmp_path: Path, options: str) -> None:
    with emulated(tmp_path / "slides.toml", f"{options} --slides 2 --chain 2 --speed-mm-s 20") as emulator:
        if emulator.port.startswith("tcp://"):
            connection = Connection.open_tcp("127.0.0.1", int(emulator.port.rsplit(":")[-1]))
        else:
            connection = Connection.open_serial_port(emulator.port, direct=True)
        with connection:
            connection.default_request_timeout = 5000
            # Identifying a device would ask Zaber's web service.
            devices = connection.detect_devices(identify_devices=False)
            assert [device.device_address for device in devices] == [1, 2, 3, 4, 5, 6]
            axis = devices[3].get_axis(1)
            assert not axis.is_homed()
            with pytest.raises(BadDataException):
                axis.move_absolute(1000)

            axis.home()
            axis.move_absolute(20000)
            axis.move_relative(-500)
            assert (axis.is_homed(), axis.get_position()) == (True, 19500)
            assert emulator.tell("truth ue2")["position_mm"][0] == pytest.approx(19500 * MICROSTEP_MM - ORIGIN_MM)
            with pytest.raises(BadDataException):
                axis.move_absolute(axis.settings.get("limit.max") + 1)

            axis.settings.set("maxspeed", 1000)
            axis.move_absolute(50000, wait_until_idle=False)
            assert axis.is_busy()
            axis.stop()
            assert 19500 <= axis.get_position() < 50000

            emulator.tell("alarm ue2")
            with pytest.raises(MovementFailedException, match="FS"):
                axis.move_relative(1)


def test_the_makers_client_gives_a_move_its_speed_as_the_driver_does(tmp_path: Path) -> None:
    with emulated(tmp_path / "slides.toml", "--controller zaber") as emulator:
        with Connection.open_serial_port(emulator.port, direct=True) as connection:
            connection.default_request_timeout = 5000
            axis = connection.get_device(1).get_axis(1)
            axis.home()
            axis.move_absolute(50000, velocity=16, wait_until_idle=False)
            time.sleep(0.3)
            assert axis.is_busy() and axis.get_position() < 1000


@contextmanager
def bridged(config: Path, device: str, accepter: str) -> Iterator[int]:
    """Puts ser2net in front of `device`, and points the configuration at it."""
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port: int = spare.getsockname()[1]
    settings = config.with_name("ser2net.yaml")
    settings.write_text(
        f"connection: &slide\n  accepter: {accepter},127.0.0.1,{port}\n"
        f"  connector: serialdev(nouucplock),{os.path.realpath(device)},115200n81,local\n"
        "  options:\n    chardelay: false\n"
    )
    config.write_text(config.read_text().replace(device, f"tcp://127.0.0.1:{port}"))
    with started("ser2net", "-n", "-c", str(settings)):
        listening = f"0100007F:{port:04X} 00000000:0000 0A"
        deadline = time.monotonic() + 30
        while listening not in Path("/proc/net/tcp").read_text():
            assert time.monotonic() < deadline, "ser2net does not listen"
            time.sleep(0.05)
        yield port


def movant(*arguments: str | Path) -> "subprocess.CompletedProcess[str]":
    return subprocess.run([MOVANT, *arguments], capture_output=True, text=True, timeout=180)


@pytest.mark.parametrize(
    ("controller", "accepter"),
    [("grbl", "tcp"), ("grbl", "telnet,tcp"), ("grblhal", "telnet(rfc2217),tcp"), ("zaber", "tcp")],
)
def test_a_slide_behind_ser2net_conforms(tmp_path: Path, controller: str, accepter: str) -> None:
    config = tmp_path / "slides.toml"
    with emulated(config, f"--controller {controller}") as emulator, bridged(config, emulator.port, accepter):
        result = movant("conformance", "--config", config, "ue1")
        assert result.returncode == 0, result.stdout + result.stderr
        assert emulator.tell("truth ue1")["position_mm"] == pytest.approx([0, 0, 0], abs=1e-3)


def test_a_ser2net_port_with_another_client_is_called_busy(tmp_path: Path) -> None:
    config = tmp_path / "slides.toml"
    with emulated(config, "") as emulator, bridged(config, emulator.port, "tcp") as port:
        with socket.create_connection(("127.0.0.1", port), timeout=30) as other:
            other.sendall(b"?")
            assert other.recv(1)
            result = movant("check", "--probe", "--config", config)
        assert result.returncode == 1 and "another program holds" in result.stdout, result.stdout
