"""``Resample``."""

from numbers import Real

import numpy as np
from scipy import signal

from .._trials import NAMES, Signals
from ._base import TrialTransformer


class Resample(TrialTransformer):
    """Change the sampling rate by the Fourier method.

    That method assumes that a trial is periodic. It would ring where the two ends differ, as they
    do in fNIRS, so the line between the ends is subtracted first and added back afterwards.

    Parameters
    ----------
    eeg, fnirs : float, optional
        The new rate of each modality in hertz. By default the modality is unchanged.
    sfreq : float, optional
        The sampling rate, if ``X`` is an array.
    tmin : float, default=0.0
        The time of the first sample, if ``X`` is an array.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import PairedTrials, Resample
    >>> X = PairedTrials.from_arrays(
    ...     np.zeros((3, 4, 400)), np.zeros((3, 2, 20)), eeg_sfreq=200, fnirs_sfreq=10
    ... )
    >>> Resample(eeg=128, fnirs=128).fit_transform(X).fnirs.shape
    (3, 2, 256)
    """

    learns_nothing = True

    def __init__(
        self,
        eeg: float | None = None,
        fnirs: float | None = None,
        *,
        sfreq: float | None = None,
        tmin: float = 0.0,
    ) -> None:
        self.eeg = eeg
        self.fnirs = fnirs
        self.sfreq = sfreq
        self.tmin = tmin

    def prepare(self, signals: Signals, setting: float) -> None:
        duration = signals.tstop - signals.tmin
        if not isinstance(setting, Real) or not 2 <= setting * duration < np.inf:
            raise ValueError(
                f"The new {NAMES[signals.modality]} rate must be in hertz, and leave two or more "
                f"samples in a trial of {duration:.3g} s; got {setting!r}."
            )

    def apply(self, signals: Signals, setting: float) -> Signals:
        if setting == signals.sfreq:
            return signals
        n_old = signals.shape[2]
        n_new = round(n_old * setting / signals.sfreq)

        def resample(data: np.ndarray) -> np.ndarray:
            rise = (data[..., -1:] - data[..., :1]) * n_old / max(n_old - 1, 1)
            old, new = (np.arange(n, dtype=data.dtype) / n for n in (n_old, n_new))
            return signal.resample(data - rise * old, n_new, axis=2) + rise * new

        return signals.replace(signals.map(resample), sfreq=setting)
