"""Users' own functions as stages: under `serve`, and on a port of their own."""

import ctypes
import json
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import lab
import movant
import numpy as np
import pytest
from rig import eventually

LOW, HIGH = [-0.1, -0.1, 0], [0.1, 0.1, 0]
FAR, BACK = [0.05, -0.02, 0], [-0.03, 0.04, 0]


class Table:
    """A stage with a true position, a counter, and functions that must not overlap."""

    def __init__(self, move_s=0.0, noise_m=0.0):
        self.true_m, self.zero_m, self.targets_m = np.zeros(3), np.zeros(3), []
        self.move_s, self.noise_m, self.rng = move_s, noise_m, np.random.default_rng(0)
        self.halted, self.under_way, self.threads = threading.Event(), threading.Event(), set()
        self.mishap = None

    def move(self, position_m):
        self.threads.add(threading.get_ident())
        self.targets_m.append(position_m)
        self.halted.clear()
        self.under_way.set()
        share = 0.5 if self.halted.wait(self.move_s) else 1
        self.true_m = self.true_m + share * (self.zero_m + position_m - self.true_m)
        self.under_way.clear()
        if self.mishap:
            self.mishap()

    def read(self):
        self.threads.add(threading.get_ident())
        return (self.true_m - self.zero_m + self.rng.uniform(-self.noise_m, self.noise_m, 3)).tolist()

    def home(self):
        self.true_m, self.zero_m = np.array([-0.102, -0.102, 0]), np.zeros(3)

    def restart(self):
        self.zero_m = self.true_m

    def stage(self, **more):
        return movant.Stage(**{"move": self.move, "read": self.read, "min_m": LOW, "max_m": HIGH} | more)


def fault_of(daemon, user="ue1"):
    slide = eventually(lambda: (slide := daemon.status()[user]).advice and slide)
    assert slide.position_m is None
    return slide


def test_three_tables_find_the_best_places_in_the_lab(tmp_path):
    losses_db, grid = [], lab.table(0.1, 41)
    for seed in range(3):
        room, tables = lab.Room(seed, carrier_hz=3.5e9), [Table(noise_m=1e-5) for _ in range(3)]
        stages = {f"ue{index + 1}": table.stage() for index, table in enumerate(tables)}

        def measure(positions_m, room=room, tables=tables):
            true_m = np.array([table.true_m for table in tables])
            assert positions_m == pytest.approx(true_m, abs=1.1e-5)
            return room.measure(true_m)

        with movant.serve(stages, journal=tmp_path / f"{seed}.jsonl") as daemon:
            result = daemon.survey(measure, carrier_hz=3.5e9, noise_dbm=lab.NOISE_DBM, rate_bps_hz=3)
        losses_db.append(room.needed_dbm(np.array([table.true_m for table in tables])) - room.best_dbm(grid))
        assert (tmp_path / f"{seed}.jsonl").read_text().count('"measurement"') >= len(result.steps)
        assert all(len(table.threads) == 1 for table in tables)
    assert np.mean(losses_db) < 0.4, losses_db


def test_targets_are_clamped_and_positions_are_those_read():
    at = np.zeros(2)
    rounded = movant.Stage(move=lambda to: np.copyto(at, to.round(4)), read=lambda: at, min_m=LOW[:2], max_m=HIGH[:2])
    with movant.serve({"ue1": rounded}) as daemon:
        assert daemon.move("ue1", [0.01234, 5, 5]) == pytest.approx([0.0123, 0.1, 0])
        assert daemon.move("ue1", [0.01236, 5, 5]) == pytest.approx([0.0124, 0.1, 0])


def test_a_move_and_a_reading_may_block_for_seconds():
    table = Table(move_s=3.5)
    with movant.serve({"ue1": table.stage(read=lambda: time.sleep(0.4) or table.read())}) as daemon:
        assert daemon.move("ue1", FAR) == pytest.approx(FAR)


def test_a_driver_that_holds_the_interpreters_lock_is_no_fault():
    table = Table()
    with movant.serve({"ue1": table.stage(read=lambda: time.sleep(0.6) or table.read(), timeout_s=3)}) as daemon:
        events = daemon.subscribe(timeout_s=1)
        time.sleep(0.8)
        ctypes.PyDLL(None).sleep(4)
        with pytest.raises(TimeoutError):
            next(event for event in events if event.state != "ready")
        assert daemon.move("ue1", FAR) == pytest.approx(FAR)


def jam():
    raise OSError("jam\n7 idle 0 0 0 <b>Überlast</b>")


