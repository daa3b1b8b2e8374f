"""The wheel's own parts: the optimizer in this process, the emulated daemon and the command."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import movant
import numpy as np
import pytest
import reference
from rig import ROOT, eventually

COMMAND = Path(sys.executable).with_name("movant")


@pytest.fixture
def message():
    return reference.generate(np.random.default_rng(5))


def printed(binary, message, *options):
    done = subprocess.run([binary, "solve", *options], input=json.dumps(message), text=True, capture_output=True)
    return json.loads(done.stdout)


@pytest.mark.parametrize("algorithm", ["global", "mmse-mdd", "FIXED-ZF"])
def test_solve_gives_the_commands_plan(binary, message, algorithm):
    plan = movant.solve(movant.Fri.from_message(message), algorithm=algorithm)
    assert reference.faults(message, plan.reply) == []
    assert plan.reply["users"] == printed(binary, message, "--algorithm", algorithm)["users"]


@pytest.mark.parametrize(
    "change",
    [
        {"aod": [[20, 30]] * 6},
        {"rate_bps_hz": float("nan")},
        {"rate_bps_hz": -float("inf")},
        {"rate": 3},
        {"priority": 10**50},
        {"rate_bps_hz": None},
        {"rate_bps_hz": True},
        {"id": 'a"\n\u00e9' * 20},
        {"aod": [[0, 0]] * 3000},
        {"aod": json.loads("[" * 20 + "]" * 20)},
        {"aod": [0] * 4_000_000},
        {"max_power_dbm": -90},
    ],
)
def test_solve_refuses_in_the_commands_words(binary, message, change):
    message["users"] = [message["users"][0] | change]
    with pytest.raises(movant.MovantError) as refusal:
        movant.solve(message)
    error = printed(binary, message)
    assert (refusal.value.code, refusal.value.message) == (error["code"], error["message"])


def test_solve_takes_numpy_values_and_a_configuration(message, tmp_path):
    (tmp_path / "movant.toml").write_text("solver.algorithm = 'fixed-mmse'\nradio.noise_dbm = -80")
    del message["noise_dbm"]
    message["users"] = tuple(
        user | {"aod": np.float32(user["aod"]), "priority": np.int8(1)} for user in message["users"]
    )
    plan = movant.solve(message | {"seq": np.int64(7)}, config=tmp_path / "movant.toml")
    assert (plan.algorithm, plan.seq) == ("fixed-mmse", 7)
    with pytest.raises(movant.MovantError, match="mmse-mdd"):
        movant.solve(message, "mdd")
    message["meta"] = message
    with pytest.raises(ValueError, match="contain itself"):
        movant.solve(message)


def test_channel_agrees_with_the_oracle_at_many_points_and_subcarriers(message):
    rng, offsets_hz = np.random.default_rng(0), np.array([-2e7, 0, 3e7])
    problem, delays_s = reference.Problem.from_fri(message), rng.uniform(0, 1e-7, (12, 6))
    points = rng.uniform(-1, 1, (5, 12, 3))
    fri = movant.Fri.from_message(message)
    fri.noise_dbm = None
    noise = 10 ** (-110 / 20)
    assert np.allclose(movant.channel(fri, points[0] * 0.01) / noise, problem.channel(points[0]))
    assert np.allclose(movant.channel(fri, [0, 0, 0]) / noise, problem.channel(np.zeros((12, 3))))
    with pytest.raises(movant.MovantError, match="delays_s is missing"):
        movant.channel(fri, points, subcarriers_hz=offsets_hz)
    with pytest.raises(ValueError, match="12 users × 3"):
        movant.channel(fri, points[0].T)
    for user, delays in zip(fri.users, delays_s):
        user.delays_s = delays
    turns = np.exp(-2j * np.pi * np.multiply.outer(offsets_hz, delays_s))
    truth = [np.einsum("knl,fkl->fnk", problem.basis, problem.field_response(u) * turns) for u in points]
    assert np.allclose(movant.channel(fri, points * 0.01, subcarriers_hz=offsets_hz) / noise, truth)


def test_other_threads_run_during_a_solve_and_ctrl_c_ends_it(tmp_path):
    (tmp_path / "movant.toml").write_text("solver.effort = 100")
    large = reference.generate(np.random.default_rng(1), users=64, side=10)

    def solving():
        names = subprocess.check_output(["ps", "-L", "-o", "comm=", "-p", str(os.getpid())], text=True)
        return "movant" in names.split()

    def interrupt():
        eventually(solving)
        os.kill(os.getpid(), signal.SIGINT)

    eventually(lambda: not solving())
    started = time.process_time()
    with pytest.raises(KeyboardInterrupt):
        # It can see the solver's thread only if the GIL is free.
        threading.Thread(target=interrupt).start()
        movant.solve(large, config=tmp_path / "movant.toml")
    eventually(lambda: not solving())
    assert time.process_time() - started < 3


def is_listening(address):
    host, port = address.split(":")
    with socket.socket() as probe:
        return probe.connect_ex((host, int(port))) == 0


def test_emulated_is_a_real_daemon_that_ends_with_its_block(message, tmp_path, monkeypatch):
    monkeypatch.setenv("MOVANT_STATE_FILE", str(tmp_path / "real.state"))
    journal = tmp_path / "journal.jsonl"
    with movant.emulated(slides=12, journal=journal, settings="[solver]\nalgorithm = 'zf-mdd'") as daemon:
        settled = daemon.update(message).settled
        assert settled.algorithm == "zf-mdd" and reference.faults(message, settled.reply) == []
        status = json.loads(subprocess.check_output([COMMAND, "status", "--json", "--address", daemon.address]))
        assert np.allclose([slide["position_m"] for slide in status["slides"]], settled.positions_m)
    assert not is_listening(daemon.address)
    assert '"settled"' in journal.read_text() and not (tmp_path / "real.state").exists()


def test_emulated_passes_on_the_daemons_complaint():
    with pytest.raises(movant.MovantError, match="algorithm"):
        movant.emulated(1, settings="solver.algoritm = 'global'")
    with pytest.raises(movant.MovantError, match="--slides"):
        movant.emulated(0)


def test_emulated_ends_when_it_is_forgotten():
    address = movant.emulated(1).address
    assert not is_listening(address)


def test_emulated_does_not_outlive_a_killed_program(tmp_path):
    program = "import movant; print((daemon := movant.emulated(1)).address, flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": os.environ | {"TMPDIR": str(tmp_path)}}
    with subprocess.Popen([sys.executable, "-c", program], text=True, **pipes) as parent:
        address = parent.stdout.readline().strip()
        assert is_listening(address)
        parent.kill()
    eventually(lambda: not is_listening(address))


def test_the_command_fails_and_obeys_ctrl_c_as_the_binary_does(message):
    assert subprocess.run([COMMAND, "solve", "/nonexistent"], capture_output=True).returncode == 1
    with subprocess.Popen([COMMAND, "solve"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as command:
        print(json.dumps(message), file=command.stdin, flush=True)
        assert json.loads(command.stdout.readline())["type"] == "plan"
        command.send_signal(signal.SIGINT)
        assert command.wait(60) == -signal.SIGINT


@pytest.mark.parametrize("call", ["solve({})", "estimate(0, 0)", "channel({}, 0)", "emulated()"])
def test_the_client_alone_says_what_to_install(tmp_path, call):
    shutil.copytree(ROOT / "clients/python/src/movant", tmp_path / "movant", ignore=shutil.ignore_patterns("*.so"))
    done = subprocess.run([sys.executable, "-c", f"import movant; movant.{call}"], cwd=tmp_path, capture_output=True)
    assert b"pip install ." in done.stderr.splitlines()[-1]
