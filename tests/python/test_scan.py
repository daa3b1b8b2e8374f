"""Scans and their maps, judged on the simulated radio's true channels."""

import itertools
import json
import subprocess

import matplotlib
import movant
import numpy as np
import pytest
from judge import delivered_bps_hz
from lab import least_dbm
from octave import octave
from radio import SURVEY, Radio
from rig import running

matplotlib.use("agg")

SQUARE = {"region_m": ([-0.004, -0.003, 0], [0.004, 0.003, 0]), "step_m": 0.002, "carrier_hz": 28e9}
RASTER_MM = sorted(itertools.product([-4, -2, 0, 2, 4], [-3, -1, 1, 3], [0]))


def as_mm(positions_m):
    return sorted(map(tuple, np.round(1e3 * np.reshape(positions_m, (-1, 3)), 2).tolist()))


def gain_db(h):
    return 10 * np.log10((abs(h) ** 2).sum(-2))


class Counted:
    """A radio that remembers where it measured, and fails once it has done so `limit` times."""

    def __init__(self, read, limit=np.inf):
        self.read, self.limit, self.places_m = read, limit, []

    def __call__(self, positions_m):
        if len(self.places_m) >= self.limit:
            raise KeyboardInterrupt
        self.places_m.append(positions_m)
        return self.read(positions_m)


def test_a_bare_scan_covers_a_stage_and_ends_at_its_strongest_point(tmp_path):
    radio, at_m, steps = Radio(1), np.zeros(3), []
    stage = movant.Stage(
        move=lambda to: at_m.put(range(3), to), read=at_m.copy, min_m=[-0.01, 0, 0], max_m=[0.01, 0.015, 0]
    )
    with movant.serve({"ue1": stage}, journal=tmp_path / "run.jsonl") as daemon:
        scan = daemon.scan(lambda _: radio.true([at_m]), step_m=0.005, carrier_hz=3.5e9, progress=steps.append)
    assert as_mm(scan.visited_m) == sorted(itertools.product([-10, -5, 0, 5, 10], [0, 5, 10, 15], [0]))
    assert np.linalg.norm(np.diff(scan.visited_m[:, 0], axis=0), axis=1) == pytest.approx([0.005] * 19)
    assert np.allclose(scan.measured, [radio.true(row) for row in scan.visited_m], rtol=1e-9, atol=0)
    best = gain_db(scan.measured)[:, 0].argmax()
    assert np.allclose([at_m, scan.positions_m[0]], scan.visited_m[best, 0])
    assert scan.gains_db == pytest.approx(gain_db(scan.measured[best])) and np.isnan(scan.powers_dbm).all()
    assert scan.combiners.size == 0 and "gain_db" in repr(scan) and "power_dbm" not in repr(scan)
    assert [step.most_steps for step in steps] == [20] * 20
    assert steps[0].left_s is None and steps[10].left_s > steps[-1].left_s == 0

    journal = movant.read_journal(tmp_path / "run.jsonl")
    assert np.array_equal(journal.measurements["h"], scan.measured.ravel())
    assert journal.results["gain_db"] == pytest.approx(scan.gains_db)
    assert "noise_dbm" not in (tmp_path / "run.jsonl").read_text()


