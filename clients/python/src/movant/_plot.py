"""Draws the gain over a region, for a paper."""

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ._fri import Fri
from ._gain_map import GainMap
from ._journal import Journal, read_journal
from ._maps import UserMap, of_estimate, of_journal, of_survey
from ._measured import Survey
from ._wire import FilePath, Floats, Ids

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches. One panel with its colour bar fills a journal's column, and three fill its page.
_COLUMN_WIDTH = 3.5
_PAGE_WIDTH = 7.16
_MOST_COLUMNS = 3
# Journals refuse the Type 3 fonts that Matplotlib embeds by default. A user's name is no formula.
_STYLE: dict[Any, Any] = {"font.size": 8, "pdf.fonttype": 42, "ps.fonttype": 42, "text.parse_math": False}
_CHOSEN: dict[str, Any] = {"marker": "*", "ms": 11, "color": "crimson", "mec": "white", "mew": 0.6, "ls": ""}
_MEASURED: dict[str, Any] = {"marker": "o", "ms": 2.5, "color": "white", "mec": "black", "mew": 0.5, "ls": ""}
# Points are drawn as a raster if they fill this share of the grid that their coordinates span.
_RASTER_SHARE = 0.5


@dataclass(frozen=True)
class _Panel:
    of: UserMap
    gains: GainMap
    axes: tuple[int, ...]
    shows_deviation: bool = False
    has_colour_bar: bool = True
    """The cuts of a box share that of the last."""


def plot_map(
    source: Survey | Fri | Journal | FilePath,
    path: FilePath | None = None,
    *,
    ids: Ids | None = None,
    antenna: int | None = None,
    plane: str | None = None,
    survey: int | None = None,
    range_db: float = 30,
) -> "Figure":
    """Draws each user's gain over its region, with the chosen position on it, and saves it if `path` is given.

    `source` is the result of a scan or a survey, an estimate, or a journal or its path, of which `survey` is by default
    the last. The gain is the mean over the subcarriers, summed over the antennas or of one `antenna`. A model of
    power readings is drawn with its error. A box is cut through the chosen position, in three planes or in one `plane`,
    such as `"xy"`. The colours span at most `range_db`. It needs Matplotlib, and gives its figure.
    """
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("drawing needs Matplotlib: run `pip install matplotlib`", name="matplotlib") from None
    if plane not in (None, "xy", "xz", "yz") or not range_db > 0:
        raise ValueError(f"plane is {plane!r} and range_db {range_db}: give 'xy', 'xz' or 'yz', and a range above 0")
    maps = _chosen_users(_maps(source, survey, antenna), ids)
    panels = [panel for own in maps for panel in _panels(own, plane)]
    each = len(panels) // len(maps)
    columns = min(each if each > 1 else 2 if len(panels) in (2, 4) else len(panels), _MOST_COLUMNS)
    rows, width = math.ceil(len(panels) / columns), _COLUMN_WIDTH if columns == 1 else _PAGE_WIDTH
    height = rows * (width / columns * max(map(_height_share, panels)) + 0.65) + 0.2
    with pyplot.rc_context(_STYLE):
        figure, grid = pyplot.subplots(rows, columns, figsize=(width, height), layout="compressed", squeeze=False)
        for axes, panel in itertools.zip_longest(grid.flat, panels):
            if panel is None:
                axes.remove()
                continue
            cut = _draw_curve(axes, panel, range_db) if len(panel.axes) == 1 else _draw_plane(axes, panel, range_db)
            axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
            axes.set_title(", ".join([panel.of.user] * (len(maps) > 1) + cut), fontsize="medium")
        keys = {label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels())}
        if keys:
            figure.legend(
                keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False, columnspacing=1
            )
        if path is not None:
            figure.savefig(path, dpi=300, bbox_inches="tight", pad_inches=0.03)
    return figure


def _maps(source: Survey | Fri | Journal | FilePath, survey: int | None, antenna: int | None) -> list[UserMap]:
    if isinstance(source, Survey):
        return of_survey(source, antenna)
    if isinstance(source, Fri):
        return of_estimate(source)
    return of_journal(source if isinstance(source, Journal) else read_journal(source), survey, antenna)


def _chosen_users(maps: list[UserMap], ids: Ids | None) -> list[UserMap]:
    by_name = {own.user: own for own in maps}
    names = list(by_name) if ids is None else [ids] if isinstance(ids, str) else [str(name) for name in ids]
    if not names or not set(names) <= set(by_name):
        raise ValueError(f"there are measured gains of {list(by_name)}: give a source with some, and ids among them")
    return [by_name[name] for name in names]


def _panels(own: UserMap, plane: str | None) -> list[_Panel]:
    gains = own.model or own.measured
    assert gains is not None
    free = [axis for axis in range(3) if len(gains.levels_m(axis)[0]) > 1]
    if len(free) < 2:
        return [_Panel(own, gains, (free[0] if free else 0,))]
    planes = [tuple("xyz".index(letter) for letter in plane)] if plane else list(itertools.combinations(free, 2))
    if not set(planes[0]) <= set(free):
        raise ValueError(f"{own.user} was not measured over {plane}: leave plane out")
    rows = (False, True) if own.model else (False,)
    return [_Panel(own, gains, axes, is_error, axes == planes[-1]) for is_error in rows for axes in planes]


