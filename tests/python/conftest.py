import os
from pathlib import Path

import pytest
from rig import ROOT, running


@pytest.fixture(scope="session")
def binary():
    return Path(os.environ.get("MOVANT_BIN", ROOT / "target/debug/movant"))


@pytest.fixture
def rig(binary):
    with running(binary, 12, "journal.path = 'journal.jsonl'") as rig:
        rig.connect().wait_until_ready()
        yield rig
