"""Draws a store's panels with Matplotlib."""

import io
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from mcdist.errors import InputError
from mcdist.report.panels import Panel, level_panels, limit_panels, run_panels
from mcdist.summary import Summary

_MOST_OBSERVABLES = 6
_MARKERS = "osD^vP"


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a Figure by itself only after pyplot has been used."""
        return to_bytes(self, "png", dpi=100)


def to_bytes(figure: Figure, format_name: str, dpi: int = 200) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format_name, dpi=dpi)
    return buffer.getvalue()


def panels_of(summary: Summary, observable: str | None = None) -> list[Panel]:
    names = summary.definition.observables
    if observable is not None:
        summary.definition.check_observable(observable)
    if result := summary.assessment:
        names = list(dict.fromkeys(row.observable for row in result.estimates_by_row))
    names = [observable] if observable else names[:_MOST_OBSERVABLES]
    if result:
        rows = result.estimates_by_row
        limits = [panel for name in names for panel in limit_panels([row for row in rows if row.observable == name])]
        return limits or level_panels(result)
    return [
        panel
        for name in names
        for panel in run_panels([row for row in summary.rows if row.observable == name], summary.definition.duration)
    ]


def draw(summary: Summary, panels: list[Panel]) -> Figure:
    if not panels:
        raise InputError("There is nothing to plot yet. Resume the job first.")
    columns = len(panels) if len(panels) <= 3 else 3 if len(panels) % 2 else 2
    rows = math.ceil(len(panels) / columns)
    figure = _Figure(figsize=(4.4 * columns, 3.3 * rows + 0.3), layout="constrained")
    figure.suptitle(_plain(summary.definition.name + " (partial)" * (summary.status == "partial")))
    for index, panel in enumerate(panels):
        _draw_panel(figure.add_subplot(rows, columns, index + 1), panel)
    return figure


def _draw_panel(axes: Axes, panel: Panel) -> None:
    axes.set(title=_plain(panel.title), xlabel=_plain(panel.x_label), ylabel=panel.y_label)
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    legend: dict[str, object] = {}
    for index, (label, points) in enumerate(panel.curves.items()):
        x, y, precision = np.array(points).T
        # A bar that reaches zero would run off a log axis.
        bars = [np.minimum(precision, 0.9 * y) if panel.log_y else precision, precision]
        line = "-" if len(set(x)) == len(x) else ""
        style = _MARKERS[index % len(_MARKERS)] + line
        legend[label] = axes.errorbar(
            x, y, None if panel.has_bands else bars, fmt=style, capsize=2, markersize=4, linewidth=1
        )
        if panel.has_bands:
            axes.fill_between(x, y - precision, y + precision, alpha=0.25, color=f"C{index}", linewidth=0)
    if panel.doubted:
        [legend["not converged"]] = axes.plot(*np.array(panel.doubted).T[:2], "kx", markersize=9, zorder=3)
    for points in panel.references.values():
        x, y, _ = np.array(points).T
        [legend["reference"]] = axes.plot(x, y, "k--" if len(x) > 1 else "k_", linewidth=1, zorder=1)
    ticks = sorted({point.x for points in panel.curves.values() for point in points})
    if panel.guide:
        slope, label = panel.guide
        anchor = max(next(iter(panel.curves.values())), key=lambda point: -slope * point.x)
        ends = np.array([ticks[0], ticks[-1]], float)
        [legend[label]] = axes.plot(ends, 1.4 * anchor.value * (ends / anchor.x) ** slope, "--", color="grey")
    if panel.log_x and len(ticks) <= 8 and ticks[-1] < 1e5:
        axes.set_xticks(ticks, [f"{tick:.5g}" if tick >= 1 else f"{tick:.3g}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
    legend.pop("", None)
    if legend:
        axes.legend(legend.values(), map(_plain, legend), edgecolor="none", fontsize="small")  # type: ignore[arg-type]


def _plain(text: str) -> str:
    """Between dollar signs Matplotlib would read mathematics."""
    return text.replace("$", r"\$")
