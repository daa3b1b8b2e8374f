"""A journal as tidy tables."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._gain_map import GainMap
from ._journal_files import records
from ._readings import of_user
from ._wire import FilePath, Message

Table = dict[str, NDArray[Any]]

_XYZ = ("x_m", "y_m", "z_m")
_OF_SERVED = ("power_dbm", "rate_bps_hz", "expected_rate_bps_hz", "error_db", "gain_db")
_OF_SETTLED = (
    *("seq", "asked", "algorithm", "total_power_dbm", "origin_power_dbm", "travel_m", "settle_ms"),
    *("sum_rate_bps_hz", "min_rate_bps_hz"),
)
_BS_XYZ = ("bs_x_m", "bs_y_m", "bs_z_m")
_MEASUREMENTS = ("time_s", "survey", "refresh", "step", "user", *_XYZ, "antenna", "subcarrier_hz", "h", "gain_db")
_RESULTS = (
    *("time_s", "survey", "refresh", "result", "user", "served", *_XYZ, *_OF_SERVED),
    *("misfit", "disturbed", "reason", *_OF_SETTLED, "warnings"),
)
_FAILURES = ("time_s", "survey", "refresh", "seq", "user", "code", "reason")
# The columns that are text even where every value is missing.
_TEXT = ("user", "algorithm", "code", "reason", "warnings")


@dataclass(frozen=True, repr=False)
class Journal:
    """Each table is a dictionary of equally long arrays, which `pandas.DataFrame(table)` takes as it is.

    `survey` counts the surveys from 1 through all the files and restarts, and is missing for an `fri`. A scan is one
    survey, however often it was taken up again. `refresh` is 0 for the survey itself, and then counts the refreshes
    that follow it. Each key of a request's `meta` is a column, and a survey's keys hold for its refreshes too. A
    missing value is NaN, or None in a column that is not of numbers.
    """

    measurements: Table
    """A row for each step or refresh, user, antenna and subcarrier, with the position read back, the complex `h` (NaN
    for a power reading) and its `gain_db`. If the array moves, `bs_x_m`, `bs_y_m` and `bs_z_m` are the antenna's."""
    results: Table
    """A row for each `settled` or `placed` and user, the unserved too. `result` counts those replies."""
    failures: Table
    """A row for each error, each survey that was superseded, and each fault of a slide."""
    gaps: list[str]
    """Where records are missing, and why."""
    gain_maps: dict[int, dict[str, GainMap]] = field(default_factory=dict)
    """By `survey` and user, the map on which each survey of power readings ended."""

    def __repr__(self) -> str:
        tables = {"measurements": self.measurements, "results": self.results, "failures": self.failures}
        rows = ", ".join(f"{len(table['time_s'])} rows of {name}" for name, table in tables.items())
        return f"<Journal: {rows}, {len(self.gaps)} gaps>"


def read_journal(path: FilePath) -> Journal:
    """Reads the file that `journal.path` names, after those that were rotated from it. Warns if it has gaps."""
    reader = _Reader()
    for record in records(Path(path), reader.gaps):
        reader.take(record)
    if reader.gaps:
        more = f", and {len(reader.gaps) - 1} more in `gaps`" * (len(reader.gaps) > 1)
        warnings.warn(f"the journal has gaps: {reader.gaps[0]}{more}", stacklevel=2)
    results, failures = _table(_RESULTS, reader.results), _table(_FAILURES, reader.failures)
    return Journal(_measurement_table(reader.measured), results, failures, reader.gaps, reader.gain_maps)


@dataclass
class _Survey:
    key: int
    labels: Message
    next_step: int = 0
    refreshes: int = 0

    def columns(self, refresh: int | None) -> Message:
        return {"survey": self.key, "refresh": refresh} | self.labels


