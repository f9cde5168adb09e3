"""A simulated person, whose EEG and haemoglobin both simulators record.

Class labels enter only through terms multiplied by ``eeg_effect`` or ``fnirs_effect``, and through
planted confounds. The modalities, the order of trials and the confounds have separate generators.
"""

from collections.abc import Sequence

import numpy as np

from .._trials import standard_positions
from ._confounds import Confounds
from ._experiment import Experiment, SimulatedRun
from ._montages import whole_head
from ._noise import Noise, gains, haemodynamic_response, peak

_N_BACKGROUND = 24
_MAINS = 50.0
# EEG, in µV. The spread of a source over the scalp is in metres.
_EEG_SPREAD = 0.04
_BACKGROUND_DENSITY = 4.0  # per root hertz, at 1 Hz
_SENSOR_DENSITY = 0.2
_RHYTHMS = ((1, 1.2, 3.0), (2, 3.0, 1.2), (4, 6.0, 0.5))  # multiple of alpha, width in Hz, density
_SUPPRESSION = 0.6  # the fall in a rhythm's log amplitude at an effect of 1
_RHYTHM_JITTER = 0.25  # the SD of its log amplitude from trial to trial
_SLOW_WAVE, _THETA_BURST = 3.0, 3.0
_BLINK, _BLINKS_PER_SECOND, _HUM = 120.0, 0.2, 6.0
# fNIRS, in µM of HbO.
_FNIRS_SPREAD = 0.022
_CORTEX_DENSITY = 0.25  # per root hertz, at 0.1 Hz
_SCALP_DENSITY = 0.4
_OPTICAL_NOISE = 0.05
_PHYSIOLOGY = ((1.1, 0.04, 1.6), (0.25, 0.02, 1.0), (0.1, 0.012, 2.0))  # pulse, breath, Mayer


