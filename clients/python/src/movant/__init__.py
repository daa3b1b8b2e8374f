"""Client for the movant daemon: NumPy arrays in, moving antennas out."""

from ._client import Client, connect
from ._converters import from_deepmimo, from_sionna
from ._fri import Fri, User, upa
from ._replies import MovantError, Placement, Slide, Superseded, Update

__all__ = [
    "Client",
    "Fri",
    "MovantError",
    "Placement",
    "Slide",
    "Superseded",
    "Update",
    "User",
    "connect",
    "from_deepmimo",
    "from_sionna",
    "upa",
]