@pytest.mark.parametrize(
    ("mishap", "state", "words"),
    [
        (lambda table: jam(), "alarm", 'move raised OSError: jam 7 idle 0 0 0 <b>Überlast</b>"'),
        (lambda table: sys.exit(3), "alarm", "SystemExit"),
        (lambda table: time.sleep(3), "move_failed", "has not ended after 2 s"),
        (lambda table: setattr(table, "true_m", table.true_m + 5e-4), "move_failed", "ended at [50.500, -19.500"),
        (lambda table: table.restart(), "move_failed", "ended at [0.000, 0.000"),
        (lambda table: setattr(table, "zero_m", np.full(3, np.nan)), "alarm", "read gave [nan"),
    ],
)
def test_a_failed_move_is_a_fault_with_advice_until_the_stage_is_homed(mishap, state, words):
    table, other = Table(), Table()
    with movant.serve({"ue1": table.stage(home=table.home, timeout_s=2), "ue2": other.stage()}) as daemon:
        table.mishap, moves = lambda: mishap(table), len(table.targets_m)
        with pytest.raises(movant.MovantError):
            daemon.move("ue1", FAR)
        slide = fault_of(daemon)
        assert slide.state == state and words in slide.advice, slide
        assert daemon.move("ue2", FAR) == pytest.approx(FAR)
        time.sleep(1.5 if "ended after" in words else 0)
        assert len(table.targets_m) == moves + 1
        table.mishap = None
        daemon.home("ue1")
        assert daemon.move("ue1", BACK) == pytest.approx(table.true_m)


@pytest.mark.parametrize("read_s", [0, 0.4])
def test_a_stage_that_restarted_at_rest_is_not_moved(read_s):
    table = Table()
    with movant.serve({"ue1": table.stage(read=lambda: time.sleep(read_s) or table.read())}) as daemon:
        daemon.move("ue1", FAR)
        table.restart()
        time.sleep(0.06)
        with pytest.raises(movant.MovantError):
            daemon.move("ue1", BACK)
        assert (fault_of(daemon).state, len(table.targets_m)) == ("unhomed", 1)


def test_a_reading_may_fail_once_but_not_hang():
    table, troubles = Table(), []
    with movant.serve(
        {"ue1": table.stage(read=lambda: (troubles and troubles.pop()()) or table.read(), timeout_s=1)}
    ) as daemon:
        troubles.append(jam)
        assert daemon.move("ue1", FAR) == pytest.approx(FAR)
        troubles.append(lambda: time.sleep(2.5))
        assert "read has not returned" in fault_of(daemon).advice


@pytest.mark.parametrize("stops", [True, False])
def test_ctrl_c_in_the_block_leaves_the_stage_at_rest(stops, caplog):
    table = Table(move_s=30 if stops else 3)

    def interrupt():
        table.under_way.wait(60)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with (
        pytest.raises(KeyboardInterrupt),
        movant.serve({"ue1": table.stage(stop=table.halted.set if stops else None)}) as daemon,
    ):
        threading.Thread(target=interrupt).start()
        daemon.move("ue1", FAR)
    signal.signal(signal.SIGINT, handler)
    assert not table.under_way.is_set() and table.true_m == pytest.approx(np.multiply(FAR, 0.5 if stops else 1))
    assert ("has no stop" in caplog.text) != stops


def test_a_stage_that_cannot_start_says_why():
    table = Table()
    with pytest.raises(movant.MovantError, match="ue1: read gives .* outside the travel"):
        movant.serve({"ue1": table.stage(read=lambda: [25, 0, 0])})
    with pytest.raises(movant.MovantError, match="home raised OSError"):
        movant.serve({"ue1": table.stage(home=jam)})
    with pytest.raises(movant.MovantError, match="read gave None, and not 3 finite numbers"):
        movant.serve({"ue1": table.stage(read=lambda: None)})
    with pytest.raises(ValueError, match="a Stage of its own"):
        movant.serve(dict.fromkeys(["ue1", "ue2"], table.stage()))
    assert table.targets_m == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"move": None}, "move is a NoneType"),
        ({"stop": 3}, "stop is a int"),
        ({"max_m": [100, 100, 0]}, "give metres"),
        ({"max_m": [np.nan, 0, 0]}, "give metres"),
        ({"max_m": [0.1, 0.1]}, "min_m has 3 values and max_m 2"),
        ({"min_m": HIGH, "max_m": LOW}, "swap them"),
        ({"tolerance_m": 0}, "tolerance_m is 0"),
    ],
)
def test_a_wrong_stage_is_refused(change, words):
    with pytest.raises((TypeError, ValueError), match=words):
        Table().stage(**change)


def test_only_loopback_does_without_a_token():
    with pytest.raises(ValueError, match="give a token"):
        Table().stage().listen("0.0.0.0:0")
    with pytest.raises(ValueError, match="token must be"):
        Table().stage().listen("127.0.0.1:0", token="short")