class SimulatedPerson:
    """One person's anatomy and rhythms, and the generators of their noise."""

    def __init__(self, experiment: Experiment, seed: np.random.SeedSequence) -> None:
        self.experiment = experiment
        generators = [np.random.default_rng(child) for child in seed.spawn(5)]
        traits, self._eeg_rng, self._fnirs_rng, self.design_rng, self.device_rng = generators

        def vary(sd: float, *shape: int) -> np.ndarray:
            return traits.normal(size=shape) * sd * experiment.variability

        self._sites = standard_positions(experiment.preset.sites) + vary(0.005, 4, 3)
        background = standard_positions(whole_head()[:_N_BACKGROUND])
        self._background = background + vary(0.01, _N_BACKGROUND, 3)
        self._alpha = 10 * np.exp(vary(0.06))
        self._exponent = 1.2 * np.exp(vary(0.08))
        self._eeg_gain = np.exp(vary(0.1))
        self._tempo = np.exp(vary(0.08, 3))
        self._latency = vary(0.3)
        self._eeg_effect = experiment.eeg_effect * np.exp(vary(0.15))
        self._fnirs_effect = experiment.fnirs_effect * np.exp(vary(0.15))
        self._confounds = Confounds(experiment, self._sites, seed.spawn(1)[0])

    def eeg(
        self, run: SimulatedRun, electrodes: Sequence[str], artefacts: float
    ) -> dict[str, tuple[list[str], np.ndarray]]:
        """Return the names and samples of a run's channels by type, in volts as float32."""
        sfreq = self.experiment.eeg_sfreq
        noise = Noise(self._eeg_rng, np.arange(round(run.seconds * sfreq)) / sfreq)
        sources = np.concatenate([*self._brain(run, noise), artefacts * self._artefacts(noise)])
        self._confounds.add_anticipation(sources[_N_BACKGROUND:-3], run, noise.times)
        self._confounds.add_gaze(sources[-3:-1], run, noise.times)
        sensors = standard_positions(electrodes)
        eyes = gains(sensors, standard_positions(["Fpz", "F9", "F10"]), 0.05)
        mixing = np.column_stack([
            gains(sensors, np.vstack([self._background, self._sites]), _EEG_SPREAD),
            eyes[:, 0],
            (eyes[:, 1] - eyes[:, 2]) / 2,
            1 + 5 * sensors[:, 0],  # hum is stronger on the side nearer the mains
        ])  # fmt: skip
        mixing[:, :-3] *= self._eeg_gain
        signals = (1e-6 * mixing).astype(np.float32) @ sources
        eog = 1.5e-6 * sources[-3:-1]
        for row in (*eog, *signals):
            row += np.float32(1e-6 * _SENSOR_DENSITY * np.sqrt(sfreq / 2)) * noise.white(1)[0]
        channels = {"eeg": (list(electrodes), signals), "eog": (["VEOG", "HEOG"], eog)}
        if (emg := self._confounds.add_muscle(signals, sensors, run, noise.times)) is not None:
            channels["emg"] = [f"EMG{number + 1}" for number in range(len(emg))], emg
        return channels

    def _brain(self, run: SimulatedRun, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
        """Return the 1/f sources, and the rhythmic sources at the class sites."""
        frequencies, task_seconds = noise.frequencies, self.experiment.preset.task_seconds
        density = _BACKGROUND_DENSITY * np.maximum(frequencies, 0.5) ** (-self._exponent / 2)
        background = noise.coloured(_N_BACKGROUND, density)
        peaks = [peak(frequencies, n * self._alpha, *shape) for n, *shape in _RHYTHMS]
        rhythms = noise.coloured(len(self._sites), np.sum(peaks, axis=0))
        drift = self.experiment.drift
        for row, gain in zip([*background, *rhythms], noise.slow(_N_BACKGROUND + 4), strict=True):
            row *= np.exp(0.13 * drift * gain)
        for row, offset in zip(background, noise.slow(_N_BACKGROUND), strict=True):
            row += 2 * drift * offset
        for onset, site in zip(run.onsets, run.classes, strict=True):
            samples, times = noise.span(onset, task_seconds + 0.3)
            active = np.clip(np.minimum(times, task_seconds + 0.3 - times) / 0.3, 0, 1)
            change = noise.rng.normal(0, _RHYTHM_JITTER, len(rhythms))
            strength = self._eeg_effect * noise.rng.lognormal(-0.05, 0.3)
            change[site] -= _SUPPRESSION * strength
            rhythms[:, samples] *= np.exp(change[:, None] * active)
            burst = _THETA_BURST * np.sin(2 * np.pi * 5 * times) * np.exp(-times / 1.5)
            rhythms[site, samples] += strength * active * (burst - _SLOW_WAVE)
        return background, rhythms

    @staticmethod
    def _artefacts(noise: Noise) -> np.ndarray:
        """Return blinks, sideways eye movements and mains hum, shape (3, n_times)."""
        rng, end = noise.rng, noise.times[-1]
        sources = np.zeros((3, len(noise.times)), dtype=np.float32)
        for start in rng.uniform(0, end, rng.poisson(end * _BLINKS_PER_SECOND)):
            samples, times = noise.span(start, 0.35)
            height = _BLINK * rng.uniform(0.7, 1.3)
            sources[0, samples] += height * np.sin(np.pi * times / 0.35) ** 2
        sources[1] = noise.coloured(1, 15 / (1 + noise.frequencies**2))[0]
        if noise.sfreq > 2 * _MAINS + 1:
            # The mains frequency varies, so its phase is not locked to the trials.
            phase = 2 * np.pi * _MAINS * noise.times + 5 * next(noise.slow(1))
            sources[2] = _HUM * np.sin(phase)
        return sources

    def haemoglobin(self, run: SimulatedRun, times: np.ndarray, scalp_weight: float) -> np.ndarray:
        """Return HbO and HbR in mol/L at even times on the EEG's clock, (n_pairs, 2, n_times)."""
        pairs, noise = self.experiment.pairs, Noise(self._fnirs_rng, times)
        centres = np.array([pair.centre for pair in pairs])
        is_long = np.array([not pair.is_short for pair in pairs])
        slope = (np.maximum(noise.frequencies, 0.05) / 0.1) ** -0.75

        def field(density: float, spread: float) -> np.ndarray:
            mixing = gains(centres, centres, spread)
            mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
            return mixing @ noise.coloured(len(pairs), density * slope)

        cortex = field(_CORTEX_DENSITY, 0.015) + self._responses(run, noise, centres, is_long)
        cortex *= is_long[:, None]
        peaks = [
            peak(noise.frequencies, centre * tempo, *shape)
            for (centre, *shape), tempo in zip(_PHYSIOLOGY, self._tempo, strict=True)
        ]
        scalp = field(_SCALP_DENSITY, 0.06) + noise.coloured(1, np.sum(peaks, axis=0))
        scalp *= scalp_weight
        self._confounds.add_scalp_response(scalp, centres, run, times)
        both = np.stack([cortex + scalp, 0.2 * scalp - 0.3 * cortex], axis=1)
        both[:, 1] += is_long[:, None] * field(0.3 * _CORTEX_DENSITY, 0.015)
        both += _OPTICAL_NOISE * noise.white(2 * len(pairs)).reshape(both.shape)
        drifts = np.array(list(noise.slow(2 * len(pairs)))).reshape(both.shape)
        both += 0.4 * self.experiment.drift * drifts * [[1], [0.4]]
        self._confounds.add_movement(both, is_long, run, times)
        return 1e-6 * both

    def _responses(
        self, run: SimulatedRun, noise: Noise, centres: np.ndarray, is_long: np.ndarray
    ) -> np.ndarray:
        """Sum the overlapping HbO responses to a run's trials, shape (n_pairs, n_times)."""
        preset = self.experiment.preset
        patterns = gains(centres, self._sites, _FNIRS_SPREAD)
        patterns /= patterns[is_long].max(axis=0)
        lags = np.arange(0, preset.task_seconds + 32, 0.05)
        shape = haemodynamic_response(lags, preset.task_seconds)
        courses = np.zeros((len(self._sites), len(noise.times)))
        for onset, site in zip(run.onsets, run.classes, strict=True):
            samples, times = noise.span(onset + self._latency, lags[-1])
            courses[site, samples] += noise.rng.lognormal(-0.05, 0.3) * np.interp(
                times, lags, shape
            )
        # Every task also raises the whole probe a little.
        return 1e6 * preset.response * self._fnirs_effect * (0.8 * patterns + 0.2) @ courses
