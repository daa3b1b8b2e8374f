"""Every snippet of the pages that a new user follows. `manual.py` has the conventions."""

import os
import sys
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace

import movant
import numpy as np
import pytest
import scenes
import simulated
from manual import Reader
from radio import Radio
from rig import ROOT

# With the fewest snippets that each must run.
PAGES = {
    "README.md": 2,
    "docs/guides/tutorial.md": 2,
    "docs/guides/measuring.md": 2,
    "docs/guides/paths.md": 2,
    "docs/guides/goals.md": 2,
    "docs/guides/stages.md": 1,
    "docs/reference/clients.md": 2,
}


class Givens:
    """What a reader has of their own: paths, a radio, a stage and ray tracers' scenes."""

    NAMES = ("aod", "aoa", "gains", "positions_m", "received", "my_radio", "paths", "scene", "dataset")
    NAMES += ("go_to", "where")
    MATLAB = """my_radio.channels = @() channels(radio, [Movant().status().position_m].');"""

    def __init__(self):
        users, self.radio = simulated.scattering(12).users, Radio(12)
        self.aod, self.aoa, self.gains = (np.array([vars(user)[key] for user in users]) for key in self.NAMES[:3])
        self.positions_m = 0.00535 * np.array([[x, y, 0] for x in range(4) for y in range(4)])
        self.received = np.ones((16, 100), complex)
        self.my_radio = SimpleNamespace(channels=self.channels)
        self.stage_m, self.stage_radio = None, Radio(1)

    def go_to(self, position_m):
        self.stage_m = np.array(position_m)

    def where(self):
        if self.stage_m is None:
            self.stage_m = np.zeros(3)
        return self.stage_m

    def channels(self):
        """Of the stage at 3.5 GHz if the page has used it, and else of the daemon's slides at 28 GHz."""
        if self.stage_m is not None:
            return self.stage_radio.measure([self.stage_m * 3.5 / 28])
        with movant.connect() as daemon:
            return self.radio.measure([slide.position_m for slide in daemon.status().values()])

    @cached_property
    def traced(self):
        return scenes.sionna_paths()

    paths = property(lambda self: self.traced[0])
    scene = property(lambda self: self.traced[1])
    dataset = property(lambda self: scenes.deepmimo_dataset(base_stations=2))

    def for_matlab(self):
        first_user = {"aod": self.aod[0], "aoa": self.aoa[0], "g": self.gains[0]}
        return first_user | {
            "positions_m": self.positions_m,
            "received": self.received,
            "radio": self.radio.for_matlab(),
        }


@pytest.fixture
def read(rig, tmp_path, monkeypatch):
    for name in ("clients", "config", "examples", "tests"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("MOVANT_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("MOVANT_ADDRESS", rig.address)
    monkeypatch.setenv("MOVANT_LISTEN", "127.0.0.1:0")
    monkeypatch.setenv("MOVANT_HTTP__LISTEN", "127.0.0.1:0")
    with ExitStack() as stack:
        yield lambda page: Reader(page, Givens(), stack, monkeypatch).read()


@pytest.mark.parametrize("page", PAGES)
def test_every_snippet_runs(read, page):
    assert read(ROOT / page) >= PAGES[page]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Run:\n\n    movant solv\n", "non-zero exit"),
        ("- In a list:\n  ```python\n  import movant\n  movant.solv()\n  ```\n", "no attribute 'solv'"),
        ("```matlab\nMovant().updat()\n```\n", "non-zero exit"),
        ("```python\nprint('127.0.0.1:7710')\n```\n", "default port"),
    ],
)
def test_a_wrong_snippet_fails(read, tmp_path, text, complaint):
    (tmp_path / "page.md").write_text(text)
    with pytest.raises(Exception, match=complaint):
        read(tmp_path / "page.md")
