"""Runs MATLAB code with the client on its path."""

import subprocess
from pathlib import Path

import scipy.io
from rig import ROOT

# The channels of `Radio.for_matlab()`.
CHANNELS = """function h = channels(radio, positions_m)
    for k = 1:size(positions_m, 1)
        h(:, k) = radio.elements(:, :, k) * exp(1i * radio.wave_vectors(:, :, k) * positions_m(k, :).');
    end
    h = h + radio.noise * complex(randn(size(h)), randn(size(h)));
end
randn('seed', 1);"""


def octave(directory, script, **variables):
    """Gives the variable `out`."""
    directory = Path(directory)
    scipy.io.savemat(directory / "in.mat", variables)
    lines = [f"addpath('{ROOT / 'clients/matlab'}'); load in.mat", CHANNELS, f"{script};", "save -v6 out.mat out"]
    (directory / "script.m").write_text("\n".join(lines))
    subprocess.run(["octave-cli", "--norc", "script.m"], cwd=directory, check=True, timeout=600)
    return scipy.io.loadmat(directory / "out.mat", squeeze_me=True, simplify_cells=True)["out"]
