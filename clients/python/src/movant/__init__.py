"""Movable antennas from Python: NumPy arrays in, placed antennas out."""

from ._client import Client, connect
from ._deepmimo import from_deepmimo
from ._emulated import Emulated, emulated
from ._fri import Fri, User, base_station, upa
from ._gain_map import GainMap
from ._journal import Journal, read_journal
from ._local import scan, survey
from ._measured import Scan, Step, Survey
from ._offline import channel, estimate, evaluate, solve
from ._plot import plot_map
from ._ports import Ports
from ._replies import MovantError, Placement, Slide, Superseded, Update
from ._serve import Served, serve
from ._sionna import from_sionna
from ._stage import Stage

__all__ = [
    "Client",
    "Emulated",
    "Fri",
    "GainMap",
    "Journal",
    "MovantError",
    "Placement",
    "Ports",
    "Scan",
    "Served",
    "Slide",
    "Stage",
    "Step",
    "Superseded",
    "Survey",
    "Update",
    "User",
    "base_station",
    "channel",
    "connect",
    "emulated",
    "estimate",
    "evaluate",
    "from_deepmimo",
    "from_sionna",
    "plot_map",
    "read_journal",
    "scan",
    "serve",
    "solve",
    "survey",
    "upa",
]
