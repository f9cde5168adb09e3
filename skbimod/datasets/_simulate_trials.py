"""``simulate_trials``."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .._trials import Channels, PairedTrials, Signals, Window
from ._experiment import Experiment, check_count, check_number, subject_seeds
from ._model import Subject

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
        blocks a class, and shortens them.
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
        signals. At 1 ordinary decoders lie between chance and ceiling.
    drift : float, default=1.0
        The size of slow changes in amplitude and level. They make neighbouring trials alike,
        so a shuffled split of a block design scores above chance even without an effect.
    subject_variability : float, default=1.0
        How much people differ in sites, rhythms, latency and effect size; 0 for not at all.
    random_state : int, RandomState or Generator, optional
        The seed. Changing an effect or adding subjects leaves the noise as it was.

    Returns
    -------
    X : PairedTrials
        The trials as float32, in volts and mol/L, with sensor positions. The metadata has
        ``trial``, ``subject``, ``label``, ``session``, ``run``, ``onset`` and, for a block
        design, ``block``.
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
    )
    study, eeg_rate = experiment.preset, experiment.eeg_sfreq
    fnirs_rate = eeg_rate if study.fnirs_at_eeg_rate else study.fnirs_sfreq
    eeg_window = study.eeg_window if eeg_window is None else eeg_window
    fnirs_window = study.fnirs_window if fnirs_window is None else fnirs_window
    eeg_times = _times("eeg_window", eeg_window, eeg_rate)
    fnirs_times = _times("fnirs_window", fnirs_window, fnirs_rate)
    lead, tail = 1 - min(eeg_times[0], fnirs_times[0]), 1 + max(eeg_times[-1], fnirs_times[-1])

    kept = [study.keeps_short or not pair.is_short for pair in experiment.pairs]
    pairs = [pair for pair, keep in zip(experiment.pairs, kept, strict=True) if keep]
    scalp_weight = 1.0 if all(kept) else _RESIDUE
    n_rows = check_count("n_subjects", n_subjects, 1) * experiment.n_trials
    eeg = np.empty((n_rows, len(experiment.electrodes), len(eeg_times)), dtype=np.float32)
    fnirs = np.empty((n_rows, 2 * len(pairs), len(fnirs_times)), dtype=np.float32)
    tables, row = [], 0
    for number, seed in enumerate(subject_seeds(random_state, n_subjects), 1):
        subject = Subject(experiment, seed)
        for run in experiment.runs(subject.design_rng, lead, tail):
            scalp, _ = subject.eeg(run, experiment.electrodes, _RESIDUE)
            clock = np.arange(0, run.seconds, 1 / study.fnirs_sfreq)
            blood = subject.haemoglobin(run, clock, scalp_weight)[kept].reshape(-1, len(clock))
            for channel, values in enumerate(blood):
                trials = np.interp(run.onsets[:, None] + fnirs_times, clock, values)
                fnirs[row : row + len(trials), channel] = trials
            for first in np.rint((run.onsets + eeg_times[0]) * eeg_rate).astype(int):
                eeg[row] = scalp[:, first : first + len(eeg_times)]
                row += 1
            run.table.insert(0, "subject", number)
            tables.append(run.table)

    haemoglobin = Channels(
        "fnirs",
        tuple(f"{pair.name} {kind}" for pair in pairs for kind in ("hbo", "hbr")),
        ("hbo", "hbr") * len(pairs),
        np.repeat([pair.loc() for pair in pairs], 2, axis=0),
    )
    X = PairedTrials(
        Signals(eeg, eeg_rate, eeg_times[0], Channels.from_names("eeg", experiment.electrodes)),
        Signals(fnirs, fnirs_rate, fnirs_times[0], haemoglobin),
        metadata=pd.concat(tables),
        simulated=True,
    )
    return X, X.metadata["label"].to_numpy(dtype=str)