@pytest.mark.parametrize("reads", ["h", "gain_db"])
def test_an_interrupted_scan_goes_on_through_a_restart(binary, tmp_path, reads):
    radio, path = Radio(2), tmp_path / "run.jsonl"
    read = radio.true if reads == "h" else lambda at: 20 * np.log10(abs(radio.true(at)))
    measure, keywords = Counted(read, 5), SQUARE | {"reads": reads}
    with movant.emulated(2, speed_mm_s=500, journal=path) as daemon:
        with pytest.raises(KeyboardInterrupt):
            daemon.scan(measure, **keywords)
        daemon.scan(read, **keywords | {"step_m": 0.006}, ids=["ue2", "ue1"])
        measure.limit = 12
        with pytest.raises(KeyboardInterrupt):
            daemon.scan(measure, **keywords, resume=True)
    measure.limit = np.inf
    with movant.emulated(2, speed_mm_s=500, journal=path) as daemon, pytest.warns(match="interference"):
        scan = daemon.scan(measure, **keywords, resume=True)
    assert as_mm(np.array(measure.places_m)[:, 1]) == as_mm(scan.visited_m[:, 0]) == RASTER_MM
    assert np.allclose(scan.measured, [read(row) for row in scan.visited_m], rtol=1e-9, atol=0)

    journal = movant.read_journal(path)
    assert journal.gaps == [] and (journal.measurements["survey"] == 1).sum() == 20 * 2 * 16
    printed = subprocess.run([binary, "estimate", path], capture_output=True, text=True, check=True)
    assert "holds 2 surveys" in printed.stderr and "missing: give the journal" not in printed.stderr
    assert set(as_mm(json.loads(printed.stdout)["users"][0]["ports"]["positions_m"])) >= set(RASTER_MM)


def test_with_rates_the_users_points_are_chosen_together():
    radio, points_m = Radio(3, snr_db=50), np.random.default_rng(0).uniform(-0.01, 0.01, (7, 3, 3))
    radio.elements = radio.elements[:, :3]
    scan = movant.scan(radio.measure, ids=["a", "b", "c"], positions_m=points_m, **SURVEY)
    assert [as_mm(scan.visited_m[:, k]) for k in range(3)] == [as_mm(points_m[:, k]) for k in range(3)]
    every = [radio.true(points_m[choice, range(3)]) for choice in itertools.product(range(7), repeat=3)]
    assert scan.total_power_dbm == pytest.approx(least_dbm(np.array(every), 3).min(), abs=0.1)
    assert delivered_bps_hz(scan, radio.true(scan.positions_m)) == pytest.approx([3] * 3, abs=0.05)
    assert [step.stage for step in scan.steps] == ["scanning"] * 7 + ["refining"] * 2 and scan.warnings == []


def test_a_scan_keeps_its_measurements_if_the_room_changes_or_nobody_can_be_served():
    radio = Radio(1)
    measure = Counted(lambda at: radio.measure(at) * (1 if len(measure.places_m) <= 35 else 0.5))
    with pytest.warns(match="not what the scan measured"):
        changed = movant.scan(measure, **SQUARE | SURVEY | {"step_m": [0.002, 0.001, 0]})
    assert changed.origin_power_dbm is None
    assert delivered_bps_hz(changed, 0.5 * radio.true(changed.positions_m)) == pytest.approx([3], abs=0.1)
    with pytest.warns(match="cannot be served"):
        weak = movant.scan(radio.measure, **SQUARE | SURVEY, max_power_dbm=-60)
    assert len(weak.measured) == 20 and weak.total_power_dbm is None


def test_with_no_daemon_a_scan_goes_on_from_its_steps():
    measure, steps = Counted(Radio(1).true, 7), []
    with pytest.raises(KeyboardInterrupt):
        movant.scan(measure, **SQUARE, progress=steps.append)
    measure.limit = np.inf
    assert as_mm(movant.scan(measure, **SQUARE, earlier=steps).visited_m) == as_mm(measure.places_m) == RASTER_MM


def colours(figure, index=0):
    return [axes for axes in figure.axes if axes.collections][index].collections[0].get_array()


def star_mm(figure, index=0):
    lines = [line for axes in figure.axes for line in axes.lines if line.get_label() == "Chosen"]
    return lines[index].get_xydata()[0]


