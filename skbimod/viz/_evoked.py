"""The mean EEG of each class: its waveform and its spectrum."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from .._trials import PairedTrials, Window, channels_of, check_signals, onset_of, samples_in
from ._canvas import AxesLike, check_paired
from ._class_means import class_means
from ._panels import baseline_of, caption, choose_panels, draw_means, electrodes

_SEGMENT_SECONDS = 2.0


def plot_evoked(
    X: PairedTrials,
    y: ArrayLike,
    *,
    low_pass: float | None = 30,
    baseline: Window | None = None,
    channels: str | Sequence[str] | None = None,
    title: str | None = None,
    ax: AxesLike = None,
) -> Figure:
    """Plot the mean EEG waveform of each class, which is the evoked response.

    Several subjects count equally, and the standard error is then over subjects.

    Parameters
    ----------
    X : PairedTrials
        Trials with EEG.
    y : array-like of shape (n_trials,)
        The labels.
    low_pass : float or None, default=30
        Smooth the waveforms with a zero-phase filter at this frequency in hertz, if the EEG holds
        higher frequencies.
    baseline : (float, float), optional
        In seconds. By default the time before the onset, or the first second if there is none.
    channels : str or list of str, optional
        One panel per channel. By default all channels if there are at most four, and otherwise the
        three where the classes differ most.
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
    >>> from skbimod import datasets, viz
    >>> X, y = datasets.simulate_trials(n_trials=8, n_eeg_channels=2, random_state=0)
    >>> [ax.get_title() for ax in viz.plot_evoked(X, y).axes]
    ['C3', 'C4']
    """
    check_paired(X)
    eeg = check_signals(X, "eeg", allow_missing=True)
    if low_pass is not None and not low_pass > 0:
        raise ValueError(f"low_pass must be a positive frequency or None; got {low_pass!r}.")
    samples, span = baseline_of(eeg, baseline)
    names = electrodes(eeg, channels)

    def waveform(trials: np.ndarray) -> np.ndarray:
        trials = 1e6 * (trials - trials[:, :, samples].mean(axis=2, keepdims=True))
        if low_pass is None or low_pass >= eeg.sfreq / 2:
            return trials
        sections = signal.butter(4, low_pass, fs=eeg.sfreq, output="sos")
        padding = min(trials.shape[2] - 1, round(3 * eeg.sfreq / low_pass))
        return signal.sosfiltfilt(sections, trials, padtype="even", padlen=padding)

    means = class_means(X, y, "eeg", channels_of(eeg).find(names), waveform)
    panels, notes = choose_panels(means, names, by_labels=channels is None)
    canvas = draw_means(means, eeg.times, panels, "Amplitude (µV)", min(len(panels), 4), ax)
    notes = [caption(means, span), *notes]
    return canvas.finish(title or "Evoked response", notes, simulated=X.simulated)


def plot_spectrum(
    X: PairedTrials,
    y: ArrayLike,
    *,
    band: tuple[float, float] = (4, 45),
    channels: str | Sequence[str] | None = None,
    title: str | None = None,
    ax: AxesLike = None,
) -> Figure:
    """Plot the mean EEG spectrum of each class after the onset.

    A steady-state response, such as an SSVEP, appears as a narrow peak. The spectra are Welch
    estimates from segments of up to 2 s, and are averaged in decibels.

    Parameters
    ----------
    X : PairedTrials
        Trials with EEG.
    y : array-like of shape (n_trials,)
        The labels.
    band : (float, float), default=(4, 45)
        The frequencies to show, in hertz.
    channels : str or list of str, optional
        One panel per channel. By default all channels if there are at most four, and otherwise the
        three where the narrow peaks differ most between the classes.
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
    >>> from skbimod import datasets, viz
    >>> X, y = datasets.simulate_trials(n_trials=8, n_eeg_channels=2, random_state=0)
    >>> viz.plot_spectrum(X, y, band=(5, 30)).axes[0].get_xlim()
    (np.float64(5.0), np.float64(30.0))
    """
    check_paired(X)
    eeg = check_signals(X, "eeg", allow_missing=True)
    samples, names = samples_in(eeg, (onset_of(eeg), eeg.tstop)), electrodes(eeg, channels)
    length = min(samples.stop - samples.start, round(_SEGMENT_SECONDS * eeg.sfreq))
    frequencies = np.fft.rfftfreq(length, 1 / eeg.sfreq)
    if np.shape(band) != (2,) or (shown := np.clip(frequencies, *band) == frequencies).sum() < 2:
        raise ValueError(
            f"band must be (low, high) in hertz and hold two or more frequencies of the spectrum, "
            f"which run to {eeg.sfreq / 2:g} Hz in steps of {eeg.sfreq / length:.2g}; got {band!r}."
        )

    def decibels(trials: np.ndarray) -> np.ndarray:
        power = signal.welch(1e6 * trials[:, :, samples], eeg.sfreq, nperseg=length)[1][:, :, shown]
        return 10 * np.log10(np.where(power > 0, power, np.nan))

    means = class_means(X, y, "eeg", channels_of(eeg).find(names), decibels)
    peaks = means._replace(mean=means.mean - ndimage.median_filter(means.mean, (1, 1, 9)))
    panels, notes = choose_panels(peaks, names, by_labels=channels is None)
    canvas = draw_means(
        means, frequencies[shown], panels, "Power (dB µV²/Hz)", 1, ax, spectrum=True
    )
    return canvas.finish(title or "EEG spectrum", [caption(means), *notes], simulated=X.simulated)
