"""Scenes in other people's tools, for the converters' tests and the manual's snippets."""

import numpy as np

BASE_STATIONS_M = [[-30, 0, 15], [35, 1, 12]]


def deepmimo_dataset(base_stations=1, receivers=40):
    """What `deepmimo.load` returns, with made-up paths, as its scenarios are downloads."""
    from deepmimo.core.scene import Scene
    from deepmimo.datasets.dataset import Dataset, MacroDataset
    from deepmimo.utils import DotDict

    rng, shape, parts = np.random.default_rng(3), (receivers, 8), []
    for _ in range(base_stations):
        ranges = {"power": (-105, -85), "phase": (-180, 180), "delay": (2e-7, 2.6e-7)}
        ranges |= {"aoa_az": (-180, 180), "aod_az": (-180, 180), "aoa_el": (20, 160), "aod_el": (20, 160)}
        is_path = np.arange(shape[1]) < rng.integers(3, 9, (receivers, 1))
        arrays = {name: np.where(is_path, rng.uniform(*ends, shape), np.nan) for name, ends in ranges.items()}
        arrays |= {"rx_pos": rng.uniform(0, 50, (receivers, 3)), "tx_pos": np.zeros((1, 3))}
        shared = {"scene": Scene(), "rt_params": DotDict({"frequency": 28e9})}
        parts.append(Dataset({name: array.astype(np.float32) for name, array in arrays.items()} | shared))
    return parts[0] if base_stations == 1 else MacroDataset(parts)


def sionna_paths(link="uplink", users=3, base_stations=1, side=4, polarization="V", shift_m=0, **tracing):
    """Sionna's street canyon, traced now, and its scene. `shift_m` moves each user."""
    from sionna import rt

    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 28e9
    panel = rt.PlanarArray(num_rows=side, num_cols=side, pattern="iso", polarization=polarization)
    single = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.rx_array, scene.tx_array = (panel, single) if link == "uplink" else (single, panel)
    station, user = (rt.Receiver, rt.Transmitter) if link == "uplink" else (rt.Transmitter, rt.Receiver)
    for index in range(base_stations):
        scene.add(station(f"bs{index}", position=BASE_STATIONS_M[index], orientation=[0.3, 0.1, 0]))
    for index, position in enumerate(np.array([[9 * k - 12, 4 - 3 * k, 1.5] for k in range(users)]) + shift_m):
        scene.add(user(f"ue{index + 1}", position=position.tolist()))
    return rt.PathSolver()(scene, **{"max_depth": 2, "samples_per_src": 20_000} | tracing), scene
