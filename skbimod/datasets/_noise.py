"""The random processes, spatial weights and time courses that the simulator is built from."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, special

_DRIFT_SECONDS = 120.0


def gains(sensors: np.ndarray, sources: np.ndarray, spread: float) -> np.ndarray:
    """Return how strongly each sensor sees each source, shape (n_sensors, n_sources)."""
    return np.exp(-((sensors[:, None] - sources) ** 2).sum(axis=2) / (2 * spread**2))


def peak(frequencies: np.ndarray, centre: float, width: float, height: float) -> np.ndarray:
    """Return a Gaussian peak in a spectrum."""
    return height * np.exp(-(((frequencies - centre) / width) ** 2) / 2)


def haemodynamic_response(times: np.ndarray, task_seconds: float) -> np.ndarray:
    """Return the SPM double-gamma response to a task of this length, with a peak of 1."""

    def response(times: np.ndarray) -> np.ndarray:
        ends = np.maximum([times, times - task_seconds], 0)
        steps = special.gammainc(6, ends) - special.gammainc(16, ends) / 6
        return steps[0] - steps[1]

    return response(times) / response(np.linspace(0, task_seconds + 10, 200)).max()


class Noise:
    """Random processes on one time axis, each of shape (n_rows, n_times)."""

    def __init__(self, rng: np.random.Generator, times: np.ndarray) -> None:
        self.rng, self.times = rng, times
        self.sfreq = (len(times) - 1) / (times[-1] - times[0])
        self._n_fft = fft.next_fast_len(len(times), real=True)
        self.frequencies = fft.rfftfreq(self._n_fft, 1 / self.sfreq)

    def white(self, n_rows: int) -> np.ndarray:
        """Draw noise of unit variance."""
        return self.rng.standard_normal((n_rows, len(self.times)), dtype=np.float32)

    def coloured(self, n_rows: int, density: np.ndarray) -> np.ndarray:
        """Draw noise with this amplitude per root hertz at each of ``frequencies``."""
        parts = self.rng.standard_normal((n_rows, 2 * len(density)), dtype=np.float32)
        spectra = parts.view(np.complex64)
        spectra *= (density * np.sqrt(self._n_fft * self.sfreq) / 2).astype(np.float32)
        spectra[:, 0] = 0
        return fft.irfft(spectra, self._n_fft)[:, : len(self.times)]

    def slow(self, n_rows: int) -> Iterator[np.ndarray]:
        """Yield rows of about unit variance that drift over about two minutes."""
        knots = np.arange(self.times[0], self.times[-1] + 2 * _DRIFT_SECONDS, _DRIFT_SECONDS)
        knots -= self.rng.uniform(0, _DRIFT_SECONDS)
        for values in self.rng.normal(size=(n_rows, len(knots))):
            yield np.interp(self.times, knots, values).astype(np.float32)

    def span(self, start: float, seconds: float) -> tuple[slice, np.ndarray]:
        """Find the samples of an event, and their times from its start."""
        samples = slice(*np.searchsorted(self.times, [start, start + seconds]))
        return samples, self.times[samples] - start