def test_a_map_shows_each_gain_at_its_place(tmp_path):
    radio = Radio(1)
    true_db = lambda *mm: gain_db(radio.true([np.array(mm) / 1e3]))[0]  # noqa: E731
    plane = movant.scan(radio.true, **SQUARE)
    figure = plane.plot(tmp_path / "map.pdf")
    assert np.allclose(colours(figure), [[true_db(x, y, 0) for x in (-4, -2, 0, 2, 4)] for y in (-3, -1, 1, 3)])
    assert star_mm(figure) == pytest.approx(1e3 * plane.positions_m[0, :2])
    assert b"/Type3" not in (tmp_path / "map.pdf").read_bytes()

    box = movant.scan(radio.true, region_m=([-0.002] * 3, [0.002] * 3), step_m=0.002, carrier_hz=28e9)
    y_mm = 1e3 * box.positions_m[0, 1]
    assert np.allclose(colours(box.plot(), 1), [[true_db(x, y_mm, z) for x in (-2, 0, 2)] for z in (-2, 0, 2)])

    line = movant.scan(radio.true, positions_m=[[0, 0, z] for z in (0.003, 0, 0.001)], carrier_hz=28e9)
    assert np.allclose(line.plot().axes[0].lines[0].get_xydata(), [[z, true_db(0, 0, z)] for z in (0, 1, 3)])
    matplotlib.pyplot.close("all")


def test_matlab_scans_resumes_and_reads_powers(binary, tmp_path):
    radio = Radio(2, snr_db=200)
    script = """daemon = Movant(address);
    global count; count = 0;
    function h = failing(radio, at), global count; count = count + 1; assert(count ~= 8); h = channels(radio, at); end
    keys = {'step_m', 0.002, 'region_m', [-4, -3, 0; 4, 3, 0] / 1e3, 'carrier_hz', 28e9, 'progress', false};
    try, daemon.scan(@(at) failing(radio, at), keys{:}); end
    out.scan = daemon.scan(@(at) failing(radio, at), keys{:}, 'resume', true, 'noise_dbm', -80, 'rate_bps_hz', 3);
    out.count = count;
    in_db = @(at) 20 * log10(abs(channels(radio, at)));
    out.power = daemon.scan(in_db, 'positions_m', [0, 0, 0; 3, 0, 0] / 1e3, 'carrier_hz', 28e9, 'reads', 'gain_db')"""
    with running(binary, 2) as rig:
        rig.connect().wait_until_ready()
        out = octave(tmp_path, script, address=rig.address, radio=radio.for_matlab())
    scan, power = out["scan"], out["power"]
    assert as_mm(scan["visited_m"][:, 0]) == RASTER_MM and out["count"] == 20 + 1 + 2
    assert np.allclose(scan["measured"], [radio.true(row) for row in scan["visited_m"]], rtol=1e-6, atol=0)
    assert scan["W"].shape == (16, 2) and power["W"].size == 0
    assert power["gains_db"] == pytest.approx(np.max([gain_db(radio.true(at)) for at in power["visited_m"]], axis=0))


def test_matlab_draws_each_gain_at_its_place(tmp_path):
    """Octave has no screen here, so functions of the same names take down what is drawn."""
    for name in "figure subplot imagesc plot scatter axis hold grid xlabel ylabel title colorbar".split():
        body = f"global drawn; drawn.{name} = varargin; if nargout, varargout = {{0}}; end"
        (tmp_path / f"{name}.m").write_text(f"function varargout = {name}(varargin)\n{body}\nend\n")
    script = """global drawn;
    result = struct('surveyed_ids', {{'a'}}, 'ids', {{'a'}}, 'reads', 'gain_db', 'subcarriers_hz', []);
    [result.visited_m, result.measured, result.positions_m] = deal(visited_m, gains_db, [4, 3, 0] / 1e3);
    movant_plot(result); out.cells = drawn.imagesc{3}; out.star = [drawn.plot{1:2}];
    [result.visited_m, result.measured] = deal(visited_m(4:4:end, :, :), gains_db(4:4:end));
    movant_plot(result); out.on_line = [drawn.plot{1:2}]"""
    at_mm = np.array(RASTER_MM, float)
    out = octave(tmp_path, script, visited_m=at_mm[:, None] / 1e3, gains_db=at_mm @ [[1], [2], [0]])
    assert np.allclose(out["cells"], [[x + 2 * y for x in (-4, -2, 0, 2, 4)] for y in (-3, -1, 1, 3)])
    assert np.allclose([out["star"], out["on_line"]], [[4, 3], [4, 10]])
