"""Movable antennas from Python: NumPy arrays in, placed antennas out."""

from ._client import Client, connect
from ._deepmimo import from_deepmimo
from ._emulated import Emulated, emulated
from ._fri import Fri, User, upa
from ._local import survey
from ._measured import Step, Survey
from ._offline import channel, estimate, evaluate, solve
from ._replies import MovantError, Placement, Slide, Superseded, Update
from ._sionna import from_sionna

__all__ = [
    "Client",
    "Emulated",
    "Fri",
    "MovantError",
    "Placement",
    "Slide",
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
    "solve",
    "survey",
    "upa",
]
