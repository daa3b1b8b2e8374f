"""`movant estimate` on files as analysers and other programs save them. scikit-rf writes the Touchstone files."""

import bz2
import gzip
import json
import pickle
import subprocess
import zipfile

import numpy as np
import pytest
import scipy.io
import skrf

CARRIER_HZ = 5.8e9
OFFSETS_HZ = np.linspace(-10e6, 10e6, 5)
RNG = np.random.default_rng(1)
POINTS_MM = RNG.uniform(-40, 40, (16, 2)).round(1)
NAMES = [f"x{x}mm_y{y}mm" for x, y in POINTS_MM]
FRESH_M = np.c_[RNG.uniform(-0.03, 0.03, (50, 2)), np.zeros(50)]
DIRECTIONS = np.array([[0.6, 0, 0.8], [-0.48, 0.64, 0.6]])
DELAYS_S = np.array([1e-8, 6e-8])
# For each pair of ports and each path. No two pairs are alike, so a wrong one shows.
GAINS = RNG.normal(size=(10, 10, 2, 2)) @ [1e-4, 1e-4j]


def waves(positions_m, directions, delays_s):
    """Positions × frequencies × paths."""
    turns = (positions_m @ directions.T * CARRIER_HZ / 299792458)[:, None] - OFFSETS_HZ[:, None] * delays_s
    return np.exp(2j * np.pi * turns)


def true_s(positions_m):
    return np.einsum("nfp,ijp->nfij", waves(positions_m, DIRECTIONS, DELAYS_S), GAINS)


MEASURED = true_s(np.c_[POINTS_MM / 1e3, np.zeros(16)]) + RNG.normal(size=(16, 5, 10, 10, 2)) @ [1e-6, 1e-6j]


@pytest.fixture
def estimate(binary):
    def run(*args):
        command = [binary, "estimate", "--noise-dbm", "-100", "--rate-bps-hz", "1", *args]
        return subprocess.run(command, capture_output=True, text=True, timeout=120)

    return run


