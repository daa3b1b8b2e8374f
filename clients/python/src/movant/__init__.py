"""Movable antennas from Python: NumPy arrays in, placed antennas out."""

from ._client import Client, connect
from ._deepmimo import from_deepmimo
from ._emulated import Emulated, emulated
from ._fri import Fri, User, upa
from ._journal import Journal, read_journal
from ._local import survey
from ._measured import Step, Survey
from ._offline import channel, estimate, evaluate, solve
from ._replies import MovantError, Placement, Slide, Superseded, Update
from ._serve import Served, serve
from ._sionna import from_sionna
from ._stage import Stage

__all__ = [
    "Client",
    "Emulated",
    "Fri",
    "Journal",
    "MovantError",
    "Placement",
    "Served",
    "Slide",
    "Stage",
    "Step",
    "Superseded",
    "Survey",
    "Update",
    "User",
    "channel",
    "connect",
    "emulated",
    "estimate",
    "evaluate",
    "from_deepmimo",
    "from_sionna",
    "read_journal",
    "serve",
    "solve",
    "survey",
    "upa",
]
