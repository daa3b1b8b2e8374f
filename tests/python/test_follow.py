"""Unattended tracking by both clients, on the real daemon and the oracle's room."""

import itertools

import lab
import movant
import numpy as np
import pytest
from octave import octave
from radio import SURVEY, Radio
from rig import eventually, running

IDS = ["ue1", "ue2", "ue3"]
TABLE_M = ([-0.01, -0.01, 0], [0.01, 0.01, 0])

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def rig(binary):
    with running(binary, len(IDS)) as rig:
        rig.connect().wait_until_ready()
        yield rig


class Night:
    """A surveyed room, and a radio that checks where it is told that the antennas are."""

    def __init__(self, rig, daemon):
        self.rig, self.daemon, self.room = rig, daemon, lab.Room(1)
        self.blocked, self.glitches = [], 0
        self.surveyed = daemon.survey(self.measure, **SURVEY, region_m=TABLE_M)
        self.updates = daemon.follow(self.measure)

    def carriages_m(self):
        return np.array([slide["position_mm"] for slide in self.rig.tell("truth all")]) / 1e3

    def measure(self, positions_m):
        assert positions_m.shape == (len(IDS), 3)
        h = self.room.measure(np.nan_to_num(positions_m))
        noise = self.room.rng.normal(0, self.room.noise / np.sqrt(2), (*h.shape, 2)) @ [1, 1j]
        h[:, self.blocked] = noise[:, self.blocked]
        self.glitches -= 1
        return h * np.nan if self.glitches >= 0 else h

    def next(self, count):
        return list(itertools.islice(self.updates, count))

    def true_rates(self, settled):
        return self.room.rates(self.carriages_m(), settled.combiners, settled.powers_dbm)


@pytest.fixture
def night(rig):
    with movant.connect(rig.address) as daemon:
        yield Night(rig, daemon)


def surveys(placements):
    return [settled for settled in placements if isinstance(settled, movant.Survey)]


def test_a_passer_by_is_forgotten_and_only_the_user_whose_room_changed_is_surveyed(night):
    night.room.walking = 2
    passed = night.next(6)
    assert [bool(settled.disturbed) for settled in passed] == [True] * 2 + [False] * 4
    assert all(np.array_equal(settled.positions_m, night.surveyed.positions_m) for settled in passed)
    assert night.true_rates(passed[-1]).min() > 2.8

    night.room.gains[1, :5] *= -1
    changed = night.next(10)
    (again,) = surveys(changed)
    assert again.steps[0].positions_m.shape == (1, 3) and all(sorted(settled.ids) == IDS for settled in changed)
    assert changed[-1].ids == IDS and not changed[-1].misfits and night.true_rates(changed[-1]).min() > 2.7
    assert night.room.needed_dbm(night.carriages_m()) < night.room.best_dbm(lab.table(0.01, 31)) + 0.6


def test_a_blocked_user_is_unserved_and_never_surveyed_and_a_glitch_is_measured_again(night):
    night.blocked = [2]
    blocked = night.next(20)
    assert all(settled.ids == IDS[:2] and "noise" in settled.unserved["ue3"] for settled in blocked)
    night.blocked = [0, 1, 2]
    silent = night.next(5)
    assert all(not settled.ids and sorted(settled.unserved) == IDS for settled in silent)
    night.blocked, night.glitches = [], 3
    back = night.next(3)
    assert back[0].ids == IDS and night.true_rates(back[-1]).min() > 2.7 and not surveys(blocked + silent + back)


def test_a_slides_fault_is_waited_out_but_a_stop_ends_it(night):
    night.rig.tell("power-cut ue2")
    eventually(lambda: night.daemon.status()["ue2"].state == "disconnected")
    assert all({"ue1", "ue3"} <= set(settled.ids) for settled in night.next(3))
    night.rig.tell("heal ue2")
    eventually(lambda: night.next(1) and night.rig.tell("truth ue2")[0]["homings"] == 2)
    eventually(lambda: night.next(1) and night.daemon.status()["ue2"].state == "ready")

    night.rig.tell("limit ue2")
    eventually(lambda: night.daemon.status()["ue2"].position_m is None)
    assert all(settled.ids == ["ue1", "ue3"] for settled in night.next(3))
    night.rig.tell("heal ue2")
    night.daemon.home("ue2")
    settled = eventually(lambda: next((settled for settled in night.next(1) if settled.ids == IDS), None))
    assert np.allclose(settled.positions_m, night.carriages_m(), atol=1e-6)
    assert night.true_rates(night.next(2)[-1]).min() > 2.7

    night.room.rearrange()
    eventually(lambda: night.next(1)[0].misfits)
    night.daemon.stop()
    standing_m = night.carriages_m()
    with pytest.raises(movant.MovantError, match="stopped"):
        night.next(1)
    assert np.array_equal(night.carriages_m(), standing_m)


def test_a_user_that_no_survey_can_model_is_surveyed_ever_more_rarely(rig):
    room = lab.Room(2, reflectors=200)
    with movant.connect(rig.address) as daemon:
        assert daemon.survey(room.measure, **SURVEY, region_m=TABLE_M, points=8, refinements=0).misfits
        updates = itertools.islice(daemon.follow(room.measure, points=8, refinements=0), 60)
        assert [update for update, settled in enumerate(updates) if surveys([settled])] == [8, 40]


def test_matlab_follows_surveys_one_user_again_and_stops(rig):
    script = f"""global room; room = radio;
        function h = measure(positions_m), global room; h = channels(room, positions_m); end
        daemon = Movant('{rig.address}');
        first = daemon.survey(@measure, 'carrier_hz', 28e9, 'noise_dbm', -80, 'rate_bps_hz', 3, 'progress', false);
        out.searched_m = first.searched_m(:, :, 1);
        room.elements(:, :, 2) = conj(room.elements(:, :, 2));
        for k = 1:8
            settled = daemon.follow(@measure, 'progress', false);
            out.counts(k, :) = [numel(settled.ids), numel(settled.disturbed), numel(settled.misfits)];
        end
        [out.surveyed, out.ids] = deal(size(daemon.steps(1).positions_m, 1), settled.ids);
        [out.positions_m, out.W, out.powers_dbm] = deal(settled.positions_m, settled.W, settled.powers_dbm);
        out.tracked = numel(daemon.track(measure(settled.positions_m)).ids);
        room.elements(:) = 0;
        out.silent = numel(daemon.follow(@measure).unserved);
        daemon.stop();
        try, daemon.follow(@measure); catch fault, out.stopped = fault.identifier; end"""
    radio = Radio(len(IDS))
    out = octave(rig.directory, script, radio=radio.for_matlab())
    assert out["counts"].tolist() == [[3, 1, 0]] * 3 + [[3, 0, 1]] + [[3, 0, 0]] * 4
    assert (out["surveyed"], list(out["ids"]), out["tracked"], out["silent"]) == (1, IDS, 3, 3)
    assert out["stopped"] == "movant:stopped" and np.allclose(out["searched_m"], [[-0.01] * 3, [0.01] * 3])
    radio.elements[1] = radio.elements[1].conj()
    received = abs(out["W"].conj().T @ radio.true(out["positions_m"])) ** 2 * 10 ** ((out["powers_dbm"] + 80) / 10)
    sinrs = received.diagonal() / (received.sum(1) - received.diagonal() + 1)
    assert np.log2(1 + sinrs) == pytest.approx([3] * len(IDS), abs=0.15)
