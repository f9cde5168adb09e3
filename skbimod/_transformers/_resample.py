"""``Resample``."""

from collections.abc import Mapping
from numbers import Real
from types import MappingProxyType

import numpy as np
from scipy import signal

from .._trials import NAMES, PairedTrials, Signals, Window, check_signals, resample, same_rate
from ._base import TrialTransformer


def resample_like(signals: Signals, sfreq: float, span: Window) -> Signals:
    """Resample to the very sample times of other trials, which have this rate and span.

    Each device rounds a window to its own samples, so edges that are less than a sample of each
    apart count as the same. Trials that were cut longer or shorter stay so.
    """
    slack = 1 / sfreq + 1 / signals.sfreq
    start, stop = (
        edge if abs(own - edge) < slack else edge + round((own - edge) * sfreq) / sfreq
        for own, edge in zip((signals.tmin, signals.tstop), span, strict=True)
    )
    first, step = (start - signals.tmin) * signals.sfreq, signals.sfreq / sfreq
    data = signals.map(lambda part: resample(part, first, step, round((stop - start) * sfreq)))
    return signals.replace(data, sfreq=sfreq, tmin=start)


class Resample(TrialTransformer):
    """Change the sampling rate by the Fourier method.

    That method assumes that a trial is periodic. It would ring where the two ends differ, as they
    do in fNIRS, so the line between the ends is subtracted first and added back afterwards.

    ``transform`` accepts any rate. Trials at another rate than in ``fit`` come out with the same
    sample times as the training trials, so the later steps of a pipeline can read them. Raising
    the rate restores nothing above the Nyquist frequency of the recording.

    Parameters
    ----------
    eeg, fnirs : float, optional
        The new rate of each modality in hertz. By default the modality is unchanged.
    sfreq : float, optional
        The sampling rate, if ``X`` is an array.
    tmin : float, default=0.0
        The time of the first sample, if ``X`` is an array.

    Attributes
    ----------
    spans_ : dict of str to (float, float)
        The start and stop of each resampled modality's training trials, in seconds.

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
    spans_: Mapping[str, Window] = MappingProxyType({})  # earlier pickles and files lack it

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
        self.spans_ = {**self.spans_, signals.modality: self._span(signals)}

    def _span(self, signals: Signals) -> Window:
        rate = self.setting(signals.modality)
        return signals.tmin, signals.tmin + round(signals.shape[2] * rate / signals.sfreq) / rate

    def _transform_modality(self, trials: PairedTrials, modality: str) -> Signals:
        rate = trials.signals[modality].sfreq
        if same_rate(rate, self.sfreq_.get(modality, rate)):
            return super()._transform_modality(trials, modality)
        names = self.ch_names_[modality]
        signals = check_signals(trials, modality, ch_names=names, allow_missing=True)
        span = self.spans_.get(modality) or self._span(signals)
        return resample_like(signals, self.setting(modality), span)

    def apply(self, signals: Signals, setting: float) -> Signals:
        if setting == signals.sfreq:
            return signals
        n_old = signals.shape[2]
        n_new = round(n_old * setting / signals.sfreq)

        def stretch(data: np.ndarray) -> np.ndarray:
            rise = (data[..., -1:] - data[..., :1]) * n_old / max(n_old - 1, 1)
            old, new = (np.arange(n, dtype=data.dtype) / n for n in (n_old, n_new))
            return signal.resample(data - rise * old, n_new, axis=2) + rise * new

        return signals.replace(signals.map(stretch), sfreq=setting)