@dataclass
class _Reader:
    """Follows the records in order, because the daemon's own numbers start again with each run."""

    gaps: list[str] = field(default_factory=list)
    measured: list[Message] = field(default_factory=list)
    results: list[Message] = field(default_factory=list)
    failures: list[Message] = field(default_factory=list)
    gain_maps: dict[int, dict[str, GainMap]] = field(default_factory=dict)
    survey_count: int = 0
    settled_count: int = 0
    last_kind: str = ""
    surveys: dict[int, _Survey] = field(default_factory=dict)
    """By the daemon's number."""
    scans: dict[str, _Survey] = field(default_factory=dict)
    """By the name that the daemon makes of its points: the newest such scan."""
    under_way: dict[int | None, Message] = field(default_factory=dict)
    """By `seq`: the columns of each survey or refresh that has had no final reply."""
    updates: dict[int, Message] = field(default_factory=dict)
    """By the daemon's number: the columns of the request that each came from."""

    def take(self, record: Message) -> None:
        seq = record.get("seq")
        match record["record"]:
            case "settings" if not record["opens_file"]:
                # After a crash, a new client may use the seq of a survey that never ended.
                self.under_way.clear()
            case "survey" if record.get("resumed") and record["scan"] in self.scans:
                self._go_on(record, self.scans[record["scan"]])
            case "survey":
                self._begin(record, _labels(record))
            case "measurement":
                self._take_measurement(record)
            case "fri" if not record["repeated"]:
                self.updates[record["update"]] = self.under_way.get(seq, {})
            case "settled":
                self._take_settled(record)
            case "placed":
                self._add_results(record, self.under_way.pop(seq, {}))
            case "error":
                self._fail(record, self.under_way.pop(seq, {}) | {key: record[key] for key in ("code", "reason")})
            case "superseded" if self.last_kind == "survey" and record["by"] == seq:
                pass  # It is of the update that the survey took over from, which had the same seq.
            case "superseded" if (request := self.under_way.pop(seq, {})).get("refresh") == 0:
                self._fail(record, request | {"code": "superseded", "reason": "a newer request took over"})
            case "slide" if "advice" in record:
                self._fail(record, {"user": record["user"], "code": record["state"], "reason": record["advice"]})
        self.last_kind = record["record"]

    def _fail(self, record: Message, columns: Message) -> None:
        self.failures.append({"time_s": record["time_s"], "seq": record.get("seq")} | columns)

    def _begin(self, record: Message, labels: Message) -> _Survey:
        self.survey_count += 1
        return self._go_on(record, _Survey(self.survey_count, labels))

    def _go_on(self, record: Message, survey: _Survey) -> _Survey:
        self.surveys[record["survey"]] = survey
        if "scan" in record:
            self.scans[record["scan"]] = survey
        self.under_way[record["seq"]] = survey.columns(0)
        return survey

    def _take_measurement(self, record: Message) -> None:
        survey, step = self.surveys.get(record["survey"]), record["step"]
        # Older journals have no `survey` record, and a gap can hide one.
        if survey is None or (step is not None and step < survey.next_step):
            survey = self._begin(record, {})
        if step is None:
            survey.refreshes += 1
            columns = self.under_way[record["seq"]] = survey.columns(survey.refreshes) | _labels(record)
        else:
            if step > survey.next_step:
                self.gaps.append(f"survey {survey.key} lacks its steps {survey.next_step} to {step - 1}")
            survey.next_step = step + 1
            columns = survey.columns(0) | _labels(record)
        message = record["message"]
        subcarriers_hz = np.array(message.get("subcarriers_hz", [0]), float)
        columns = columns | {"time_s": record["time_s"], "step": step, "subcarrier_hz": subcarriers_hz}
        if "positions_m" in message.get("bs", {}):
            columns |= dict(zip(_BS_XYZ, np.array(message["bs"]["positions_m"], float).T))
        for user in message["users"]:
            own = {"user": user["id"], "h": of_user(user).reshape(len(subcarriers_hz), -1)}
            self.measured.append(columns | own | dict(zip(_XYZ, user["positions_m"][0])))

    def _take_settled(self, record: Message) -> None:
        request = self.updates.get(record["update"], {})
        if record["asked"]:
            self.under_way.pop(record["seq"], None)
        if not request and (survey := self.surveys.get(record.get("survey", -1))):
            request = survey.columns(None)
        self._add_results(record, request)

    def _add_results(self, record: Message, request: Message) -> None:
        self.settled_count += 1
        shared = request | _labels(record) | {key: record.get(key) for key in _OF_SETTLED}
        shared |= {"time_s": record["time_s"], "result": self.settled_count}
        shared["warnings"] = "\n".join(record.get("warnings", []))
        for user in (user for user in record["users"] if "gain_map" in user and "survey" in request):
            self.gain_maps.setdefault(request["survey"], {})[user["id"]] = GainMap.from_message(user["gain_map"])
        for user in record["users"] + record.get("unserved", []):
            own = {key: user.get(key) for key in (*_OF_SERVED, "reason")} | dict(zip(_XYZ, user.get("position_m", [])))
            own |= {"user": user["id"], "served": "reason" not in user}
            own |= {"misfit": user["id"] in record.get("misfits", [])}
            self.results.append(shared | own | {"disturbed": user["id"] in record.get("disturbed", [])})


