"""A journal's records in order, from all its files, and what is missing from them."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from ._wire import Message

_VERSION = 1
_OPENING = b'{"version":'


def records(path: Path, gaps: list[str]) -> Iterator[Message]:
    """Each has `opens_file` added. Adds a sentence to `gaps` for each place where records are missing."""
    for file in _files(path, gaps):
        with file.open("rb") as lines:
            for number, line in enumerate(lines, 1):
                where = f"line {number} of {file.name}"
                try:
                    record = json.loads(line)
                except ValueError:
                    record = None
                if isinstance(record, dict) and {"version", "time_s", "record"} <= record.keys():
                    if record["version"] != _VERSION:
                        raise ValueError(f"{where} has version {record['version']}, and this reads {_VERSION}: upgrade")
                    if record["record"] == "gap":
                        gaps.append(f"the daemon could not write {record['lost']} records before {where}")
                    yield record | {"opens_file": number == 1}
                elif number == 1 and not _OPENING.startswith(line[: len(_OPENING)]):
                    raise ValueError(f"{file} is not a journal of movant's: give the file that journal.path names")
                elif line.strip():
                    gaps.append(f"{where} is torn, and was left out")


def _files(path: Path, gaps: list[str]) -> list[Path]:
    """`run.jsonl` comes after `run.000001.jsonl`, `run.000002.jsonl`, …, which were rotated from it."""
    name = re.compile(rf"{re.escape(path.stem)}\.(\d{{6,}}){re.escape(path.suffix)}")
    rotated = {int(match[1]): file for file in path.parent.iterdir() if (match := name.fullmatch(file.name))}
    if missing := max(rotated, default=0) - len(rotated):
        gaps.append(f"{missing} of the files that were rotated from {path.name} are gone")
    # Between a rotation and the next record there is no file of the journal's own name.
    return [rotated[number] for number in sorted(rotated)] + [path] * (path.exists() or not rotated)
