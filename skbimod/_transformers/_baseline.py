"""``Baseline``."""

import numpy as np

from .._trials import Signals, Window
from ._base import TrialTransformer


class Baseline(TrialTransformer):
    """Subtract from each trial and channel its mean over a span.

    Parameters
    ----------
    eeg, fnirs : (float, float), optional
        The span, in seconds from the trial's onset. By default the modality is unchanged.
    sfreq : float, optional
        The sampling rate, if ``X`` is an array.
    tmin : float, default=0.0
        The time of the first sample, if ``X`` is an array.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import Baseline
    >>> trial = 1e-6 * np.array([[[1.0, 1.0, 3.0, 4.0]]])
    >>> 1e6 * Baseline(fnirs=(-1, 0), sfreq=2, tmin=-1).fit_transform(trial)
    array([[[0., 0., 2., 3.]]])
    """

    learns_nothing = True

    def __init__(
        self,
        eeg: Window | None = None,
        fnirs: Window | None = None,
        *,
        sfreq: float | None = None,
        tmin: float = 0.0,
    ) -> None:
        self.eeg = eeg
        self.fnirs = fnirs
        self.sfreq = sfreq
        self.tmin = tmin

    def prepare(self, signals: Signals, setting: Window) -> None:
        signals.baseline(setting)

    def apply(self, signals: Signals, setting: Window) -> Signals:
        data = signals.map(np.asarray)
        data -= signals.baseline(setting).map(lambda span: span.mean(axis=2, keepdims=True))
        return signals.replace(data)
