"""One `MOVANT_TLS_CA` for the command and for Python, on certificates as OpenSSL makes them."""

import ssl
import subprocess
from contextlib import contextmanager

import movant
import pytest
from rig import running

NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")

    def openssl(command):
        subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)

    def issue(name, issuer, extension, days=2):
        (folder / "extension").write_text(extension)
        openssl(f"req {NEW_KEY} -subj /CN={name} -keyout {name}.key -out request")
        authority = f"-CA {issuer}.pem -CAkey {issuer}.key"
        openssl(f"x509 -req -in request {authority} -days {days} -extfile extension -out {name}.pem")

    for name in ("root", "other_root", "plain"):
        openssl(f"req -x509 {NEW_KEY} -subj /CN={name} -keyout {name}.key -out {name}.pem")
    issue("middle", "root", "basicConstraints=critical,CA:TRUE")
    issue("issued", "root", "subjectAltName=IP:127.0.0.1")
    issue("indirect", "middle", "subjectAltName=IP:127.0.0.1")
    issue("misnamed", "root", "subjectAltName=DNS:rig.example")
    issue("expired", "root", "subjectAltName=IP:127.0.0.1", days=-1)
    (folder / "bundle.pem").write_text("".join((folder / f"{name}.pem").read_text() for name in ("plain", "misnamed")))
    return folder


def access(folder, name, key=None):
    return f"access = {{ tls_certificate_file = '{folder / name}.pem', tls_key_file = '{folder / (key or name)}.key' }}"


@contextmanager
def refused_unless(is_trusted):
    if is_trusted:
        yield
    else:
        with pytest.raises((ssl.SSLCertVerificationError, subprocess.CalledProcessError)):
            yield


@pytest.mark.parametrize(
    ("shown", "trusted", "untrusted"),
    [
        ("plain", ["plain", "bundle"], ["root"]),
        ("issued", ["issued", "root"], ["other_root", "misnamed"]),
        ("indirect", ["indirect", "middle"], ["root"]),
        ("misnamed", ["misnamed", "bundle"], ["root"]),
        ("expired", ["expired"], ["root"]),
    ],
)
def test_the_command_and_python_trust_the_same_files(binary, folder, monkeypatch, shown, trusted, untrusted):
    with running(binary, 1, access(folder, shown)) as rig:
        for name in trusted + untrusted:
            monkeypatch.setenv("MOVANT_TLS_CA", str(folder / f"{name}.pem"))
            with refused_unless(name in trusted):
                assert b"ue1" in subprocess.check_output([binary, "status", "--address", rig.address])
            with refused_unless(name in trusted), movant.connect(rig.address) as daemon:
                assert list(daemon.status()) == ["ue1"]


def test_an_issued_certificate_needs_only_one_of_the_daemons_connections(binary, folder):
    with running(binary, 1, f"{access(folder, 'issued')}\nlimits.connections = 1") as rig:
        with movant.connect(rig.address, tls_ca=folder / "root.pem") as daemon:
            assert list(daemon.status()) == ["ue1"]
        assert "refused" not in (rig.directory / "log.jsonl").read_text()


def as_version_1(pem):
    """OpenSSL 3.2 no longer makes one by default. The version is the first field, and the daemon reads no further."""
    der = ssl.PEM_cert_to_DER_cert(pem)
    assert der[8:13] == bytes.fromhex("a003020102")
    outer, inner = ((int.from_bytes(der[at : at + 2], "big") - 5).to_bytes(2, "big") for at in (2, 6))
    return ssl.DER_cert_to_PEM_cert(der[:2] + outer + der[4:6] + inner + der[13:])


@pytest.mark.parametrize(
    ("certificate", "key", "cause"),
    [("old", "plain", "version 1"), ("plain", "issued", "not a certificate and its key"), ("empty", "plain", "usable")],
)
def test_a_certificate_that_cannot_be_used_gets_its_true_cause(binary, folder, certificate, key, cause):
    (folder / "old.pem").write_text(as_version_1((folder / "plain.pem").read_text()))
    (folder / "empty.pem").write_text("")
    slide = "user = 'ue1', port = 'absent', origin_mm = [-2, -2, -2], min_mm = [0, 0, 0], max_mm = [1, 1, 1]"
    (folder / "movant.toml").write_text(f"{access(folder, certificate, key)}\nslide = [{{ {slide}, homing = 'auto' }}]")
    checked = subprocess.run([binary, "check", "--config", folder / "movant.toml"], capture_output=True, text=True)
    assert checked.returncode == 1 and cause in checked.stderr
