"""The mean response of each class: EEG band power and haemoglobin."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from .._trials import (
    PairedTrials,
    Signals,
    Window,
    channels_of,
    check_signals,
    listing,
    samples_in,
    standard_name,
)
from ._canvas import GREY, PLAIN, AxesLike, Canvas, check_paired, series_style, wrap, wrap_distinct
from ._class_means import ClassMeans, class_means
from ._scalp import CHROMOPHORES

_N_CHOSEN = 3
_MOTOR_SITES = ("C3", "Cz", "C4")
_SHORT_METRES = 0.015
_CHOSEN_BY_LABELS = (
    "These channels were chosen using the labels, as those where the classes differ most, so the "
    "gaps overstate the effect."
)


def _baseline(signals: Signals, baseline: Window | None) -> tuple[slice, str]:
    """Return the baseline's samples, and its span in words."""
    if baseline is None:
        before_onset = signals.times[0] <= -0.5 / signals.sfreq and signals.tstop > 0
        baseline = (signals.tmin, 0 if before_onset else min(signals.tmin + 1, signals.tstop))
    return samples_in(signals, baseline, "baseline"), f"{baseline[0]:.3g} to {baseline[1]:.3g} s"


def _as_names(channels: str | Sequence[str]) -> list[str]:
    names = [channels] if isinstance(channels, str) else list(dict.fromkeys(channels))
    if not names:
        raise ValueError("channels is empty. Name some, or pass None for the default.")
    return names


