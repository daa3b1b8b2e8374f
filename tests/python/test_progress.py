"""Work that takes over a second says so. A deadline makes it last that long on any machine."""

import json
import os
import pty
import re
import subprocess

import movant
import numpy as np
import pytest
import reference
from movant._progress import waiting

LONG = {"effort": 1000, "deadline_ms": 2000}


@pytest.fixture
def large():
    return reference.generate(np.random.default_rng(1), users=64, side=10)


def test_a_long_solve_shows_its_time_in_python_only_where_that_is_seen(large, capsys, monkeypatch):
    movant.solve(large, **LONG)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("movant._progress.is_watched", lambda: True)
    movant.solve(large, **LONG)
    assert re.fullmatch(r"(\rcomputing: \d+ s +)+\rcomputed in \d+ s +\n", capsys.readouterr().err)


def test_a_long_solve_shows_its_time_on_a_terminal(binary, large):
    screen, terminal = pty.openpty()
    settings = {f"MOVANT_SOLVER__{key.upper()}": str(value) for key, value in LONG.items()} | {"TERM": "xterm"}
    plan = subprocess.check_output([binary, "solve"], input=json.dumps(large).encode(), stderr=terminal, env=settings)
    os.write(terminal, b"\n")
    shown = os.read(screen, 4096)
    os.close(screen), os.close(terminal)
    assert json.loads(plan)["type"] == "plan" and re.search(rb"solving message 1: \d+s", shown)


def test_a_function_hears_only_shares_of_the_fit_and_one_only_at_the_end():
    shares = []
    tell = waiting(shares.append)
    for share in (None, 0.4, 1.0, None):
        tell(1.0, share, False)
    tell(2.0, None, True)
    assert shares == [0.4, 0.99, 1.0]
