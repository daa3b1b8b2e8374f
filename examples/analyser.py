"""A `measure` for a live network analyser: it triggers one sweep over VISA, waits for its end, and reads the traces.

    pip install pyvisa pyvisa-py
    python examples/analyser.py RESOURCE

Start the daemon first. On the analyser, set up and calibrate channel 1: a band about the carrier, and the traces in
TRACES. This has met only a simulated instrument, so try it on a cable first.
"""

import sys
from dataclasses import dataclass

import movant
import numpy as np
import pyvisa
from numpy.typing import NDArray
from pyvisa.resources import MessageBasedResource

# The trace that shows the gain from each user (a column) to each of the base station's antennas (a row).
TRACES = [[1]]
NOISE_DBM = -80
# It must outlast a sweep.
TIMEOUT_S = 60


@dataclass(frozen=True)
class Commands:
    """What differs from model to model."""

    # The start of the model's name, as *IDN? gives it.
    models: tuple[str, ...]
    # After these it sweeps only when it is told to.
    hold: tuple[str, ...]
    sweep: str
    select: str
    frequencies: str
    # Corrected real and imaginary parts, whatever the screen shows.
    gains: str


KEYSIGHT_PNA = Commands(
    # The ENA E5080 has the PNA's firmware.
    models=("N52", "E836", "E5080"),
    hold=("SENS1:SWE:MODE HOLD", "TRIG:SOUR IMM", "FORM:DATA ASC,0"),
    sweep="SENS1:SWE:MODE SING",
    select="CALC1:PAR:MNUM {}",
    frequencies="CALC1:X?",
    gains="CALC1:DATA? SDATA",
)
KEYSIGHT_ENA = Commands(
    models=("E506", "E507"),
    hold=("TRIG:SOUR BUS", "INIT1:CONT ON", "FORM:DATA ASC"),
    # Here *OPC? waits for a sweep that TRIG:SING has started, but not for one from INIT or *TRG.
    sweep="TRIG:SING",
    select="CALC1:PAR{}:SEL",
    frequencies="SENS1:FREQ:DATA?",
    gains="CALC1:DATA:SDAT?",
)
ROHDE_SCHWARZ_ZNB = Commands(
    models=("ZNB",),
    hold=("INIT1:CONT OFF", "TRIG1:SOUR IMM", "SENS1:SWE:COUN 1", "FORM:DATA ASC"),
    sweep="INIT1:IMM",
    select="CALC1:PAR:SEL 'Trc{}'",
    frequencies="CALC1:DATA:STIM?",
    gains="CALC1:DATA? SDAT",
)


def commands_for(identity: str) -> Commands:
    model = identity.partition(",")[2].strip()
    for commands in (KEYSIGHT_PNA, KEYSIGHT_ENA, ROHDE_SCHWARZ_ZNB):
        if model.startswith(commands.models):
            return commands
    raise ValueError(f"{identity!r} is not known: add its Commands, from its programming manual")


class Analyser:
    def __init__(self, instrument: MessageBasedResource, traces: list[list[int]]) -> None:
        instrument.read_termination = instrument.write_termination = "\n"
        instrument.timeout = TIMEOUT_S * 1000
        self.instrument, self.traces = instrument, traces
        self.commands = commands_for(instrument.query("*IDN?"))
        # An average over sweeps would mix in the positions before. For less noise, narrow the IF bandwidth.
        for command in ("*CLS", "SENS1:AVER OFF", *self.commands.hold):
            self.send(command)
        self.send(self.commands.select.format(traces[0][0]))
        frequencies_hz = self.numbers(self.commands.frequencies)
        self.carrier_hz = float(frequencies_hz.min() + frequencies_hz.max()) / 2
        self.subcarriers_hz = frequencies_hz - self.carrier_hz

    def check(self, command: str) -> None:
        """An analyser only queues its errors. After one, it would hand out another trace or an old sweep."""
        error = self.instrument.query("SYST:ERR?")
        if int(error.partition(",")[0]) != 0:
            raise RuntimeError(f"the analyser refused {command}: {error}")

    def send(self, command: str) -> None:
        self.instrument.write(command)
        self.check(command)

    def numbers(self, query: str) -> NDArray[np.float64]:
        return np.array(self.instrument.query_ascii_values(query), float)

    def sweep(self) -> None:
        """*OPC? is answered when the sweep has ended. Until then the traces still hold the last position's channel."""
        self.instrument.query(f"{self.commands.sweep};*OPC?")
        self.check(self.commands.sweep)

    def trace(self, number: int) -> NDArray[np.complex128]:
        self.send(self.commands.select.format(number))
        return self.numbers(self.commands.gains).view(np.complex128)

    def measure(self, positions_m: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Subcarriers × antennas × users. The slides are at rest until this returns."""
        self.sweep()
        return np.array([[self.trace(number) for number in row] for row in self.traces]).transpose(2, 0, 1)


def main(resource: str, visa_library: str = "") -> movant.Survey:
    with pyvisa.ResourceManager(visa_library).open_resource(resource) as instrument, movant.connect() as daemon:
        assert isinstance(instrument, MessageBasedResource)
        analyser = Analyser(instrument, TRACES)
        return daemon.survey(
            analyser.measure,
            carrier_hz=analyser.carrier_hz,
            subcarriers_hz=analyser.subcarriers_hz,
            noise_dbm=NOISE_DBM,
            rate_bps_hz=3,
        )


if __name__ == "__main__":
    print(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
