"""What the feature transformers share."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._trials import (
    MODALITIES,
    Signals,
    Window,
    check_signals,
    check_trials,
    listing,
    once,
    onset_of,
    samples_in,
    trial_start,
    whole_trials,
)

MICRO = 1e6


class ChannelFeatures(TransformerMixin, BaseEstimator):
    """Base class of steps that measure each channel of one modality, such as :class:`FNIRSSlope`.

    A subclass sets ``modality`` and writes :meth:`prepare` and :meth:`measure`. This class reads
    the input, matches channels by name, checks the sampling rate and names the features. fNIRS
    must be haemoglobin. With the parameters ``sfreq`` and ``tmin``, the step also takes 3-D arrays.

    Attributes
    ----------
    modality : {"eeg", "fnirs"}
        The modality that is measured. Set it on the subclass, or make it a parameter.
    learns_nothing : bool, default=False
        Set this on the subclass if a trial's features depend on no other trial, in ``fit`` or in
        ``transform``. :func:`evaluate` then measures each trial once, not once per fit.
    measures_ : list of str
        The names of the measures.
    ch_names_ : list of str
        The channels at ``fit``.
    sfreq_ : float
        The sampling rate at ``fit``.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import ChannelFeatures
    >>> from skbimod.datasets import simulate_trials
    >>> class PeakToPeak(ChannelFeatures):
    ...     modality = "eeg"
    ...     learns_nothing = True
    ...     def prepare(self, signals):
    ...         return ["range"]
    ...     def measure(self, signals):
    ...         return signals.map(lambda data: np.ptp(data, axis=2, keepdims=True))
    >>> X, y = simulate_trials(n_trials=4, random_state=0)
    >>> PeakToPeak().fit(X.pick(channels=["C3", "C4"])).get_feature_names_out()
    array(['eeg:C3:range', 'eeg:C4:range'], dtype=object)
    """

    modality: str
    learns_nothing = False
    sfreq: float | None = None
    tmin: float = 0.0

    def prepare(self, signals: Signals) -> list[str]:
        """Check the parameters against the training trials, and name the measures.

        Parameters
        ----------
        signals : Signals
            The training trials of the modality.

        Returns
        -------
        list of str
            One name per measure.
        """
        raise NotImplementedError(f"{type(self).__name__} must define prepare(signals).")

    def measure(self, signals: Signals) -> np.ndarray:
        """Compute the measures.

        Parameters
        ----------
        signals : Signals
            The trials, with the channels of ``fit`` in the same order.

        Returns
        -------
        ndarray of shape (n_trials, n_channels, n_measures)
            The measures.
        """
        raise NotImplementedError(f"{type(self).__name__} must define measure(signals).")

    def _checked_measure(self, signals: Signals) -> np.ndarray:
        measures, shape = np.atleast_3d(self.measure(signals)), signals.shape[:2]
        if measures.shape != (*shape, len(self.measures_)):
            raise ValueError(
                f"{type(self).__name__}.measure must return shape (n_trials, n_channels, "
                f"n_measures), here {(*shape, len(self.measures_))}; got {measures.shape}."
            )
        return measures.reshape(len(signals), -1)

    def _read(self, X: Any, **seen: Any) -> Signals:
        if getattr(self, "modality", None) not in MODALITIES:
            raise ValueError(
                f"{type(self).__name__}.modality must be 'eeg' or 'fnirs'; got "
                f"{getattr(self, 'modality', None)!r}."
            )
        trials = check_trials(X, modality=self.modality, sfreq=self.sfreq, tmin=self.tmin)
        signals = check_signals(trials, self.modality, allow_missing=True, **seen)
        if light := {"fnirs_od", "fnirs_cw_amplitude"} & set(signals.ch_types):
            raise ValueError(
                f"{type(self).__name__} needs haemoglobin; got channels of type {listing(light)}. "
                "pair_recordings converts them, as does mne.preprocessing.nirs.beer_lambert_law."
            )
        return signals

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and note the channels and the rate.

        Parameters
        ----------
        X : PairedTrials, mne.Epochs or ndarray of shape (n_trials, n_channels, n_times)
            The trials.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        signals = self._read(X)
        self.measures_ = self.prepare(signals)
        self.ch_names_ = signals.ch_names
        self.sfreq_ = signals.sfreq
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Compute the features.

        Parameters
        ----------
        X : PairedTrials, mne.Epochs or ndarray of shape (n_trials, n_channels, n_times)
            Trials at the rate of ``fit``, with its channels in any order.

        Returns
        -------
        ndarray of shape (n_trials, n_channels * n_measures)
            The first channel's measures, then the second's, and so on.
        """
        check_is_fitted(self)
        signals = self._read(X, ch_names=self.ch_names_, sfreq=self.sfreq_)
        if not self.learns_nothing:
            return self._checked_measure(signals)
        return once(signals, self, self._checked_measure)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the features ``modality:channel:measure``.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_features,)
            The names.
        """
        check_is_fitted(self)
        names = [
            feature_name(self.modality, channel, measure)
            for channel in self.ch_names_
            for measure in self.measures_
        ]
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags


def check_windows(
    windows: Sequence[Window] | None, signals: Signals, n_default: int = 1
) -> list[Window]:
    """Check time windows; by default cut the time after the onset into equal parts."""
    if windows is None:
        edges = np.linspace(onset_of(signals), signals.tstop, n_default + 1).tolist()
        windows = list(pairwise(edges))
    if not len(windows) or not all(np.shape(window) == (2,) for window in windows):
        raise ValueError(
            f"windows must be a list of (start, stop) in seconds, like [(0, 1)]; got {windows!r}."
        )
    for window in windows:
        samples_in(signals, window)
    checked = [(float(start), float(stop)) for start, stop in windows]
    if len(set(checked)) < len(checked):
        raise ValueError(f"windows must differ from each other; got {windows!r}.")
    return checked


def second_before_onset(signals: Signals) -> Window | None:
    """Return the last second before the onset, or as much of it as the trials hold.

    Below 1 Hz the span is one sample long. Trials that do not reach the onset have none.
    """
    first, step = trial_start(signals), 1 / signals.sfreq
    if first > -step or whole_trials(signals).tstop <= -step * (1 - 1e-6):
        return None
    return max(first, -max(1.0, step)), 0.0


def window_label(window: Window) -> str:
    """Write a window for a feature's name."""
    return f"{window[0]:.4g}-{window[1]:.4g}s"


def feature_name(modality: str, channel: str, measure: str) -> str:
    """Name one feature, as in ``eeg:C3:alpha``."""
    return f"{modality}:{channel}:{measure}"


def split_feature_names(names: Iterable[str]) -> pd.DataFrame:
    """Return the modality, channel and measure of each name, also behind a union's prefix."""
    names = list(names)
    pattern = r"(?:^|__)(?P<modality>eeg|fnirs):(?P<channel>.+):(?P<measure>[^:]+)$"
    parts = pd.Series(names, dtype=object).astype(str).str.extract(pattern)
    if (unknown := parts["modality"].isna()).any():
        raise ValueError(
            f"{names[unknown.idxmax()]!r} is not a feature name of the form "
            "'modality:channel:measure'. Take the names from get_feature_names_out()."
        )
    return parts