def _labels(record: Message) -> Message:
    """`meta` as columns. A key that is a column of any table already, such as `step`, becomes `meta.step`."""

    def flattened(name: str, value: object) -> Iterator[tuple[str, object]]:
        if isinstance(value, dict):
            for key, inner in value.items():
                yield from flattened(f"{name}.{key}" if name else key, inner)
        elif value is not None:
            yield name or "meta", value

    taken = {*_MEASUREMENTS, *_BS_XYZ, *_RESULTS, *_FAILURES}
    return {f"meta.{name}" if name in taken else name: value for name, value in flattened("", record.get("meta"))}


def _table(names: tuple[str, ...], rows: list[Message]) -> Table:
    """With the columns `names`, and then any others that a row has."""
    everything = dict.fromkeys(names) | {name: None for row in rows for name in row}
    return {name: _column([row.get(name) for row in rows], name in _TEXT) for name in everything}


def _column(values: list[Any], is_text: bool) -> NDArray[Any]:
    kinds = {type(value) for value in values}
    if kinds in ({bool}, {int}):
        return np.array(values)
    if kinds <= {int, float, type(None)} and not is_text:
        return np.array(values, float)
    return np.fromiter(values, object, len(values))


def _measurement_table(measured: list[Message]) -> Table:
    """Each of `measured` has its readings in `h`, as subcarriers × antennas, and becomes a row for each entry."""
    table = _table(_MEASUREMENTS, measured)
    readings, subcarriers_hz = list(table["h"]), list(table["subcarrier_hz"])

    def joined(kind: type, parts: Iterator[NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate([np.empty(0, kind), *parts])

    def of_each_antenna(values: Any, h: NDArray[Any]) -> NDArray[Any]:
        return np.full(h.size, np.nan) if values is None else np.repeat(values, len(h))

    of_array = {name: joined(float, map(of_each_antenna, table[name], readings)) for name in _BS_XYZ if name in table}
    table = {name: column.repeat([h.size for h in readings]) for name, column in table.items()} | of_array
    table["h"] = joined(complex, (h.T.ravel() if np.iscomplexobj(h) else np.full(h.size, np.nan) for h in readings))
    with np.errstate(divide="ignore"):
        table["gain_db"] = joined(
            float, ((20 * np.log10(abs(h)) if np.iscomplexobj(h) else h).T.ravel() for h in readings)
        )
    table["antenna"] = joined(int, (np.arange(h.size) // len(h) for h in readings))
    table["subcarrier_hz"] = joined(float, (np.resize(hz, h.size) for hz, h in zip(subcarriers_hz, readings)))
    return table
