"""``simulate_recordings``."""

from datetime import UTC, datetime
from typing import Any

import mne
import numpy as np

from .._cleaning import absorption
from .._trials import standard_positions
from ._experiment import (
    LEAD,
    TAIL,
    ConfoundsLike,
    Experiment,
    SimulatedRun,
    check_count,
    check_number,
    subject_seeds,
)
from ._model import SimulatedPerson
from ._montages import light_info

# SNIRF needs a date and a subject.
_DATE = datetime(2000, 1, 1, tzinfo=UTC)


def _as_raw(data: np.ndarray, info: Any, markers: mne.Annotations) -> Any:
    info["description"] = "Simulated by skbimod"
    info["subject_info"] = {"his_id": "Simulated"}
    raw = mne.io.RawArray(data, info, verbose="error")
    return raw.set_meas_date(_DATE).set_annotations(markers, verbose="error")


def _record_eeg(subject: SimulatedPerson, run: SimulatedRun) -> tuple[np.ndarray, Any]:
    experiment = subject.experiment
    names = experiment.electrodes + ["M1", "M2"] * experiment.preset.mastoids
    channels = subject.eeg(run, names, 1.0)
    kinds = {name: kind for kind, (members, _) in channels.items() for name in members}
    info = mne.create_info(list(kinds), experiment.eeg_sfreq, list(kinds.values()))
    positions = dict(zip(names, standard_positions(names), strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"), verbose="error")
    info["line_freq"] = 50
    return np.concatenate([samples for _, samples in channels.values()], dtype=float), info


def _record_light(
    subject: SimulatedPerson, run: SimulatedRun, times: np.ndarray
) -> tuple[np.ndarray, Any]:
    preset, pairs = subject.experiment.preset, subject.experiment.pairs
    optics = np.array([absorption(preset.wavelengths, pair.distance, preset.ppf) for pair in pairs])
    density = optics @ subject.haemoglobin(run, times, 1.0)
    brightness = subject.device_rng.lognormal(0, 0.5, (len(pairs), 2, 1))
    intensity = (brightness * np.exp(-density)).reshape(-1, len(times))
    return intensity, light_info(pairs, preset.wavelengths, preset.fnirs_sfreq)


def simulate_recordings(
    preset: str = "chiarelli2018",
    *,
    n_trials: int | None = None,
    n_classes: int | None = None,
    n_tasks: int = 1,
    n_runs: int | None = None,
    n_eeg_channels: int | None = None,
    eeg_sfreq: float | None = None,
    eeg_effect: float = 1.0,
    fnirs_effect: float = 1.0,
    drift: float = 1.0,
    subject_variability: float = 1.0,
    offset: float = 12.0,
    drift_ppm: float = 100.0,
    lost_markers: int = 0,
    confounds: ConfoundsLike = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
) -> tuple[list[Any], list[Any], dict[str, tuple[str, str]]]:
    """Simulate what an EEG and an fNIRS device would save for one person.

    The model is that of :func:`simulate_trials`, before any cleaning: the EEG has its blinks
    and mains hum, and the fNIRS is raw light intensity on a clock of its own.

    Parameters
    ----------
    preset : {"chiarelli2018", "hons2026", "cooney2022", "ghonchi2020"}, default="chiarelli2018"
        The study whose sensors, classes and timing to take. Options left at None follow it.
    n_trials : int, optional
        The trials of all runs together.
    n_classes : int, optional
        From 2 to 4.
    n_tasks : int, default=1
        For ``"cooney2022"``, up to 6 tasks. Markers give the word, not the stimulus.
    n_runs : int, optional
        The number of recordings on each device.
    n_eeg_channels : int, optional
        The number of scalp electrodes. ``VEOG`` and ``HEOG`` are added to them, and for
        ``"hons2026"`` also the mastoids ``M1`` and ``M2``.
    eeg_sfreq : float, optional
        The EEG's rate in hertz.
    eeg_effect, fnirs_effect : float, default=1.0
        The size of the class effect in each modality; 0 for no information.
    drift : float, default=1.0
        The size of slow changes in the signals' amplitude and level.
    subject_variability : float, default=1.0
        How much this person may differ from the average person.
    offset : float, default=12.0
        The fNIRS time at EEG time 0, in seconds.
    drift_ppm : float, default=100.0
        How much faster the fNIRS clock runs, in parts per million.
    lost_markers : int, default=0
        The number of markers, drawn at random, that the fNIRS misses in each run.
    confounds : str, list of str or dict of str to float, optional
        Sources other than the brain's response that also reveal the class: ``"eyes"``,
        ``"muscle"``, ``"scalp"``, ``"before_cue"``, ``"early_fnirs"`` and ``"sequence"``. A dict
        also sets their sizes, which are 1 otherwise. :func:`~skbimod.audit_sources` looks for them.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    eeg : list of mne.io.Raw
        One per run, with markers ``T1``, ``T2`` and so on.
    fnirs : list of mne.io.Raw
        One per run, with markers ``1``, ``2`` and so on, rounded to its samples. It has short
        channels where the study had them.
    events : dict
        Each label's two markers, as :func:`~skbimod.pair_recordings` takes them.

    Examples
    --------
    >>> from skbimod.datasets import simulate_recordings
    >>> eeg, fnirs, events = simulate_recordings(
    ...     n_trials=20, n_runs=2, n_eeg_channels=8, lost_markers=1, random_state=0
    ... )
    >>> events
    {'left': ('T1', '1'), 'right': ('T2', '2')}
    >>> len(eeg[0].annotations), len(fnirs[0].annotations)
    (10, 9)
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
    offset = check_number("offset", offset, -3600, 3600)
    speed = 1 + 1e-6 * check_number("drift_ppm", drift_ppm, -1e5, 1e5)
    sfreq, seconds = experiment.preset.fnirs_sfreq, experiment.preset.task_seconds
    labels = dict.fromkeys(experiment.labels)
    events = {label: (f"T{code}", str(code)) for code, label in enumerate(labels, 1)}
    subject = SimulatedPerson(experiment, subject_seeds(random_state, 1)[0])
    eeg, fnirs = [], []
    for run in experiment.runs(subject.design_rng, LEAD - offset / speed, TAIL):
        markers = np.array([events[label] for label in run.table["label"]])
        sent = mne.Annotations(run.onsets, seconds, markers[:, 0])
        eeg.append(_as_raw(*_record_eeg(subject, run), sent))

        n_lost = check_count("lost_markers", lost_markers, 0, len(markers))
        kept = np.sort(subject.device_rng.permutation(len(markers))[n_lost:])
        onsets = np.rint((offset + speed * run.onsets[kept]) * sfreq) / sfreq
        received = mne.Annotations(onsets, seconds, markers[kept, 1])
        times = (np.arange(0, offset + speed * run.seconds, 1 / sfreq) - offset) / speed
        fnirs.append(_as_raw(*_record_light(subject, run, times), received))
    return eeg, fnirs, events
