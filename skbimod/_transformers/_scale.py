"""``Scale``."""

from typing import Any, Literal, Self

import numpy as np

from .._trials import Signals, channel_moments
from ._base import TrialTransformer

_Mode = Literal["channel", "global"] | None


class Scale(TrialTransformer):
    """Standardise each modality separately, with the statistics of the training trials.

    Parameters
    ----------
    eeg, fnirs : {"channel", "global"} or None, default="channel"
        Every channel is centred. ``"channel"`` then scales each to an SD of 1, and ``"global"``
        divides all by one number, which keeps their relative sizes. None leaves the modality
        unchanged.
    sfreq : float, optional
        The sampling rate, if ``X`` is an array.
    tmin : float, default=0.0
        The time of the first sample, if ``X`` is an array.

    Attributes
    ----------
    mean_, scale_ : dict of str to ndarray of shape (n_channels,)
        The mean that is subtracted and the divisor, for each modality.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import Scale
    >>> trials = 1e-6 * np.array([[[1.0, 1.0]], [[5.0, 5.0]]])
    >>> Scale(sfreq=100).fit_transform(trials).ravel()
    array([-1., -1.,  1.,  1.])
    """

    ignores_labels = True

    def __init__(
        self,
        eeg: _Mode = "channel",
        fnirs: _Mode = "channel",
        *,
        sfreq: float | None = None,
        tmin: float = 0.0,
    ) -> None:
        self.eeg = eeg
        self.fnirs = fnirs
        self.sfreq = sfreq
        self.tmin = tmin

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn each channel's mean and SD.

        Parameters
        ----------
        X : PairedTrials, mne.Epochs or ndarray of shape (n_trials, n_channels, n_times)
            The training trials.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        self.mean_: dict[str, np.ndarray] = {}
        self.scale_: dict[str, np.ndarray] = {}
        return super().fit(X)

    def prepare(self, signals: Signals, setting: _Mode) -> None:
        name = signals.modality
        if setting not in ("channel", "global"):
            raise ValueError(f"{name} must be 'channel', 'global' or None; got {setting!r}.")
        self.mean_[name], spread = channel_moments(signals)
        if setting == "global":
            spread = np.full_like(spread, np.sqrt(np.nanmean(spread**2)))
        self.scale_[name] = np.where(spread > 0, spread, 1)

    def apply(self, signals: Signals, setting: _Mode) -> Signals:
        data = signals.map(np.asarray)
        data -= self.mean_[signals.modality][:, None]
        data /= self.scale_[signals.modality][:, None]
        return signals.replace(data)