def assert_predicts(done, *ports, user=0):
    """`ports` has (to, from) for each antenna."""
    assert done.returncode == 0, done.stderr
    fri = json.loads(done.stdout)
    own = fri["users"][user]
    elevation, azimuth = np.array(own["aod"]).T
    directions = np.c_[np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
    gains = np.array(own["prm"]["elements"]) @ [1, 1j]
    model = waves(FRESH_M - own["reference_m"], directions, np.array(own["delays_s"])) @ gains.T
    truth = np.stack([true_s(FRESH_M)[..., to - 1, source - 1] for to, source in ports], -1)
    assert fri["wavelength_m"] == pytest.approx(299792458 / CARRIER_HZ)
    assert np.linalg.norm(model - truth) < 0.03 * np.linalg.norm(truth)


def assert_refused(done, *words):
    assert done.returncode != 0 and done.stdout == "" and all(word in done.stderr for word in words), done.stderr


def write_touchstone(folder, ports=2, unit="Hz", names=NAMES, measured=MEASURED, **options):
    folder.mkdir(exist_ok=True)
    frequency = skrf.Frequency.from_f(CARRIER_HZ + OFFSETS_HZ, unit="Hz")
    frequency.unit = unit
    for name, s in zip(names, measured):
        network = skrf.Network(frequency=frequency, s=s[:, :ports, :ports], name="sweep")
        ending = "ts" if "version" in options else f"s{ports}p"
        (folder / f"{name}.{ending}").write_text(network.write_touchstone(return_string=True, **options))


@pytest.mark.parametrize(
    ("unit", "options"),
    [
        ("Hz", {"form": "ri"}),
        ("kHz", {"form": "ma"}),
        ("MHz", {"form": "db", "version": "2.0"}),
        ("GHz", {"form": "db"}),
        ("GHz", {"form": "ma", "version": "2.1"}),
    ],
)
def test_a_folder_of_two_ports_gives_s21(estimate, tmp_path, unit, options):
    write_touchstone(tmp_path, unit=unit, **options)
    done = estimate(tmp_path)
    assert_predicts(done, (2, 1))
    assert done.stderr == ""


@pytest.mark.parametrize(("ports", "options"), [(3, {}), (4, {"version": "2.0"}), (5, {"form": "db"}), (10, {})])
def test_more_ports_need_their_s_parameters(estimate, tmp_path, ports, options):
    write_touchstone(tmp_path, ports, **options)
    assert_refused(estimate(tmp_path), "--s-parameters")
    done = estimate(*tmp_path.iterdir(), "--s-parameters", f"S{ports}_1,S12,s23")
    assert_predicts(done, (ports, 1), (1, 2), (2, 3))


def test_a_folder_for_each_user_with_other_files_beside(estimate, tmp_path):
    write_touchstone(tmp_path / "ue10", measured=MEASURED.swapaxes(2, 3))
    write_touchstone(tmp_path / "ue2")
    (tmp_path / "notes.csv").write_text("room 3")
    (tmp_path / "ue2/._x1mm_y1mm.s2p").write_bytes(b"\0\5\26\7")
    (tmp_path / "ue3").symlink_to(tmp_path)
    done = estimate(tmp_path)
    assert [user["id"] for user in json.loads(done.stdout)["users"]] == ["ue2", "ue10"]
    assert_predicts(done, (2, 1))
    assert_predicts(done, (1, 2), user=1)
    assert '32 files are read, and 2 left out, such as "notes.csv"' in done.stderr


def test_neither_a_unit_nor_a_position_is_guessed(estimate, tmp_path):
    assert_refused(estimate(tmp_path), "holds no Touchstone or CSV file")
    assert_refused(estimate(tmp_path / "*.s2p"), "there is no file", "give a folder")
    write_touchstone(tmp_path, names=[f"scan_{step}_{y}_{x}" for step, (x, y) in enumerate(POINTS_MM)])
    assert_refused(estimate(tmp_path), "scan_0_", "gives no position", "--names")
    assert_refused(estimate(tmp_path, "--names", "scan_*_{y}_{x}"), "--position-unit")
    flags = [tmp_path, "--names", "scan_*_{y}_{x}", "--position-unit", "mm"]
    assert_predicts(estimate(*flags), (2, 1))
    assert json.loads(estimate(*flags, "--sweep-hz", "5.8e9:6e9").stdout)["bandwidth_hz"] == pytest.approx(15e6)
    (tmp_path / "scan_99_0_0.s2p").touch()
    assert "scan_99_0_0.s2p is empty" in estimate(*flags).stderr


def keysight(s):
    rows = [
        f"{hz:.0f}," + ",".join(f"{20 * np.log10(abs(z)):.4f},{np.angle(z, deg=True):.3f}" for z in row)
        for hz, row in zip(CARRIER_HZ + OFFSETS_HZ, s[:, :2, 0])
    ]
    head = ["!CSV A.01.01", "!Keysight Technologies,N5222B,0,A.13", "!Source: Standard", "", "BEGIN CH1_DATA"]
    return "\r\n".join([*head, "Freq(Hz),S11 Log Mag(dB),S11 Phase(°),S21 Log Mag(dB),S21 Phase(°)", *rows, "END", ""])


def rohde_schwarz(s):
    rows = [f"{hz:.15E};{z.real:.15E};{z.imag:.15E};" for hz, z in zip(CARRIER_HZ + OFFSETS_HZ, s[:, 1, 0])]
    return "\r\n".join(["# Version 1.00", "#", "freq[Hz];re:Trc1_S21;im:Trc1_S21;", *rows, ""])


@pytest.mark.parametrize(("saved", "encoding"), [(keysight, "cp1252"), (rohde_schwarz, "ascii"), (keysight, "utf-16")])
def test_an_analysers_own_csv_for_each_position(estimate, tmp_path, saved, encoding):
    for name, s in zip(NAMES, MEASURED):
        (tmp_path / f"{name}.csv").write_bytes(saved(s).encode(encoding))
    done = estimate(tmp_path)
    assert_predicts(done, (2, 1))
    assert done.stderr == ""


def test_unequal_repeats_are_read(estimate, tmp_path):
    rows = [
        f"{x},{y},{hz},{z.real},{z.imag}"
        for (x, y), s in zip(POINTS_MM, MEASURED)
        for hz, z in zip(CARRIER_HZ + OFFSETS_HZ, s[:, 1, 0])
    ]
    (tmp_path / "uneven.csv").write_text("\n".join(["x_mm,y_mm,FreqHz,S21re,S21im", *rows, *rows[::7]]))
    done = estimate(tmp_path / "uneven.csv")
    assert_predicts(done, (2, 1))
    assert "left out: 12 in all" in done.stderr


def zipped(file, member):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(member, "<Types/>")


HDF5 = b"\x89HDF\r\n\x1a\n" + bytes(88)
BINARIES = [
    (lambda file: scipy.io.savemat(file, {"h": GAINS}), "a MATLAB file", "scipy.io.loadmat"),
    (lambda file: file.write(b"MATLAB 7.3 MAT-file".ljust(116).ljust(512, b"\0") + HDF5), "version 7.3", "h5py"),
    (lambda file: file.write(HDF5), "HDF5", "h5py"),
    (lambda file: np.save(file, GAINS), ".npy", "numpy.load"),
    (lambda file: np.savez_compressed(file, h=GAINS), ".npz", "numpy.load"),
    (lambda file: zipped(file, "[Content_Types].xml"), "spreadsheet", "read_excel"),
    (lambda file: file.write(b"PAR1\x15\x04\x15\x10"), "Parquet", "read_parquet"),
    (lambda file: pickle.dump(GAINS, file), "pickle", "pickle.load"),
    (lambda file: file.write(gzip.compress(b"x_mm,re,im")), "gzip", "gzip.open"),
    (lambda file: file.write(bz2.compress(b"x_mm,re,im")), "bzip2", "bz2.open"),
    (lambda file: file.write(np.r_[123, 1000:2000].astype("<i2").tobytes()), "binary", "fromfile"),
    (lambda file: file.write(b"x_mm,re,im\n" + b"0,1,0\n" * 200 + bytes(9)), "NUL bytes", "fromfile"),
]


@pytest.mark.parametrize(("write", "kind", "opener"), BINARIES, ids=[kind for _, kind, _ in BINARIES])
def test_a_binary_file_is_told_by_its_content(estimate, tmp_path, write, kind, opener):
    with open(tmp_path / "scan.csv", "wb") as file:
        write(file)
    done = estimate(tmp_path / "scan.csv")
    done.stderr = done.stderr.replace(str(tmp_path), "")
    assert_refused(done, kind, opener, "movant.estimate(")
