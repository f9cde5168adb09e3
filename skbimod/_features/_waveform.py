"""``EEGWaveform``."""

import numpy as np

from .._transformers import butterworth, check_band
from .._trials import Signals, Window, onset_of, samples_in
from ._base import MICRO, ChannelFeatures

_SAMPLES_PER_CYCLE = 2.5  # of the band's upper edge


class EEGWaveform(ChannelFeatures):
    """The filtered EEG at evenly spaced times: the features of an evoked response.

    The whole trial is filtered, and the window is then sampled about 2.5 times per cycle of the
    band's upper edge.

    Parameters
    ----------
    band : (float, float), default=(1, 20)
        The band of the zero-phase filter, in hertz.
    window : (float, float), optional
        Seconds from the onset. By default the first second, or as much of it as the trials hold.
    standardize : bool, default=False
        Divide each channel by its standard deviation in that trial, so that noisy trials count
        less. Otherwise the features are in µV.
    sfreq : float, optional
        The sampling rate, if ``X`` is an array.
    tmin : float, default=0.0
        The time of the first sample, if ``X`` is an array.

    Attributes
    ----------
    times_ : ndarray of shape (n_times,)
        The times that are read, in seconds.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import EEGWaveform
    >>> step = EEGWaveform(band=(1, 10), window=(0.2, 0.3), sfreq=100).fit(np.zeros((2, 1, 100)))
    >>> step.get_feature_names_out().tolist()
    ['eeg:EEG001:200 ms', 'eeg:EEG001:240 ms', 'eeg:EEG001:280 ms']
    """

    modality = "eeg"
    learns_nothing = True

    def __init__(
        self,
        band: Window = (1, 20),
        window: Window | None = None,
        *,
        standardize: bool = False,
        sfreq: float | None = None,
        tmin: float = 0.0,
    ) -> None:
        self.band = band
        self.window = window
        self.standardize = standardize
        self.sfreq = sfreq
        self.tmin = tmin

    def prepare(self, signals: Signals) -> list[str]:
        high, onset = check_band(self.band, signals)[1], onset_of(signals)
        window = (onset, min(onset + 1, signals.tstop)) if self.window is None else self.window
        stride = max(1, int(signals.sfreq / (_SAMPLES_PER_CYCLE * high)))
        self.times_ = signals.times[samples_in(signals, window)][::stride]
        return [f"{1e3 * time:.6g} ms" for time in self.times_.round(6)]

    def measure(self, signals: Signals) -> np.ndarray:
        samples_in(signals, (self.times_[0], self.times_[-1] + 1 / signals.sfreq))
        samples = np.rint((self.times_ - signals.tmin) * signals.sfreq).astype(int)
        samples = samples.clip(0, signals.shape[2] - 1)
        apply = butterworth(self.band, signals, order=4)

        def waveform(data: np.ndarray) -> np.ndarray:
            filtered = apply(data - data[..., :1])  # a flat channel is then exactly zero
            if not self.standardize:
                return MICRO * filtered[..., samples]
            spread = filtered.std(axis=2, keepdims=True)
            return filtered[..., samples] / np.where(spread > 0, spread, 1)

        return signals.map(waveform)
