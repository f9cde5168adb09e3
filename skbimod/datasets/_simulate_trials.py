"""``simulate_trials``."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._trials import Channels, PairedTrials, Signals, Window
from ._experiment import (
    ConfoundsLike,
    Experiment,
    SimulatedRun,
    check_count,
    check_number,
    subject_seeds,
)
from ._model import SimulatedPerson
from ._montages import Pair

# The share of blinks, hum and scalp signal that is left in trials, as if by preprocessing.
_RESIDUE = 0.2
_MAX_WINDOW = 600


def _times(name: str, window: Any, sfreq: float) -> np.ndarray:
    """Return the times of the samples that cover a window."""
    if np.shape(window) != (2,):
        raise ValueError(f"{name} must be (start, stop) in seconds; got {window!r}.")
    start = check_number(f"The start of {name}", window[0], -_MAX_WINDOW, _MAX_WINDOW)
    stop = check_number(f"The stop of {name}", window[1], start + 1 / sfreq, _MAX_WINDOW)
    return np.arange(math.floor(start * sfreq + 1e-6), math.ceil(stop * sfreq - 1e-6)) / sfreq


def _haemoglobin_channels(pairs: Sequence[Pair]) -> Channels:
    return Channels(
        "fnirs",
        tuple(f"{pair.name} {kind}" for pair in pairs for kind in ("hbo", "hbr")),
        ("hbo", "hbr") * len(pairs),
        np.repeat([pair.loc() for pair in pairs], 2, axis=0),
    )


class _Cutter:
    """Cuts the trials out of one run after another, into an array for each kind of channel."""

    def __init__(
        self,
        experiment: Experiment,
        n_subjects: int,
        eeg_times: np.ndarray,
        fnirs_times: np.ndarray,
    ) -> None:
        self._experiment = experiment
        self._times = {"eeg": eeg_times, "fnirs": fnirs_times}
        self._n_rows, self._n_filled = n_subjects * experiment.n_trials, 0
        self._arrays: dict[str, tuple[Channels, np.ndarray]] = {}

    def record(self, subject: SimulatedPerson, run: SimulatedRun) -> None:
        """Simulate a run and keep its trials."""
        self._record_eeg(subject, run)
        self._record_fnirs(subject, run)
        self._n_filled += len(run.onsets)

    def signals(self, rates: dict[str, float]) -> dict[str, Signals]:
        """Return both modalities and the auxiliary signals."""
        return {
            kind: Signals(
                data, rates[channels.modality], self._times[channels.modality][0], channels
            )
            for kind, (channels, data) in self._arrays.items()
        }

    def _next_rows(self, kind: str, channels: Channels, run: SimulatedRun) -> np.ndarray:
        if kind not in self._arrays:
            shape = self._n_rows, len(channels.names), len(self._times[channels.modality])
            self._arrays[kind] = channels, np.empty(shape, dtype=np.float32)
        return self._arrays[kind][1][self._n_filled : self._n_filled + len(run.onsets)]

    def _record_eeg(self, subject: SimulatedPerson, run: SimulatedRun) -> None:
        experiment, times = self._experiment, self._times["eeg"]
        firsts = np.rint((run.onsets + times[0]) * experiment.eeg_sfreq).astype(int)
        for kind, (names, samples) in subject.eeg(run, experiment.electrodes, _RESIDUE).items():
            channels = replace(Channels.from_names("eeg", names), types=(kind,) * len(names))
            for trial, first in zip(self._next_rows(kind, channels, run), firsts, strict=True):
                trial[:] = samples[:, first : first + len(times)]

    def _record_fnirs(self, subject: SimulatedPerson, run: SimulatedRun) -> None:
        pairs, study = self._experiment.pairs, self._experiment.preset
        is_short = np.array([pair.is_short for pair in pairs])
        kept = ~is_short | study.keeps_short
        clock = np.arange(0, run.seconds, 1 / study.fnirs_sfreq)
        blood = subject.haemoglobin(run, clock, 1.0 if kept.all() else _RESIDUE)
        for kind, mask in {"fnirs": kept, "short": is_short}.items():
            if not mask.any():
                continue
            trials = self._next_rows(kind, _haemoglobin_channels(list(compress(pairs, mask))), run)
            for channel, values in enumerate(blood[mask].reshape(-1, len(clock))):
                trials[:, channel] = np.interp(
                    run.onsets[:, None] + self._times["fnirs"], clock, values
                )


def simulate_trials(
    preset: str = "chiarelli2018",
    *,
    n_subjects: int = 1,
    n_trials: int | None = None,
    n_classes: int | None = None,
    n_tasks: int = 1,
    n_runs: int | None = None,
    n_eeg_channels: int | None = None,
    eeg_sfreq: float | None = None,
    eeg_window: Window | None = None,
    fnirs_window: Window | None = None,
    eeg_effect: float = 1.0,
    fnirs_effect: float = 1.0,
    drift: float = 1.0,
    subject_variability: float = 1.0,
    confounds: ConfoundsLike = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
) -> tuple[PairedTrials, np.ndarray]:
    """Simulate paired trials shaped like those of a published study.

    The trials are cut from continuous runs, so neighbours share drift and overlapping
    haemodynamic responses. Each class suppresses the rhythms at its own site, evokes a slow wave
    and a theta burst there, and raises HbO. The noise of the two modalities is independent.
    Scores on these data test a method; they say nothing about any study's accuracy.

    Parameters
    ----------
    preset : {"chiarelli2018", "hons2026", "cooney2022", "ghonchi2020"}, default="chiarelli2018"
        The study whose sensors, classes and timing to take. Options left at None follow it.
    n_subjects : int, default=1
        The number of people.
    n_trials : int, optional
        The trials of one subject, over all classes and tasks. ``"hons2026"`` keeps at least four
        blocks per class, and shortens them.
    n_classes : int, optional
        From 2 to 4.
    n_tasks : int, default=1
        For ``"cooney2022"``, up to 6 tasks, told apart by the metadata columns ``task``,
        ``stimulus`` and ``word_type``. Tasks 4 to 6 use four other words as labels.
    n_runs : int, optional
        The runs of one subject.
    n_eeg_channels : int, optional
        The number of electrodes. Any number is spread over the head.
    eeg_sfreq : float, optional
        The EEG's rate in hertz; for ``"cooney2022"`` also the fNIRS's.
    eeg_window, fnirs_window : tuple of float, optional
        The start and stop of a trial, in seconds from its onset.
    eeg_effect, fnirs_effect : float, default=1.0
        The size of the class effect in each modality. At 0 the labels are independent of the
        signals. At 1 ordinary decoders score between chance and 100%.
    drift : float, default=1.0
        The size of slow changes in amplitude and level. They make neighbouring trials alike,
        so a shuffled split of a block design scores above chance even without an effect.
    subject_variability : float, default=1.0
        How much people differ in sites, rhythms, latency and effect size; 0 for not at all.
    confounds : str, list of str or dict of str to float, optional
        Sources other than the brain's response that also reveal the class: ``"eyes"``,
        ``"muscle"``, ``"scalp"``, ``"before_cue"``, ``"early_fnirs"`` and ``"sequence"``. A dict
        also sets their sizes, which are 1 otherwise. :func:`~skbimod.audit_sources` looks for them.
    random_state : int, RandomState or Generator, optional
        The seed. Changing an effect or adding subjects leaves the noise as it was.

    Returns
    -------
    X : PairedTrials
        The trials as float32, in volts and mol/L, with sensor positions. The metadata has
        ``trial``, ``subject``, ``label``, ``session``, ``run``, ``onset`` and, for a block
        design, ``block``. The EOG and any EMG and short channels are in ``X.auxiliary``.
    y : ndarray of shape (n_subjects * n_trials,)
        The labels, as strings.

    See Also
    --------
    simulate_recordings : The same model, as two devices would record it.

    Examples
    --------
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_eeg_channels=8, eeg_sfreq=100, random_state=0)
    >>> X
    <PairedTrials | 40 trials, 4 runs, simulated
      EEG 8 channels, 100 Hz, -1 to 5 s
      fNIRS 16 channels, 10 Hz, -1 to 5 s>
    >>> sorted(set(y.tolist()))
    ['left', 'right']
    """
    experiment = Experiment(
        preset,
        n_trials=n_trials,
        n_classes=n_classes,
        n_tasks=n_tasks,
        n_runs=n_runs,
        n_eeg_channels=n_eeg_channels,
        eeg_sfreq=eeg_sfreq,
        eeg_effect=eeg_effect,
        fnirs_effect=fnirs_effect,
        drift=drift,
        subject_variability=subject_variability,
        confounds=confounds,
    )
    study, eeg_rate = experiment.preset, experiment.eeg_sfreq
    fnirs_rate = eeg_rate if study.fnirs_at_eeg_rate else study.fnirs_sfreq
    eeg_window = study.eeg_window if eeg_window is None else eeg_window
    fnirs_window = study.fnirs_window if fnirs_window is None else fnirs_window
    eeg_times = _times("eeg_window", eeg_window, eeg_rate)
    fnirs_times = _times("fnirs_window", fnirs_window, fnirs_rate)
    lead, tail = 1 - min(eeg_times[0], fnirs_times[0]), 1 + max(eeg_times[-1], fnirs_times[-1])

    cutter = _Cutter(experiment, check_count("n_subjects", n_subjects, 1), eeg_times, fnirs_times)
    tables = []
    for number, seed in enumerate(subject_seeds(random_state, n_subjects), 1):
        subject = SimulatedPerson(experiment, seed)
        for run in experiment.runs(subject.design_rng, lead, tail):
            cutter.record(subject, run)
            run.table.insert(0, "subject", number)
            tables.append(run.table)
    signals = cutter.signals({"eeg": eeg_rate, "fnirs": fnirs_rate})
    X = PairedTrials(
        signals.pop("eeg"),
        signals.pop("fnirs"),
        metadata=pd.concat(tables),
        simulated=True,
        auxiliary=signals,
    )
    return X, X.metadata["label"].to_numpy(dtype=str)
