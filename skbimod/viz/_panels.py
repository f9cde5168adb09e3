"""Panels that show one line per class for each of a few channels."""

from collections.abc import Sequence

import numpy as np

from .._trials import Signals, Window, samples_in, standard_name
from ._canvas import GREY, PLAIN, AxesLike, Canvas, series_style, wrap, wrap_distinct
from ._class_means import ClassMeans

N_CHOSEN = 3
CHOSEN_BY_LABELS = (
    "These channels were chosen using the labels, as those where the classes differ most, so the "
    "gaps overstate the effect."
)


def baseline_of(signals: Signals, baseline: Window | None) -> tuple[slice, str]:
    """Return the baseline's samples, and its span in words."""
    if baseline is None:
        before_onset = signals.times[0] <= -0.5 / signals.sfreq and signals.tstop > 0
        baseline = (signals.tmin, 0 if before_onset else min(signals.tmin + 1, signals.tstop))
    return samples_in(signals, baseline, "baseline"), f"{baseline[0]:.3g} to {baseline[1]:.3g} s"


def as_names(channels: str | Sequence[str]) -> list[str]:
    """Accept one channel name or several."""
    names = [channels] if isinstance(channels, str) else list(dict.fromkeys(channels))
    if not names:
        raise ValueError("channels is empty. Name some, or pass None for the default.")
    return names


def draw_means(
    means: ClassMeans,
    times: np.ndarray,
    panels: Sequence[tuple[int, str]],
    ylabel: str,
    n_columns: int,
    ax: AxesLike,
    *,
    spectrum: bool = False,
) -> Canvas:
    """Draw one panel per (row of ``means``, heading). For a spectrum, ``times`` are frequencies."""
    names = wrap_distinct(means.classes, 44, 1)
    labels = [f"{name} ({count})" for name, count in zip(names, means.counts, strict=True)]
    legend_height = sum(0.19 + 0.15 * (len(label) > 30) for label in labels)
    n_rows = -(-len(panels) // n_columns)
    canvas = Canvas(
        ax,
        len(panels),
        size=(6.5 if spectrum else 2.6, max(2.2 - 0.4 * spectrum, (legend_height + 0.2) / n_rows)),
        margin=(1.2 + 0.07 * min(30, max(map(len, labels))), 1),
        n_columns=n_columns,
    )
    for number, (axes, (row, heading)) in enumerate(zip(canvas.axes, panels, strict=True)):
        lines = []
        for code, (mean, error) in enumerate(
            zip(means.mean[:, row], means.error[:, row], strict=True)
        ):
            style = series_style(code)
            lines += axes.plot(times, mean, linewidth=1.3, **style)
            alpha = 0.22 if len(labels) <= 4 else 0.08
            axes.fill_between(
                times, mean - error, mean + error, color=style["color"], alpha=alpha, linewidth=0
            )
        if not spectrum:
            axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
        if times[0] < 0 < times[-1]:
            axes.axvline(0, color=GREY, linewidth=0.6, zorder=0)
        axes.margins(x=0)
        axes.set_title(wrap(heading, 28, 2), fontsize="medium", **PLAIN)
        if ax is not None or number >= len(panels) - n_columns:
            axes.set_xlabel("Frequency (Hz)" if spectrum else "Time from onset (s)")
        if ax is not None or number % n_columns == 0:
            axes.set_ylabel(ylabel)
        # The panels share their scales, so only those with an axis label need its numbers.
        axes.tick_params(labelbottom=bool(axes.get_xlabel()), labelleft=bool(axes.get_ylabel()))
        axes.locator_params(nbins=8 if spectrum else 5)
    for first in range(0, len(panels), n_columns):  # one scale along each row
        row_axes = canvas.axes[first : first + n_columns]
        limits = [axes.get_ylim() for axes in row_axes]
        for axes in row_axes:
            axes.set_ylim(np.min(limits), np.max(limits))
    canvas.legend(list(zip(lines, labels, strict=True)))
    return canvas


def caption(means: ClassMeans, span: str = "") -> str:
    """Explain the baseline, the legend and the shading."""
    shading = f" Shading: standard error over {means.unit}." * bool(np.isfinite(means.error).any())
    return f"Baseline: {span}. " * bool(span) + f"In brackets: number of trials.{shading}"


def electrodes(eeg: Signals, channels: str | Sequence[str] | None) -> list[str]:
    """Return the names asked for, spelled as in the recording; by default all names."""
    if channels is None:
        return eeg.ch_names
    sites = {standard_name(name): name for name in eeg.ch_names}
    return [name if name in eeg.ch_names else sites.get(name, name) for name in as_names(channels)]


def choose_panels(
    means: ClassMeans, names: Sequence[str], *, by_labels: bool
) -> tuple[list[tuple[int, str]], list[str]]:
    """Return the (row, name) of each panel, and a note if the labels were used to choose them."""
    if not by_labels or len(names) <= 4:
        return list(enumerate(names)), []
    rows = sorted(np.argsort(-means.contrast())[:N_CHOSEN].tolist())
    return [(row, names[row]) for row in rows], [CHOSEN_BY_LABELS]
