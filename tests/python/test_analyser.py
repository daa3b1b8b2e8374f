"""examples/analyser.py against pyvisa-sim. No real instrument has met it."""

import json
import re

import analyser
import movant
import numpy as np
import pytest
import pyvisa
from simulated import CARRIER_HZ, scattering, true_rates_bps_hz, with_noise

RESOURCE = "GPIB0::16::INSTR"
OFFSETS_HZ = np.linspace(-10e6, 10e6, 5)
# Two of the truth's antennas, and one user.
TRACES = [[2], [1]]
# For each: its name, what must be set before a trigger, the trigger, and how traces are selected and read.
MODELS = {
    "pna": (
        "Keysight Technologies,N5222B,0,A.13",
        ["SENS1:SWE:MODE HOLD", "TRIG:SOUR IMM", "FORM:DATA ASC,0"],
        ("SENS1:SWE:MODE SING", r"CALC1:PAR:MNUM (\d)", "CALC1:X?", "CALC1:DATA? SDATA"),
    ),
    "ena": (
        "Agilent Technologies,E5071C,0,B.13",
        ["TRIG:SOUR BUS", "INIT1:CONT ON", "FORM:DATA ASC"],
        ("TRIG:SING", r"CALC1:PAR(\d):SEL", "SENS1:FREQ:DATA?", "CALC1:DATA:SDAT?"),
    ),
    "znb": (
        "Rohde-Schwarz,ZNB8-4Port,0,2.82",
        ["INIT1:CONT OFF", "TRIG1:SOUR IMM", "SENS1:SWE:COUN 1", "FORM:DATA ASC"],
        ("INIT1:IMM", r"CALC1:PAR:SEL 'Trc(\d)'", "CALC1:DATA:STIM?", "CALC1:DATA? SDAT"),
    ),
}


def listed(numbers):
    return ",".join(f"{number:+.11E}" for number in numbers)


class Instrument:
    """pyvisa-sim gives the fixed answers and the error queue. This adds the sweep, of which it knows nothing.

    A sweep ends only when it is waited for, or when the next is triggered. Until then the traces hold the one before.
    """

    def __init__(self, model, directory):
        identity, self.settings, (self.trigger, self.select, frequencies, self.data) = MODELS[model]
        answers = {"*IDN?": identity, "*OPC?": "+1", frequencies: listed(CARRIER_HZ + OFFSETS_HZ)}
        commands = ["*CLS", "*WAI", "SENS1:AVER OFF", self.trigger, *self.settings]
        errors = {"q": "SYST:ERR?", "default": '+0,"No error"', "command_error": '-113,"Undefined header"'}
        device = {
            "eom": {"GPIB INSTR": {"q": "\n", "r": "\n"}},
            "dialogues": [{"q": q, "r": r} for q, r in answers.items()] + [{"q": q} for q in commands],
            "error": {"error_queue": [errors]},
        }
        description = {"spec": "1.1", "devices": {model: device}, "resources": {RESOURCE: {"device": model}}}
        (directory / "analyser.yaml").write_text(json.dumps(description))
        self.library = f"{directory / 'analyser.yaml'}@sim"
        self.manager = pyvisa.ResourceManager(self.library)
        simulated = self.manager.visalib.devices[RESOURCE]
        self.fixed_answer, simulated._match = simulated._match, self.answer
        self.received, self.selected, self.sweeping = set(), 0, None
        # Each is subcarriers × traces.
        self.channel = self.traces = np.zeros((len(OFFSETS_HZ), 2), complex)

    def answer(self, command):
        text = command.decode()
        self.received.add(text)
        if text in ("*OPC?", "*WAI", self.trigger) and self.sweeping is not None:
            self.traces, self.sweeping = self.sweeping, None
        if text == self.trigger:
            if not self.received.issuperset(self.settings):
                return None
            self.sweeping = self.channel if "SENS1:AVER OFF" in self.received else (self.channel + self.traces) / 2
        if (selected := re.fullmatch(self.select, text)) and int(selected[1]) <= self.traces.shape[1]:
            self.selected = int(selected[1]) - 1
            return self.fixed_answer(b"*CLS")
        if text == self.data:
            return listed(self.traces[:, self.selected].copy().view(float)).encode()
        return self.fixed_answer(command)

    def open(self):
        return self.manager.open_resource(RESOURCE)


def assert_measures_each_position(kind, instrument):
    measuring, rng = kind(instrument.open(), TRACES), np.random.default_rng(1)
    assert measuring.carrier_hz == CARRIER_HZ and np.array_equal(measuring.subcarriers_hz, OFFSETS_HZ)
    for _ in range(3):
        instrument.channel = rng.normal(size=(len(OFFSETS_HZ), 2, 2)) @ [1, 1j]
        assert np.allclose(measuring.measure(np.zeros((1, 3))), instrument.channel[:, ::-1, None]), "an old sweep"


@pytest.mark.parametrize("model", MODELS)
def test_each_measurement_is_the_sweep_of_its_own_position(model, tmp_path):
    assert_measures_each_position(analyser.Analyser, Instrument(model, tmp_path))


@pytest.mark.parametrize("model", MODELS)
def test_a_measure_that_does_not_wait_fails_that_test(model, tmp_path):
    class Hasty(analyser.Analyser):
        def sweep(self):
            self.send(self.commands.sweep)

    with pytest.raises(AssertionError, match="an old sweep"):
        assert_measures_each_position(Hasty, Instrument(model, tmp_path))


def test_a_missing_trace_a_refused_trigger_and_an_unknown_model_raise(tmp_path):
    instrument = Instrument("znb", tmp_path)
    measuring = analyser.Analyser(instrument.open(), [[1], [3]])
    with pytest.raises(RuntimeError, match="refused CALC1:PAR:SEL 'Trc3': -113"):
        measuring.measure(np.zeros((1, 3)))
    instrument.received.clear()
    with pytest.raises(RuntimeError, match="refused INIT1:IMM"):
        measuring.measure(np.zeros((1, 3)))
    with pytest.raises(ValueError, match="not known"):
        analyser.commands_for("Anritsu,MS46122B,0,1")


def test_its_survey_reaches_the_rate_on_the_true_channel(tmp_path, monkeypatch):
    instrument, truth, rng = Instrument("pna", tmp_path), scattering(1), np.random.default_rng(1)
    truth.bs = movant.upa(2, 1)
    measure = analyser.Analyser.measure

    def moved(self, positions_m):
        h = movant.channel(truth, positions_m, subcarriers_hz=OFFSETS_HZ)
        instrument.channel = with_noise(h, 1e-12, rng)[:, ::-1, 0]
        return measure(self, positions_m)

    monkeypatch.setattr(analyser.Analyser, "measure", moved)
    monkeypatch.setattr(analyser, "TRACES", TRACES)
    monkeypatch.setattr(movant, "connect", lambda: movant.emulated(slides=1))
    assert true_rates_bps_hz(truth, analyser.main(RESOURCE, instrument.library)) == pytest.approx([3], abs=0.2)