def _draw(
    means: ClassMeans,
    times: np.ndarray,
    panels: Sequence[tuple[int, str]],
    ylabel: str,
    n_columns: int,
    ax: AxesLike,
) -> Canvas:
    """Draw a panel for each (row of ``means``, heading)."""
    names = wrap_distinct(means.classes, 44, 1)
    labels = [f"{name} ({count})" for name, count in zip(names, means.counts, strict=True)]
    legend_height = sum(0.19 + 0.15 * (len(label) > 30) for label in labels)
    n_rows = -(-len(panels) // n_columns)
    canvas = Canvas(
        ax,
        len(panels),
        size=(2.6, max(2.2, (legend_height + 0.2) / n_rows)),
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
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
        if times[0] < 0 < times[-1]:
            axes.axvline(0, color=GREY, linewidth=0.6, zorder=0)
        axes.margins(x=0)
        axes.set_title(wrap(heading, 28, 2), fontsize="medium", **PLAIN)
        if ax is not None or number >= len(panels) - n_columns:
            axes.set_xlabel("Time from onset (s)")
        if ax is not None or number % n_columns == 0:
            axes.set_ylabel(ylabel)
    for first in range(0, len(panels), n_columns):  # one scale along each row
        row_axes = canvas.axes[first : first + n_columns]
        limits = [axes.get_ylim() for axes in row_axes]
        for axes in row_axes:
            axes.set_ylim(np.min(limits), np.max(limits))
    canvas.legend(list(zip(lines, labels, strict=True)))
    return canvas


def _caption(means: ClassMeans, span: str) -> str:
    shading = f" Shading: standard error over {means.unit}." * bool(np.isfinite(means.error).any())
    return f"Baseline: {span}. In brackets: trials.{shading}"


def plot_erd(
    X: PairedTrials,
    y: ArrayLike,
    *,
    band: tuple[float, float] = (8, 30),
    baseline: Window | None = None,
    channels: str | Sequence[str] | None = None,
    smoothing: float = 0.5,
    title: str | None = None,
    ax: AxesLike = None,
) -> Figure:
    """Plot each class's change in EEG band power; below zero is desynchronisation (ERD).

    Trials are band-passed, squared and averaged, and only then divided by the baseline, since
    a mean of single-trial ratios is biased upward. The classes share one baseline. Several
    subjects count equally, and the standard error is then over subjects.

    Parameters
    ----------
    X : PairedTrials
        Trials with EEG.
    y : array-like of shape (n_trials,)
        The labels.
    band : (float, float), default=(8, 30)
        In hertz.
    baseline : (float, float), optional
        In seconds. By default the time before the onset, or without one the first second.
    channels : str or list of str, optional
        A panel each. By default all of up to four; else C3, Cz and C4; and without C3 and C4,
        the three where the classes differ most, which the figure then says.
    smoothing : float, default=0.5
        The length of the moving average, in seconds.
    title : str, optional
        The heading.
    ax : sequence of matplotlib.axes.Axes, optional
        Where to draw, one for each channel.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import PairedTrials, viz
    >>> eeg = np.random.default_rng(0).normal(0, 1e-5, (10, 2, 400))
    >>> X = PairedTrials.from_arrays(eeg, eeg_sfreq=100, eeg_tmin=-1, eeg_channels=["C3", "C4"])
    >>> viz.plot_erd(X, ["left", "right"] * 5, band=(8, 12)).get_suptitle()
    'EEG power, 8 to 12 Hz'
    """
    check_paired(X)
    eeg = check_signals(X, "eeg", allow_missing=True)
    if np.shape(band) != (2,) or not 0 < band[0] < band[1] < eeg.sfreq / 2:
        raise ValueError(
            "band must be (low, high) in hertz, between 0 and the Nyquist frequency of "
            f"{eeg.sfreq / 2:g} Hz; got {band!r}."
        )
    if not 0 <= smoothing < np.inf:
        raise ValueError(f"smoothing must be 0 or more seconds; got {smoothing!r}.")
    samples, span = _baseline(eeg, baseline)
    names = eeg.ch_names
    sites = {standard_name(name): name for name in names}
    if channels is not None:
        asked = _as_names(channels)
        names = [name if name in names else sites.get(name, name) for name in asked]
    elif len(names) > 4 and {"C3", "C4"} <= set(sites):
        names = [sites[site] for site in _MOTOR_SITES if site in sites]
    sections = signal.butter(4, band, "bandpass", fs=eeg.sfreq, output="sos")

    def power(trials: np.ndarray) -> np.ndarray:
        padding = min(trials.shape[2] - 1, round(3 * eeg.sfreq / band[0]))
        # The default, odd padding adds up to a tenth to the power at the start of real trials.
        filtered = signal.sosfiltfilt(sections, trials, padtype="even", padlen=padding)
        return ndimage.uniform_filter1d(filtered**2, round(smoothing * eeg.sfreq) // 2 * 2 + 1)

    means = class_means(X, y, "eeg", channels_of(eeg).find(names), power, percent_of=samples)
    rows, notes = list(range(len(names))), [_caption(means, span)]
    if channels is None and len(names) > 4:
        rows = sorted(np.argsort(-means.contrast())[:_N_CHOSEN])
        notes.append(_CHOSEN_BY_LABELS)
    panels = [(row, names[row]) for row in rows]
    canvas = _draw(means, eeg.times, panels, "Power change (%)", min(len(rows), 4), ax)
    title = title or f"EEG power, {band[0]:g} to {band[1]:g} Hz"
    return canvas.finish(title, notes, simulated=X.simulated)


def plot_haemoglobin(
    X: PairedTrials,
    y: ArrayLike,
    *,
    baseline: Window | None = None,
    channels: str | Sequence[str] | None = None,
    title: str | None = None,
    ax: AxesLike = None,
) -> Figure:
    """Plot each class's mean change in haemoglobin, HbO above and HbR below.

    Several subjects count equally, and the standard error is then over subjects.

    Parameters
    ----------
    X : PairedTrials
        Trials with fNIRS as haemoglobin.
    y : array-like of shape (n_trials,)
        The labels.
    baseline : (float, float), optional
        In seconds. By default the time before the onset, or without one the first second.
    channels : str or list of str, optional
        Channels (``"S1_D1 hbo"``), or pairs (``"S1_D1"``) for both chromophores. By default all
        of up to four long pairs; else the three where the classes differ most, which the figure
        then says.
    title : str, optional
        The heading.
    ax : sequence of matplotlib.axes.Axes, optional
        Where to draw, one for each channel, HbO first.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import PairedTrials, viz
    >>> X = PairedTrials.from_arrays(
    ...     fnirs=np.random.default_rng(0).normal(0, 1e-6, (10, 2, 90)),
    ...     fnirs_sfreq=10, fnirs_tmin=-1, fnirs_channels=["S1_D1 hbo", "S1_D1 hbr"],
    ... )
    >>> [ax.get_title() for ax in viz.plot_haemoglobin(X, ["left", "right"] * 5).axes]
    ['S1_D1 HbO', 'S1_D1 HbR']
    """
    check_paired(X)
    fnirs = check_signals(X, "fnirs", allow_missing=True)
    names, types = np.array(fnirs.ch_names), np.array(fnirs.ch_types)
    if not (usable := np.isin(types, list(CHROMOPHORES))).any():
        raise ValueError(
            f"The fNIRS holds {listing(np.unique(types))}, not haemoglobin. Convert it first, as "
            "pair_recordings does."
        )
    samples, span = _baseline(fnirs, baseline)
    pairs = np.array([n.removesuffix(f" {kind}") for n, kind in zip(names, types, strict=True)])
    if channels is None:
        locs = channels_of(fnirs).locs
        distances = np.linalg.norm(locs[:, 3:6] - locs[:, 6:9], axis=1)
        long = usable & ~((distances > 0) & (distances < _SHORT_METRES))
        picks = np.flatnonzero(long if long.any() else usable).tolist()
    else:
        picks = []
        for name in _as_names(channels):
            if not (found := usable & ((names == name) | (pairs == name))).any():
                raise ValueError(
                    f"No haemoglobin channel or pair is called {name!r}. "
                    f"Found: {listing(names[usable])}."
                )
            picks += [pick for pick in np.flatnonzero(found).tolist() if pick not in picks]

    def change(trials: np.ndarray) -> np.ndarray:
        return 1e6 * (trials - trials[:, :, samples].mean(axis=2, keepdims=True))

    means = class_means(X, y, "fnirs", picks, change)
    pairs, types, notes = pairs[picks], types[picks], [_caption(means, span)]
    shown = list(dict.fromkeys(pairs))
    if channels is None and len(shown) > 4:
        shown = list(dict.fromkeys(pairs[np.argsort(-means.contrast())]))[:_N_CHOSEN]
        notes.append(_CHOSEN_BY_LABELS)
    panels = [
        (int(row), f"{pair} {chromophore}")
        for kind, chromophore in CHROMOPHORES.items()
        for pair in shown
        for row in np.flatnonzero((pairs == pair) & (types == kind))
    ]
    canvas = _draw(means, fnirs.times, panels, "Change (µM)", min(len(shown), 4), ax)
    return canvas.finish(title or "Haemoglobin", notes, simulated=X.simulated)
