"""The Python client against the real daemon, with the oracle as judge."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import movant
import numpy as np
import pytest
import reference
from rig import eventually, running


def as_numpy(message, **changes):
    users = [
        movant.User(
            user["id"],
            np.array(user["aod"]),
            np.array(user["aoa"]),
            reference.to_complex(user["prm"]["diag"]),
            **{"aoa_points": "along_travel", "rate_bps_hz": np.int64(3)} | changes,
        )
        for user in message["users"]
    ]
    return movant.Fri(users, bs=movant.upa(4, 4), wavelength_m=0.01, noise_dbm=np.float32(-80))


@pytest.fixture
def message():
    return reference.generate(np.random.default_rng(5))


def test_arrays_in_and_true_arrays_out(rig, message):
    with movant.connect(rig.address) as daemon:
        result = daemon.update(as_numpy(message))
    settled = result.settled
    assert reference.faults(message, result.plan.reply) == reference.faults(message, settled.reply) == []
    assert np.allclose(settled.positions_m * 1e3, [slide["position_mm"] for slide in rig.tell("truth all")], atol=1e-3)
    channel = reference.Problem.from_fri(message).channel(settled.positions_m / 0.01)
    received = abs(settled.combiners.conj().T @ channel) ** 2 * 10 ** (settled.powers_dbm / 10 - 3)
    assert np.allclose(received.diagonal() / (received.sum(1) - received.diagonal() + 1), 7)


def test_a_full_matrix_keeps_its_rows_and_columns(rig, message):
    rng = np.random.default_rng(1)
    gains = 1e-5 * (rng.normal(size=(2, 6)) + 1j * rng.normal(size=(2, 6)))
    message["users"] = [message["users"][0] | {"aoa": message["users"][0]["aoa"][:2]}]
    fri = as_numpy(message)
    fri.users[0].gains, message["users"][0]["prm"] = gains, {"full": reference.to_pairs(gains)}
    with movant.connect(rig.address) as daemon:
        assert reference.faults(message, daemon.update(fri).settled.reply) == []


def test_errors_name_the_field_and_leave_the_connection_usable(rig, message):
    fri = as_numpy(message)
    fri.users[3].gains[2] = np.nan
    with movant.connect(rig.address) as daemon:
        with pytest.raises(movant.MovantError, match=r"users\[3\].prm.diag\[2\]\[0\] is NaN"):
            daemon.update(fri)
        with pytest.raises(movant.MovantError, match="infeasible") as refusal:
            daemon.update(as_numpy(message, max_power_dbm=-50))
        assert len(refusal.value.unserved) == 12
        assert daemon.status()["ue1"].state == "ready"
    with pytest.raises(ValueError, match="aod is complex"):
        movant.User(1, [1j, 0], [0, 0], 1, aoa_points="to_source").to_message()


def test_manual_control_and_subscription(rig):
    with movant.connect(rig.address) as daemon:
        events = daemon.subscribe(timeout_s=30)
        assert np.allclose(daemon.move("ue2", np.array([0.5, 0, -0.003])), [0.01, 0, -0.003])
        arrival = next(events)
        assert (arrival.user, arrival.state, arrival.held) == ("ue2", "ready", True)
        daemon.stop()
        with pytest.raises(movant.MovantError, match="stopped"):
            daemon.home()
        daemon.resume()
        daemon.home("ue2")
        assert next(events).state == "homing"


def test_a_newer_request_raises_superseded(rig):
    def overtake():
        eventually(lambda: watcher.status()["ue1"].state == "moving")
        watcher.move("ue1", [0.01, 0.01, 0.01])

    with movant.connect(rig.address) as daemon, movant.connect(rig.address) as watcher, ThreadPoolExecutor() as pool:
        rig.tell("freeze ue1")
        other = pool.submit(overtake)
        with pytest.raises(movant.Superseded):
            daemon.move("ue1", [-0.01, -0.01, -0.01])
        daemon.stop()
        assert other.exception().code == "stopped"


def test_token_and_tls_as_the_manual_sets_them_up(binary, tmp_path):
    (tmp_path / "token").write_text("a-token-for-tests\n")
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650 -subj /CN=movant"
    make += (
        " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE -keyout key.pem -out cert.pem"
    )
    subprocess.run(make.split(), cwd=tmp_path, check=True)
    files = {"token_file": "token", "tls_certificate_file": "cert.pem", "tls_key_file": "key.pem"}
    with running(binary, 1, "\n".join(f"access.{key} = '{tmp_path / name}'" for key, name in files.items())) as rig:
        with movant.connect(rig.address, token_file=tmp_path / "token", tls_ca=tmp_path / "cert.pem") as daemon:
            assert list(daemon.status()) == ["ue1"]
        with pytest.raises(movant.MovantError, match="unauthorized"):
            movant.connect(rig.address, token="not-the-token", tls_ca=tmp_path / "cert.pem")
        with pytest.raises(ConnectionError):
            movant.connect(rig.address, token="a-token-for-tests")
        status = [binary, "status", "--json", "--address", rig.address, "--config", rig.directory / "movant.toml"]
        assert json.loads(subprocess.check_output(status))["type"] == "status"


def test_numpy_values_work_wherever_a_number_does(rig, message):
    given = message | {"noise_dbm": np.float32(-80), "meta": {"run": np.uint8(3), "ok": np.bool_(True)}}
    given["bs"] = {"positions_m": np.array(message["bs"]["positions_m"], np.longdouble)}
    given["users"] = [user | {"id": np.str_(user["id"]), "rate_bps_hz": np.int16(3)} for user in message["users"]]
    with movant.connect(rig.address, timeout_s=np.float32(120)) as daemon:
        assert reference.faults(message, daemon.update(given).settled.reply) == []
        assert np.allclose(daemon.move(np.str_("ue1"), [np.float32(0.002), np.int8(0), 0]), [0.002, 0, 0])
        with pytest.raises(ValueError, match=r"\[re, im\]"):
            daemon.update(given | {"noise_dbm": np.complex64(1j)})
    assert json.dumps(movant.upa(np.int64(2), np.int32(2), spacing_wavelengths=np.float16(0.5)))


def test_a_message_read_into_an_fri_is_written_back_the_same(message):
    written = movant.Fri.from_message(message).to_message()
    assert all(written[key] == message[key] for key in ("bs", "wavelength_m", "noise_dbm", "users"))
    with pytest.raises(ValueError, match="unknown key 'bandwith_hz'"):
        movant.Fri.from_message(message | {"bandwith_hz": 1e8})
    with pytest.raises(ValueError, match="clean form"):
        movant.User.from_message(message["users"][0] | {"prm": {"diag": [1e-5] * 6}})
    with pytest.raises(TypeError, match="aoa_points"):
        movant.User("ue1", [0, 0], [0, 0], 1j)