def _height_share(panel: _Panel) -> float:
    """The height of its picture, over the width that it has with its labels and its colour bar."""
    if len(panel.axes) == 1:
        return 0.5
    across_m, up_m = np.ptp(panel.gains.positions_m, axis=0)[list(panel.axes)]
    return float(0.6 * np.clip(up_m / across_m, 0.3, 1.5))


def _limits_db(gains: GainMap, range_db: float) -> tuple[float, float]:
    finite_db = gains.gain_db[np.isfinite(gains.gain_db)]
    top_db = finite_db.max(initial=-300)
    return min(max(finite_db.min(initial=top_db), top_db - range_db), top_db - 0.1), top_db


def _draw_curve(axes: "Axes", panel: _Panel, range_db: float) -> list[str]:
    (axis,), own = panel.axes, panel.of

    def along(gains: GainMap) -> tuple[Floats, Floats, Floats]:
        order = np.argsort(gains.positions_m[:, axis])
        deviation_db = np.zeros(len(order)) if gains.deviation_db is None else gains.deviation_db
        return 1e3 * gains.positions_m[order, axis], gains.gain_db[order], deviation_db[order]

    x_mm, gain_db, deviation_db = along(panel.gains)
    axes.plot(x_mm, gain_db, lw=1, label="Model ± error" if own.model else None)
    if own.model:
        axes.fill_between(x_mm, gain_db - deviation_db, gain_db + deviation_db, alpha=0.25, lw=0)
    if own.measured:
        axes.plot(*along(own.measured)[:2], **_MEASURED, label="Measured")
    if own.chosen_m is not None:
        chosen_mm = 1e3 * own.chosen_m[axis]
        axes.plot(chosen_mm, np.interp(chosen_mm, x_mm, gain_db), **_CHOSEN, label="Chosen", clip_on=False)
    top_db = _limits_db(panel.gains, range_db)[1]
    axes.set_ylim(max(axes.get_ylim()[0], top_db - range_db), min(axes.get_ylim()[1], top_db + range_db / 5))
    axes.set(xlabel=f"{'xyz'[axis]} (mm)", ylabel="Gain (dB)")
    axes.grid(alpha=0.3, lw=0.5)
    return []


def _draw_plane(axes: "Axes", panel: _Panel, range_db: float) -> list[str]:
    """Gives the place of the cut, if the points fill a box."""
    gains, own, (across, up) = panel.gains, panel.of, panel.axes
    low_db, high_db = _limits_db(gains, range_db)
    values, colours = np.maximum(gains.gain_db, low_db), dict[str, Any](cmap="viridis", vmin=low_db, vmax=high_db)
    if panel.shows_deviation and gains.deviation_db is not None:
        values = gains.deviation_db
        colours = {"cmap": "Greys", "vmin": 0, "vmax": max(np.percentile(values, 98), 0.01)}
    normal = 3 - across - up
    (x_m, column), (y_m, row), (depths_m, layer) = (gains.levels_m(axis) for axis in (across, up, normal))
    cut, is_seen = [], np.ones(len(own.measured.gain_db) if own.measured else 0, bool)
    if len(values) >= _RASTER_SHARE * len(x_m) * len(y_m) * len(depths_m):
        through_m = gains.positions_m[gains.gain_db.argmax()] if own.chosen_m is None else own.chosen_m
        nearest = np.abs(depths_m - through_m[normal]).argmin()
        cells = np.full((len(y_m), len(x_m)), np.nan)
        cells[row[layer == nearest], column[layer == nearest]] = values[layer == nearest]
        # As vectors, the cells show seams in most PDF viewers.
        drawn: Any = axes.pcolormesh(1e3 * x_m, 1e3 * y_m, cells, shading="nearest", rasterized=True, **colours)
        if len(depths_m) > 1:
            cut = [f"{'xyz'[normal]} = {round(1e3 * depths_m[nearest], 2) + 0:g} mm".replace("-", "−")]
            if own.measured:
                is_seen = abs(own.measured.positions_m[:, normal] - depths_m[nearest]) <= np.diff(depths_m).max() / 2
    else:
        # Where points hide each other, the strongest shows.
        order, area = np.argsort(values), np.clip(4000 / len(values), 3, 40)
        at_mm = 1e3 * gains.positions_m[order]
        drawn = axes.scatter(at_mm[:, across], at_mm[:, up], s=area, c=values[order], lw=0, **colours)
    if own.model and own.measured:
        points_mm = 1e3 * own.measured.positions_m[is_seen]
        axes.plot(points_mm[:, across], points_mm[:, up], **_MEASURED, label="Measured", clip_on=False)
    if own.chosen_m is not None:
        axes.plot(1e3 * own.chosen_m[across], 1e3 * own.chosen_m[up], **_CHOSEN, label="Chosen", clip_on=False)
    axes.set(xlabel=f"{'xyz'[across]} (mm)", ylabel=f"{'xyz'[up]} (mm)", aspect="equal")
    is_floored = not panel.shows_deviation and gains.gain_db.min() < low_db
    extend = "max" if values.max() > colours["vmax"] else "min" if is_floored else "neither"
    label = "Deviation (dB)" if panel.shows_deviation else "Gain (dB)"
    if panel.has_colour_bar:
        axes.figure.colorbar(drawn, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=label, extend=extend)
    return cut
