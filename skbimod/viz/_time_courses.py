"""The mean response of each class: EEG band power and haemoglobin."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from .._trials import (
    PairedTrials,
    Window,
    are_short,
    channels_of,
    check_signals,
    listing,
    standard_name,
)
from ._canvas import AxesLike, check_paired
from ._class_means import class_means
from ._panels import (
    CHOSEN_BY_LABELS,
    N_CHOSEN,
    as_names,
    baseline_of,
    caption,
    choose_panels,
    draw_means,
    electrodes,
)
from ._scalp import CHROMOPHORES

_MOTOR_SITES = ("C3", "Cz", "C4")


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
        In seconds. By default the time before the onset, or the first second if there is none.
    channels : str or list of str, optional
        One panel per channel. By default all channels if there are at most four, and otherwise C3,
        Cz and C4. Without C3 and C4, the three where the classes differ most are shown.
    smoothing : float, default=0.5
        The length of the moving average, in seconds.
    title : str, optional
        The heading.
    ax : sequence of matplotlib.axes.Axes, optional
        Where to draw, one per channel.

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
    samples, span = baseline_of(eeg, baseline)
    names = electrodes(eeg, channels)
    sites = {standard_name(name): name for name in names}
    if channels is None and len(names) > 4 and {"C3", "C4"} <= set(sites):
        names = [sites[site] for site in _MOTOR_SITES if site in sites]
    sections = signal.butter(4, band, "bandpass", fs=eeg.sfreq, output="sos")

    def power(trials: np.ndarray) -> np.ndarray:
        padding = min(trials.shape[2] - 1, round(3 * eeg.sfreq / band[0]))
        # The default, odd padding adds up to a tenth to the power at the start of real trials.
        filtered = signal.sosfiltfilt(sections, trials, padtype="even", padlen=padding)
        return ndimage.uniform_filter1d(filtered**2, round(smoothing * eeg.sfreq) // 2 * 2 + 1)

    means = class_means(X, y, "eeg", channels_of(eeg).find(names), power, percent_of=samples)
    panels, notes = choose_panels(means, names, by_labels=channels is None)
    canvas = draw_means(means, eeg.times, panels, "Power change (%)", min(len(panels), 4), ax)
    title = title or f"EEG power, {band[0]:g} to {band[1]:g} Hz"
    return canvas.finish(title, [caption(means, span), *notes], simulated=X.simulated)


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
        In seconds. By default the time before the onset, or the first second if there is none.
    channels : str or list of str, optional
        Channels (``"S1_D1 hbo"``), or pairs (``"S1_D1"``) for both chromophores. By default all
        long pairs if there are at most four, and otherwise the three where the classes differ most.
    title : str, optional
        The heading.
    ax : sequence of matplotlib.axes.Axes, optional
        Where to draw, one per channel, HbO first.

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
    samples, span = baseline_of(fnirs, baseline)
    pairs = np.array([n.removesuffix(f" {kind}") for n, kind in zip(names, types, strict=True)])
    if channels is None:
        locs = channels_of(fnirs).locs
        distances = np.linalg.norm(locs[:, 3:6] - locs[:, 6:9], axis=1)
        long = usable & ~are_short(distances)
        picks = np.flatnonzero(long if long.any() else usable).tolist()
    else:
        picks = []
        for name in as_names(channels):
            if not (found := usable & ((names == name) | (pairs == name))).any():
                raise ValueError(
                    f"No haemoglobin channel or pair is called {name!r}. "
                    f"Found: {listing(names[usable])}."
                )
            picks += [pick for pick in np.flatnonzero(found).tolist() if pick not in picks]

    def change(trials: np.ndarray) -> np.ndarray:
        return 1e6 * (trials - trials[:, :, samples].mean(axis=2, keepdims=True))

    means = class_means(X, y, "fnirs", picks, change)
    pairs, types, notes = pairs[picks], types[picks], [caption(means, span)]
    shown = list(dict.fromkeys(pairs))
    if channels is None and len(shown) > 4:
        shown = list(dict.fromkeys(pairs[np.argsort(-means.contrast())]))[:N_CHOSEN]
        notes.append(CHOSEN_BY_LABELS)
    panels = [
        (int(row), f"{pair} {chromophore}")
        for kind, chromophore in CHROMOPHORES.items()
        for pair in shown
        for row in np.flatnonzero((pairs == pair) & (types == kind))
    ]
    canvas = draw_means(means, fnirs.times, panels, "Change (µM)", min(len(shown), 4), ax)
    return canvas.finish(title or "Haemoglobin", notes, simulated=X.simulated)
