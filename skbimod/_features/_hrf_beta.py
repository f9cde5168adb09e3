"""``HRFBeta``."""

import numpy as np
from scipy.special import gammainc

from .._trials import Signals, Window
from ._base import MICRO, ChannelFeatures, check_windows
from ._slope import regression_slope


def _spm_response(times: np.ndarray, duration: float) -> np.ndarray:
    """Convolve SPM's double-gamma function with the task, in closed form, to a peak of 1."""
    # MNE-NIRS's design matrix approximates this integral on a grid, and is many times slower.

    def response(t: np.ndarray) -> np.ndarray:
        since_start, since_end = t.clip(0), (t - duration).clip(0)
        rise, undershoot = (gammainc(a, since_start) - gammainc(a, since_end) for a in (6, 16))
        return rise - undershoot / 6

    return response(times) / response(np.arange(0, 32, 0.01)).max()


class HRFBeta(ChannelFeatures):
    r"""How closely each trial follows the canonical haemodynamic response.

    Each channel :math:`x` is regressed on :math:`h`, SPM's double-gamma function convolved with
    the task and scaled to a peak of 1. The standardised coefficient, used by Hons et al.
    (2026, doi:10.3389/fnrgo.2026.1696865), is their correlation:

    .. math:: \beta = \operatorname{cov}(x, h) / (\sigma_x \sigma_h)

    Parameters
    ----------
    duration : float, default=5.0
        The length of the task in seconds.
    window : (float, float), optional
        The span to fit, in seconds from the onset; by default everything after the onset.
    standardize : bool, default=True
        If false, return the amplitude :math:`\operatorname{cov}(x, h) / \sigma_h^2` in µM.
    sfreq : float, optional
        The sampling rate, if ``X`` is an array.
    tmin : float, default=0.0
        The time of the first sample, if ``X`` is an array.

    Attributes
    ----------
    window_ : (float, float)
        The window used.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import HRFBeta
    >>> rise = 1e-6 * np.linspace(0, 1, 50) ** 3
    >>> HRFBeta(sfreq=10).fit_transform(np.array([[rise, -rise]])).round(1)
    array([[ 1., -1.]])
    """

    modality = "fnirs"
    learns_nothing = True

    def __init__(
        self,
        duration: float = 5.0,
        *,
        window: Window | None = None,
        standardize: bool = True,
        sfreq: float | None = None,
        tmin: float = 0.0,
    ) -> None:
        self.duration = duration
        self.window = window
        self.standardize = standardize
        self.sfreq = sfreq
        self.tmin = tmin

    def prepare(self, signals: Signals) -> list[str]:
        if not self.duration > 0:
            raise ValueError(f"duration must be positive seconds; got {self.duration!r}.")
        (self.window_,) = check_windows(None if self.window is None else [self.window], signals)
        return ["hrf fit" if self.standardize else "hrf amplitude"]

    def measure(self, signals: Signals) -> np.ndarray:
        span = signals.crop(self.window_)
        response = _spm_response(span.times, self.duration)
        slope = regression_slope(span, response)
        if not self.standardize:
            return MICRO * slope[..., None]
        spread = span.map(lambda data: data.std(axis=2, dtype=float))
        flat = span.map(lambda data: np.ptp(data, axis=2) == 0)
        return (slope * response.std() / np.where(flat, np.inf, spread))[..., None]
