"""The stages of Ghonchi et al. (2020) under each protocol."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from imblearn.pipeline import Pipeline
from numpy.typing import ArrayLike
from sklearn.base import clone

from ... import Evaluation, PairedTrials, ScalpTensorizer
from .._study import Stage, modalities
from .._study_run import PROTOCOLS, StudyRun
from .._study_trials import StudyTrials
from .._task import Task
from ._grid import on_the_grid
from ._method import SFREQ, STUDY, pipeline
from ._results import add_statistics, learning_curve
from ._splits import (
    STRICT_UNITS,
    LastRows,
    Sets,
    clips_of,
    grouped_sets,
    held_out_groups,
    shuffled_sets,
)

Decoders = dict[tuple[str, str], Pipeline]

_CLIP_LENGTHS = (10, 64, 100, 200)
_QUICK_LENGTHS, _QUICK_FRAMES = (10, 64), 3200


def run(
    X: PairedTrials,
    y: ArrayLike,
    *,
    protocols: Sequence[str] = PROTOCOLS,
    quick: bool = False,
    strict_by: str = "auto",
    clip_lengths: Sequence[int] | None = None,
    max_frames: int | None = None,
    net: Mapping[str, Any] | None = None,
    params: Mapping[str, Any] | None = None,
    device: str | None = None,
    dry_run: bool = False,
    random_state: int = 0,
    **options: Any,
) -> Evaluation:
    """Run the study on all subjects pooled: the network, its ablations and longer clips.

    Parameters
    ----------
    X : PairedTrials
        The trials, of one subject or many.
    y : array-like of shape (n_trials,)
        Their labels.
    protocols : sequence of {"paper", "strict"}, default=("paper", "strict")
        The protocols to run.
    quick : bool, default=False
        Shrink the work, but leave out no stage. The notes say what was shrunk.
    strict_by : {"auto", "trial", "run", "session", "subject"}, default="auto"
        What the strict protocol holds out. ``"auto"`` takes runs if every subject has two of each
        class. Otherwise it takes subjects if a run would reveal the class, and else trials. Trials
        of one block always stay together.
    clip_lengths : sequence of int, optional
        In samples at 128 Hz: by default 10, 64, 100 and 200, or the first two with ``quick``. The
        ablations use the first.
    max_frames : int, optional
        Train on a random choice of clips with this many frames in all, and test on half as many.
        Every class keeps at least one training clip.
    net : dict, optional
        Parameters of the network. ``net={"lr": 0.01}`` is short for ``params={"net__lr": 0.01}``.
    params : dict, optional
        Changes to :func:`pipeline`, under the names of its ``set_params``. The notes name them.
    device : str, optional
        Where the networks are trained, such as ``"cuda"``. The default is the CPU.
    dry_run : bool, default=False
        Only time a few steps. The result then has no scores, and its table ``"estimate"`` and its
        last note give the number of fits, the time and the memory of the whole run.
    random_state : int, default=0
        Seeds the splits and the networks.
    **options : dict
        ``n_jobs``, ``checkpoint`` and ``progress``, as in :func:`skbimod.evaluate`.

    Returns
    -------
    Evaluation
        ``accuracy`` counts clips, as in the paper, and ``trial_accuracy`` counts trials. The
        ``tables`` hold the accuracy after each epoch and the activity of each class.

    Examples
    --------
    >>> from skbimod.studies import ghonchi2020
    >>> X, y = ghonchi2020.simulate(quick=True, n_subjects=1)
    >>> X = X.pick("eeg")
    >>> result = ghonchi2020.run(X, y, quick=True, max_frames=320, progress=False)
    >>> result.audit.findings.query("kind == 'trial'")["protocol"].unique().tolist()
    ['paper']
    """
    if strict_by not in STRICT_UNITS:
        raise ValueError(f"strict_by must be one of {', '.join(STRICT_UNITS)}; got {strict_by!r}.")
    if max_frames is not None and max_frames < 1:
        raise ValueError(f"max_frames must be 1 or more; got {max_frames!r}.")
    params = {**{f"net__{name}": value for name, value in (net or {}).items()}, **(params or {})}
    trials = StudyTrials(STUDY, X, y, quick)
    study = StudyRun(trials, protocols, params, device, **options)
    resampled, notes = on_the_grid(trials.X)
    study.notes += notes
    if params.keys() & {"grid__grid_size", "grid__layout"}:
        study.notes.append("The figures show the default grid, not the one that was decoded.")
    pooled = Task.of(resampled, trials.y)
    decoders = _decoders(study, resampled, random_state)
    if max_frames := max_frames or (_QUICK_FRAMES if quick else None):
        study.notes.append(f"Each network was trained on {max_frames:,} frames at most.")
    held_out = _held_out(study, pooled, strict_by, random_state)

    for number, length in enumerate(_lengths(study, resampled, clip_lengths)):
        clips = pooled.windows(length / SFREQ)
        networks = decoders if number == 0 else _renamed_main(decoders, f"RCNN, {length} samples")
        for protocol in study.protocols:
            if protocol == "paper":
                sets = shuffled_sets(len(clips.y), random_state)
            else:
                sets = clips_of(held_out, pooled.X, clips.X, random_state)
            if max_frames:
                sets = sets.at_most(max(2, max_frames // length), clips.y)
            study.stages.append(_stage(f"clips of {length}", clips, protocol, networks, sets))
    return study.finish(partial(add_statistics, task=pooled), dry_run=dry_run)


def _decoders(study: StudyRun, X: PairedTrials, seed: int) -> Decoders:
    """Build the network for each modality, and its ablations for the one with the most signals."""
    main = study.configure(pipeline(random_state=seed), {})
    decoders = {(modality, "RCNN"): main for modality in modalities(X)}
    fullest = modalities(X)[0]
    for name in ("CNN", "RNN"):
        decoders[fullest, name] = clone(main).set_params(net__architecture=name.lower())
    planes = ScalpTensorizer().fit(X).planes_
    for plane in planes if len(planes) > 1 else ():
        decoders[fullest, f"RCNN, {plane}"] = clone(main).set_params(grid__planes=[plane])
    if "hybrid" in modalities(X):  # the EEG alone has no plane to choose
        decoders["eeg", "RCNN"] = clone(main).set_params(grid__planes=None)
    return decoders


def _renamed_main(decoders: Decoders, name: str) -> Decoders:
    (modality, _), main = next(iter(decoders.items()))
    return {(modality, name): main}


def _lengths(study: StudyRun, X: PairedTrials, wanted: Sequence[int] | None) -> list[int]:
    """Return the clip lengths that fit into the trials."""
    if wanted is None:
        wanted = _QUICK_LENGTHS if study.trials.quick else _CLIP_LENGTHS
    if tuple(wanted) != _CLIP_LENGTHS:
        study.notes.append(f"The clips had {' or '.join(map(str, wanted))} samples.")
    start = max(0, *(signals.tmin for signals in X.signals.values()))
    seconds = min(signals.tstop for signals in X.signals.values()) - start
    too_long = [length for length in wanted[1:] if length / SFREQ > seconds]
    study.notes += [f"The trials are too short for clips of {n} samples." for n in too_long]
    return [length for length in wanted if length not in too_long]


def _held_out(study: StudyRun, task: Task, unit: str, seed: int) -> Sets:
    """Divide the trials for the strict protocol; all sets are empty if it is not run."""
    if "strict" not in study.protocols:
        if unit != "auto":
            study.notes.append(f"strict_by={unit!r} had no effect, as only 'paper' was run.")
        return Sets(*np.empty((3, 0), dtype=int))
    groups = held_out_groups(task.X, task.y, unit)
    sets = grouped_sets(groups, task.y, seed)
    study.notes.append(
        f"The strict protocol tested on {groups[sets.test].nunique()} of {groups.nunique()} "
        f"{groups.name}s, which were held out whole."
    )
    if groups.name != "subject" and len(task.subjects) > 1:
        study.notes.append("To test on people whom it was not trained on, use strict_by='subject'.")
    if not len(sets.valid):
        study.notes.append(
            f"There are too few {groups.name}s for a strict validation set, so that protocol has "
            "no accuracy after each epoch."
        )
    return sets


def _stage(name: str, clips: Task, protocol: str, decoders: Decoders, sets: Sets) -> Stage:
    """Train each network once, and score it on the validation set after each epoch."""
    fitted_on = np.concatenate([sets.train, sets.valid])
    if len(sets.valid):
        split = LastRows(len(sets.valid) / len(fitted_on))
        decoders = {
            key: model
            if model["net"].train_split
            else clone(model).set_params(net__train_split=split)
            for key, model in decoders.items()
        }
    cv = [(fitted_on, sets.test)]
    return Stage(name, clips, protocol, decoders, cv, pooled=True, collect=learning_curve)
