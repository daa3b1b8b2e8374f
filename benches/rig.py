"""The real binary between emulated slides and a socket, for the benchmarks and the Python tests."""

import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parent.parent
Message = dict[str, Any]
T = TypeVar("T")


def packaged_binary() -> Path:
    """The binary as it is packaged, unless MOVANT_BIN names another."""
    if "MOVANT_BIN" in os.environ:
        return Path(os.environ["MOVANT_BIN"])
    subprocess.run(["cargo", "build", "--profile", "dist", "--locked", "--quiet"], cwd=ROOT, check=True)
    return ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "dist/movant"


def generate(binary: Path, *options: object) -> list[Message]:
    lines = subprocess.check_output([binary, "generate", "fri", *map(str, options)])
    return [json.loads(line) for line in lines.splitlines()]


def eventually(look: Callable[[], T | None], patience_s: float = 60) -> T:
    deadline = time.monotonic() + patience_s
    while not (found := look()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"nothing came of {look} in {patience_s} s")
        time.sleep(0.02)
    return found


class Connection:
    def __init__(self, address: str) -> None:
        host, port = address.rsplit(":", 1)
        self.socket = socket.create_connection((host, int(port)), timeout=120)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.lines = self.socket.makefile("rb")

    def send(self, message: Message) -> float:
        """Gives the time of sending, on the emulator's clock."""
        line = json.dumps(message).encode() + b"\n"
        sent = time.time()
        self.socket.sendall(line)
        return sent

    def read(self) -> Message:
        reply: Message = json.loads(self.lines.readline())
        return reply

    def ask(self, message: Message) -> Message:
        self.send(message)
        while (reply := self.read())["type"] == "plan":
            pass
        return reply

    def states(self) -> dict[str, str]:
        return {slide["user"]: slide["state"] for slide in self.ask({"type": "status"})["slides"]}

    def wait_until_ready(self) -> None:
        eventually(lambda: set(self.states().values()) == {"ready"})


@dataclass
class Rig:
    directory: Path
    emulator: "subprocess.Popen[str]"
    daemon: "subprocess.Popen[bytes]"
    address: str
    http: str

    def tell(self, command: str) -> list[Message]:
        """Gives the emulator a command, and returns the truth about the slides that it names."""
        assert self.emulator.stdin and self.emulator.stdout
        print(command, file=self.emulator.stdin, flush=True)
        slides: list[Message] = json.loads(self.emulator.stdout.readline())["slides"]
        return slides

    def connect(self) -> Connection:
        return Connection(self.address)

    def resident_mb(self, key: str = "VmRSS") -> float:
        status = Path(f"/proc/{self.daemon.pid}/status").read_text()
        return int(status.split(f"{key}:")[1].split()[0]) * 1024 / 1e6

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.daemon.pid}/fd"))

    def cpu_s(self) -> float:
        user, system = Path(f"/proc/{self.daemon.pid}/stat").read_text().rsplit(")")[1].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


@contextmanager
def running(
    binary: Path, slides: int, settings: str = "", rename: tuple[str, str] = ("", ""), antennas: int = 0
) -> Iterator[Rig]:
    """`settings` goes into the configuration, and `rename` is a replacement made in its slides."""
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        config, log = directory / "movant.toml", directory / "log.jsonl"
        emulate = [str(binary), "emulate", "-n", str(slides), "--write-config", str(config)]
        emulate += ["--antennas", str(antennas)] if antennas else []
        emulator = stack.enter_context(
            subprocess.Popen(emulate, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        )
        stack.callback(emulator.terminate)
        assert emulator.stdout
        emulator.stdout.readline()
        tables = config.read_text().replace(*rename)
        config.write_text(f"listen = '127.0.0.1:0'\nhttp.listen = '127.0.0.1:0'\n{settings}\n{tables}")
        stderr = stack.enter_context(log.open("wb"))
        daemon = stack.enter_context(subprocess.Popen([binary, "run", "--config", config], stderr=stderr))
        stack.callback(daemon.terminate)
        eventually(lambda: "\n" in log.read_text())
        listening = json.loads(log.read_text().splitlines()[0])
        yield Rig(directory, emulator, daemon, listening["address"], listening["http"])