# The client alone, with what Windows lacks taken away.
SCRIPT = """
import signal, sys, time
sys.modules.update(dict.fromkeys(["movant._native", "fcntl", "termios", "pty", "tty", "resource"]))
signal.signal(signal.SIGINT, signal.default_int_handler)
import movant
at = [0.0]
def move(to):
    print("move", to[0], flush=True)
    time.sleep(30 * (to[0] < 0))
    at[:] = to
stage = movant.Stage(move, lambda: at, [-0.01], [0.01], stop=lambda: print("stop", flush=True))
stage.listen("127.0.0.1:0", token="a-secret", name="rail")
"""


@contextmanager
def listening():
    with subprocess.Popen([sys.executable, "-c", SCRIPT], stdout=subprocess.PIPE, text=True) as script:
        try:
            yield script, int(script.stdout.readline().rpartition(":")[2])
        finally:
            script.kill()


@contextmanager
def talking(port):
    with socket.create_connection(("127.0.0.1", port), timeout=30) as link, link.makefile("rw") as lines:

        def ask(request):
            print(f"5 {request}", file=lines, flush=True)
            return lines.readline().removeprefix("5 ").strip()

        yield ask


def test_a_listening_stage_keeps_to_its_token_and_its_travel_by_itself():
    with listening() as (script, port), talking(port) as ask:
        assert [ask(request) for request in ("home", "hello", "hello b-secret", "move 1 0 0 9")] == ["denied"] * 4
        assert ask("hello a-secret *0000").endswith("max 10.000000 0.000000 0.000000 tolerance 0.100000 stop name rail")
        assert ask("move 1 0 0 9") == "unhomed"
        for target in ("10.1 0 0", "0 1 0", "nan 0 0"):
            ask("home")
            eventually(lambda: ask("status").startswith("idle"))
            assert "outside min_m and max_m" in ask(f"move {target} 9")
        with talking(port) as second:
            assert "already in use" in second("hello a-secret")
        with talking(port) as browser:
            assert browser("POST / HTTP/1.1") == ""
        ask("home")
        eventually(lambda: ask("status").startswith("idle"))
        ask("move -10.0001 0 0 9")
        assert script.stdout.readline() == "move -0.01\n"
        script.send_signal(signal.SIGINT)
        assert script.stdout.readline() == "stop\n"


def test_a_listening_stage_stops_when_its_daemon_goes():
    with listening() as (script, port):
        with talking(port) as ask:
            ask("hello a-secret"), ask("home")
            eventually(lambda: ask("status").startswith("idle"))
            ask("move -5 0 0 9")
            assert script.stdout.readline().startswith("move")
        assert script.stdout.readline() == "stop\n"


def test_the_probe_judges_a_listening_stage(binary, tmp_path):
    def probe(token, identity):
        (tmp_path / "token").write_text(token)
        keys = {"user": "ue1", "protocol": "generic", "port": f"tcp://127.0.0.1:{port}", "homing": "none"}
        keys |= {
            "origin_mm": [0, 0, 0],
            "min_mm": [-9, 0, 0],
            "max_mm": [9, 0, 0],
            "token_file": "token",
        }
        table = "".join(f"{key} = {json.dumps(value)}\n" for key, value in (keys | {"identity": identity}).items())
        (config := tmp_path / "slides.toml").write_text(f"[[slide]]\n{table}")
        return subprocess.run([binary, "check", "--probe", "--config", config], capture_output=True, text=True).stdout

    with listening() as (_, port):
        assert "error: the stage refuses the token" in probe("b-secret", "rail")
        assert 'is named "rail"' in probe("a-secret", "table")
        assert probe("a-secret\n", "rail").splitlines()[1:] == ["Every controller answered, and suits it."]


@pytest.mark.parametrize("controller", ["grbl", "grblhal", "zaber", "generic"])
def test_emulated_slides_take_a_travel_and_axes(controller):
    with movant.emulated(1, controller=controller, travel_m=0.1, axes="xy", speed_mm_s=500) as daemon:
        assert daemon.move("ue1", [1, -1, 1]) == pytest.approx([0.1, -0.1, 0], abs=1e-6)


def test_an_emulated_travel_may_be_two_corners():
    with movant.emulated(1, travel_m=([0, 0, -0.01], [0.03, 0, 0.02]), speed_mm_s=500) as daemon:
        assert daemon.move("ue1", [1, 1, -1]) == pytest.approx([0.03, 0, -0.01])
    for wrong in ({"axes": "xq"}, {"travel_m": -0.1}, {"travel_m": 100}, {"travel_m": [0.1, 0.1, 0]}):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            movant.emulated(1, **wrong)
