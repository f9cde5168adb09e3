"""Signals other than the brain's response that reveal the class of a simulated trial.

Each varies in size from trial to trial, so that no single measurement of it is always right.
"""

import numpy as np

from .._trials import standard_positions
from ._experiment import Experiment, SimulatedRun
from ._noise import Noise, gains, haemodynamic_response, peak

# Sizes of 1, in µV and in µM of HbO. The spread of a source over the scalp is in metres.
_GAZE, _ANTICIPATION = 70.0, 12.0
_MUSCLE, _MUSCLE_SPREAD, _MUSCLE_SITES = 1.0, 0.035, ("T7", "T8", "Fpz", "Iz")
_SCALP, _SCALP_SPREAD = 2.0, 0.06
_MOVEMENT = 0.5
_REACTION_SECONDS = 0.25


class Confounds:
    """One person's confounds. Each method adds one to the signals that it is given, in place."""

    def __init__(
        self, experiment: Experiment, sites: np.ndarray, seed: np.random.SeedSequence
    ) -> None:
        self._sizes, self._task_seconds = experiment.confounds, experiment.preset.task_seconds
        self._n_classes, self._sites = experiment.n_classes, sites[: experiment.n_classes]
        self._rng = np.random.default_rng(seed)
        self._slips = self._rng.normal(size=(len(experiment.pairs), self._n_classes))

    def _strengths(self, name: str, run: SimulatedRun) -> np.ndarray:
        return self._sizes[name] * self._rng.lognormal(-0.1, 0.45, len(run.onsets))

    def _courses(self, name: str, run: SimulatedRun, times: np.ndarray, lag: float) -> np.ndarray:
        """Switch on after a lag and off after the task, shape (n_classes, n_times)."""
        courses = np.zeros((self._n_classes, len(times)), dtype=np.float32)
        starts = run.onsets + lag * self._rng.uniform(0.8, 1.2, len(run.onsets))
        spans = np.searchsorted(times, np.column_stack([starts, run.onsets + self._task_seconds]))
        for code, span, strength in zip(
            run.classes, spans, self._strengths(name, run), strict=True
        ):
            courses[code, slice(*span)] += strength
        return courses

    def add_gaze(self, eyes: np.ndarray, run: SimulatedRun, times: np.ndarray) -> None:
        """Turn the eyes to the side of the cue; ``eyes`` holds the vertical and the horizontal."""
        if self._sizes["eyes"]:
            directions = np.array([[0, 0, 0.5, -0.5], [1, -1, 0, 0]])[:, : self._n_classes]
            eyes += _GAZE * directions @ self._courses("eyes", run, times, _REACTION_SECONDS)

    def add_anticipation(self, rhythms: np.ndarray, run: SimulatedRun, times: np.ndarray) -> None:
        """Raise the alpha rhythm at the class's site from two seconds before the cue."""
        if self._sizes["before_cue"]:
            noise = Noise(self._rng, times)
            alpha = noise.coloured(self._n_classes, peak(noise.frequencies, 10, 2, _ANTICIPATION))
            rhythms[: self._n_classes] += alpha * self._courses("before_cue", run, times, -2)

    def add_muscle(
        self, eeg: np.ndarray, sensors: np.ndarray, run: SimulatedRun, times: np.ndarray
    ) -> np.ndarray | None:
        """Tense another muscle of the head for each class, and return the EMG of each muscle."""
        if not self._sizes["muscle"]:
            return None
        noise = Noise(self._rng, times)
        density = 1e-6 * _MUSCLE * np.minimum(noise.frequencies / 30, 1)
        tension = 0.3 + self._courses("muscle", run, times, _REACTION_SECONDS)
        activity = (tension * noise.coloured(self._n_classes, density)).astype(np.float32)
        muscles = standard_positions(_MUSCLE_SITES[: self._n_classes])
        eeg += gains(sensors, muscles, _MUSCLE_SPREAD).astype(np.float32) @ activity
        return 5 * activity

    def add_scalp_response(
        self, scalp: np.ndarray, centres: np.ndarray, run: SimulatedRun, times: np.ndarray
    ) -> None:
        """Raise the blood flow in the scalp around the class's site, like a response."""
        if not self._sizes["scalp"]:
            return
        patterns = gains(centres, self._sites, _SCALP_SPREAD)
        strengths = _SCALP * self._strengths("scalp", run)
        for onset, code, strength in zip(run.onsets, run.classes, strengths, strict=True):
            span = slice(*np.searchsorted(times, [onset, onset + self._task_seconds + 32]))
            course = haemodynamic_response(times[span] - onset, self._task_seconds)
            scalp[:, span] += strength * np.outer(patterns[:, code], course)

    def add_movement(
        self, blood: np.ndarray, is_long: np.ndarray, run: SimulatedRun, times: np.ndarray
    ) -> None:
        """Shift the long pairs as soon as the task starts, as a movement of the head would."""
        if self._sizes["early_fnirs"]:
            shifts = self._slips @ self._courses("early_fnirs", run, times, _REACTION_SECONDS)
            blood[is_long] += _MOVEMENT * shifts[is_long, None] * [[1], [0.5]]
