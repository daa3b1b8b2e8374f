"""Tables for a terminal and a notebook."""

from collections.abc import Sequence
from html import escape

Rows = Sequence[Sequence[str]]


def as_text(heading: str, rows: Rows, remarks: Sequence[str]) -> str:
    """The first row has the titles."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = ["  ".join(cell.rjust(width) for cell, width in zip(row, widths)).rstrip() for row in rows]
    return "\n".join([heading, *lines, *remarks])


def as_html(heading: str, rows: Rows, remarks: Sequence[str]) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    table = "".join(line(row, "td" if index else "th") for index, row in enumerate(rows))
    notes = "".join(f"<p>{escape(remark)}</p>" for remark in remarks)
    return f"<p><b>{escape(heading)}</b></p><table>{table}</table>{notes}"
