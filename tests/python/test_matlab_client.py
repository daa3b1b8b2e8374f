"""The MATLAB client, run by Octave against the real daemon."""

import json
import subprocess
import threading

import numpy as np
import pytest
import reference
from octave import octave
from rig import eventually, running


@pytest.mark.parametrize(
    ("users", "side", "arrivals", "departures"), [(3, 2, 6, 6), (1, 1, 1, 1), (2, 2, 2, 2), (2, 2, 2, 3), (1, 2, 1, 3)]
)
def test_complex_matrices_arrive_whole(rig, users, side, arrivals, departures):
    rng = np.random.default_rng(2)
    message = reference.generate(rng, users=users, paths=departures, side=side) | {"noise_dbm": -240}
    structs = np.empty(users, [(key, object) for key in ("id", "aod", "aoa", "gains", "rate_bps_hz")])
    for k, user in enumerate(message["users"]):
        # So small that jsonencode would lose their digits.
        shape = (departures,) if arrivals == departures else (arrivals, departures)
        gains = 1e-13 * (rng.normal(size=shape) + 1j * rng.normal(size=shape))
        user |= {
            "aoa": user["aoa"][:arrivals],
            "prm": {"diag" if gains.ndim == 1 else "full": reference.to_pairs(gains)},
        }
        structs[k] = (user["id"], np.array(user["aod"]), np.array(user["aoa"]), gains, 3)
    script = f"""daemon = Movant('{rig.address}');
        out = daemon.update(users, 'aoa_points', 'along_travel', 'wavelength_m', 0.01, 'noise_dbm', -240, 'bs', bs);
        out = rmfield(out, 'unserved')"""
    out = octave(rig.directory, script, users=structs, bs=np.array(message["bs"]["positions_m"]))
    columns = zip(
        np.reshape(out["positions_m"], (users, 3)),
        np.atleast_1d(out["powers_dbm"]),
        np.reshape(out["W"], (-1, users)).T,
    )
    served = [
        {
            "id": user["id"],
            "position_m": position.tolist(),
            "power_dbm": power,
            "combiner": reference.to_pairs(combiner + 0j),
        }
        for user, (position, power, combiner) in zip(message["users"], columns, strict=True)
    ]
    assert out["type"] == "settled"
    assert reference.faults(message, {"users": served, "total_power_dbm": out["total_power_dbm"]}) == []


def test_token_manual_control_and_errors(binary, tmp_path):
    (tmp_path / "token").write_text("a-token-for-tests\n")
    with running(binary, 2, f"access.token_file = '{tmp_path / 'token'}'") as rig:
        script = f"""daemon = Movant('{rig.address}', fileread('token'));
            while ~all(strcmp({{daemon.status().state}}, 'ready')), pause(0.05); end
            out.position = daemon.move('ue2', [1; 0; -0.002]);
            user = struct('id', 'ue1', 'aod', [0, 0], 'aoa', [0, 0], 'gains', NaN);
            try, daemon.update(user, 'aoa_points', 'to_source'); catch fault, out.nan = fault.message; end
            try, daemon.update(user); catch fault, out.convention = fault.message; end
            daemon.stop();
            try, daemon.home(); catch fault, out.stopped = fault.identifier; end
            daemon.resume(); daemon.home('ue2')"""
        out = octave(tmp_path, script)
        assert rig.tell("truth ue2")[0]["homings"] == 2
    assert np.allclose(out["position"], [0.01, 0, -0.002])
    assert (
        "users[0].prm.diag" in out["nan"] and "aoa_points" in out["convention"] and out["stopped"] == "movant:stopped"
    )


def test_a_file_for_solve(binary, tmp_path):
    script = """user = struct('id', 7, 'aod', [0.1, 0.2], 'aoa', [0.3, 0.4], 'gains', 1e-5 - 2e-5i, 'rate_bps_hz', 3);
        fri = movant_fri(user, 'aoa_points', 'to_source', 'carrier_hz', 28e9, 'noise_dbm', -80, 'bs', [0, 0, 0]);
        out = movant_json(fri)"""
    plan = json.loads(subprocess.check_output([binary, "solve"], input=octave(tmp_path, script), text=True))
    assert plan["total_power_dbm"] == pytest.approx(21.46, abs=0.005)


def test_a_daemon_that_dies_is_noticed_at_once(rig):
    rig.tell("freeze ue1")
    script = f"""daemon = Movant('{rig.address.replace("127.0.0.1", "localhost")}');
        try, daemon.move('ue1', [0.01, 0.01, 0.01]); catch fault, out.waiting = fault.identifier; end
        try, Movant('{rig.address}'); catch fault, out.connecting = fault.message; end"""
    watcher = rig.connect()
    killer = threading.Thread(
        target=lambda: eventually(lambda: watcher.states()["ue1"] == "moving") and rig.daemon.kill()
    )
    killer.start()
    out = octave(rig.directory, script)
    killer.join()
    assert out["waiting"] == "movant:disconnected" and "movant run" in out["connecting"]


def test_meta_takes_logicals_and_struct_arrays(tmp_path):
    script = """meta = struct('calibrated', true, 'mask', [true, false], 'runs', struct('n', {1, 2}));
        out = movant_json(movant_fri([], 'meta', meta))"""
    meta = json.loads(octave(tmp_path, script))["meta"]
    assert json.dumps(meta) == '{"calibrated": true, "mask": [true, false], "runs": [{"n": 1}, {"n": 2}]}'
