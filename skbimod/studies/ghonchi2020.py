"""Ghonchi et al. (2020): short films of the scalp, with a recurrent convolutional network.

Ghonchi, Fateh, Abolghasemi, Ferdowsi and Rezvani, doi:10.1049/iet-spr.2019.0297.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from imblearn.pipeline import Pipeline
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from sklearn.model_selection import ShuffleSplit

from .. import (
    Evaluation,
    GroupedKFold,
    PairedTrials,
    RecurrentCNNClassifier,
    Resample,
    ScalpTensorizer,
    datasets,
    sliding_windows,
    viz,
)
from .._splitting import strict_groups
from .._trials import NAMES
from ._decoders import modalities
from ._run import PROTOCOLS, StudyRun, evaluate_as

__all__ = ["figures", "pairing", "pipeline", "run", "simulate"]

_SFREQ = 128
_QUICK_NET = {"conv_sizes": (4, 4, 4), "dense_size": 32, "lstm_sizes": (16, 16), "lr": 3e-3}
_SHRUNK = "clips of 10 and 64 samples, 3 epochs at a rate of 0.003, and layers of 4 to 32 units"


def pairing() -> dict[str, Any]:
    """Return the paper's trial windows and the name of its preprocessing.

    Returns
    -------
    dict
        Keyword arguments of :func:`skbimod.pair_recordings`.

    Examples
    --------
    >>> from skbimod.studies import ghonchi2020
    >>> ghonchi2020.pairing()["fnirs_window"]
    (0, 10)
    """
    return {"eeg_window": (0, 10), "fnirs_window": (0, 10), "preprocessing": "ghonchi2020"}


def pipeline(
    architecture: str = "rcnn", *, planes: Sequence[str] | None = None, random_state: int = 0
) -> Pipeline:
    """Build the decoder: a 17 by 17 grid for each instant, into the network.

    Parameters
    ----------
    architecture : {"rcnn", "cnn", "rnn"}, default="rcnn"
        The whole network, or one of its ablations.
    planes : list of str, optional
        The chromophores or wavelengths to use; by default all.
    random_state : int, default=0
        Seeds the network.

    Returns
    -------
    imblearn.pipeline.Pipeline
        For clips: resample to 128 Hz, then cut ``sliding_windows(X, y, length=10 / 128)``.
        For one modality alone, give it ``X.pick("eeg")`` or ``X.pick("fnirs")``.

    Examples
    --------
    >>> from skbimod.studies import ghonchi2020
    >>> ghonchi2020.pipeline("cnn")["net"].architecture
    'cnn'
    """
    net = RecurrentCNNClassifier(architecture, random_state=random_state)  # type: ignore[arg-type]
    return Pipeline([("grid", ScalpTensorizer(17, planes=planes)), ("net", net)])


def _placed(X: PairedTrials) -> tuple[PairedTrials | None, list[str]]:
    """Keep what has a place on the grid, and say what has none."""
    kept, notes = {}, []
    for name in X.modalities:
        signals = getattr(X, name)
        channels, known = np.array(signals.ch_names), np.isfinite(signals.positions).all(axis=1)
        if known.any():
            kept[name] = getattr(X.pick(name, channels=channels[known].tolist()), name)
        if not known.all():
            which = f"channel {', '.join(channels[~known])}" if known.any() else "as a whole"
            notes.append(f"Left out for want of positions on the head: {NAMES[name]} {which}.")
    placed = PairedTrials(**kept, metadata=X.metadata, simulated=X.simulated) if kept else None
    return placed, notes


def _decoders(X: PairedTrials, random_state: int) -> dict[tuple[str, str], Pipeline]:
    """Build the network for each modality, then its ablations for the fullest."""
    fullest = modalities(X)[0]
    decoders = {(name, "RCNN"): pipeline(random_state=random_state) for name in modalities(X)}
    for name in ("CNN", "RNN"):
        decoders[fullest, name] = pipeline(name.lower(), random_state=random_state)
    planes = ScalpTensorizer().fit(X).planes_
    for plane in planes if len(planes) > 1 else ():
        decoders[fullest, f"RCNN, {plane}"] = pipeline(planes=[plane], random_state=random_state)
    return decoders


def run(
    X: PairedTrials,
    y: ArrayLike,
    *,
    protocols: Sequence[str] = PROTOCOLS,
    quick: bool = False,
    strict_by: str = "trial",
    clip_lengths: Sequence[int] = (10, 64, 100, 200),
    max_frames: int | None = None,
    net: Mapping[str, Any] | None = None,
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
        Which to run.
    quick : bool, default=False
        Shrink the work, but leave out no stage. The notes say what was shrunk.
    strict_by : {"trial", "subject"}, default="trial"
        What the strict protocol holds out a fifth of. Trials of a block stay together.
    clip_lengths : sequence of int, default=(10, 64, 100, 200)
        In samples at 128 Hz. The ablations use the first.
    max_frames : int, optional
        Train on a random choice of clips with this many frames in all, and test on half as many.
    net : dict, optional
        Parameters of :class:`~skbimod.RecurrentCNNClassifier`, such as ``device`` or ``bfloat16``.
    random_state : int, default=0
        Seeds the splits and the networks.
    **options : dict
        ``n_jobs``, ``checkpoint`` and ``progress``, as in :func:`skbimod.evaluate`.

    Returns
    -------
    Evaluation
        ``accuracy`` counts clips, as in the paper, and ``trial_accuracy`` trials.

    Examples
    --------
    >>> from skbimod.studies import ghonchi2020
    >>> X, y = ghonchi2020.simulate(quick=True)
    >>> result = ghonchi2020.run(X.pick("eeg"), y, quick=True, max_frames=640, progress=False)
    >>> result.audit.findings.query("kind == 'trial'")["protocol"].unique().tolist()
    ['paper']
    """
    study = StudyRun(X, y, protocols, _SHRUNK if quick else None)
    if strict_by not in ("trial", "subject"):
        raise ValueError(f"strict_by must be 'trial' or 'subject'; got {strict_by!r}.")
    if quick:
        clip_lengths, max_frames = (10, 64), max_frames or 6400
        net = {**_QUICK_NET, "max_epochs": 3, **(net or {})}
    if max_frames:
        study.notes.append(f"Each network was trained on {max_frames:,} frames at most.")
    study.crop(pairing())
    placed, notes = _placed(study.X)
    if placed is None:
        raise ValueError(
            "No channel has a position on the head, and this study maps them on a grid. Use 10-5 "
            "names for the EEG, or set a montage."
        )
    study.notes += notes
    trials = Resample(eeg=_SFREQ, fnirs=_SFREQ).fit_transform(placed)
    decoders = _decoders(trials, random_state)
    for model in decoders.values():
        model["net"].set_params(**net or {})

    groups = strict_groups(
        trials, study.y, {"block": 3} if strict_by == "trial" else {"subject": 1}
    )
    grouped = GroupedKFold(
        max(2, min(5, groups.nunique())), shuffle=True, random_state=random_state
    )
    held_out = trials.metadata["trial"].iloc[next(grouped.split(trials, study.y, groups))[1]]
    main, rng = next(iter(decoders)), np.random.default_rng(random_state)
    present = [getattr(trials, name) for name in trials.modalities]
    start = max(0, *(signals.tmin for signals in present))
    stop = min(signals.tstop for signals in present)
    for length in clip_lengths:
        if length / _SFREQ > stop - start and length != clip_lengths[0]:
            study.notes.append(f"The trials are too short for clips of {length} samples.")
            continue
        clips, labels = sliding_windows(trials, study.y, length / _SFREQ, start=start)
        longer = {(main[0], f"RCNN, {length} samples"): decoders[main]}
        shuffled = ShuffleSplit(1, train_size=0.8, test_size=0.1, random_state=random_state)
        tested = clips.metadata["trial"].isin(held_out).to_numpy()
        splits = {
            "paper": next(shuffled.split(labels)),
            "strict": (
                rng.permutation(np.flatnonzero(~tested)),
                rng.permutation(np.flatnonzero(tested)),
            ),
        }
        n_train = max(2, max_frames // length) if max_frames else len(clips)
        for protocol in study.protocols:
            train, test = splits[protocol]
            study.parts.append(
                evaluate_as(
                    protocol,
                    decoders if length == clip_lengths[0] else longer,
                    clips,
                    labels,
                    cv=[(train[:n_train], test[: max(1, n_train // 2)])],
                    pooled=True,
                    **options,
                )
            )
    return study.result()


def figures(result: Evaluation, X: PairedTrials) -> dict[str, Figure]:
    """Draw the grid that the sensors were placed on.

    Parameters
    ----------
    result : Evaluation
        From :func:`run`.
    X : PairedTrials
        The trials it was given.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The figures by title.

    Examples
    --------
    >>> from skbimod.studies import ghonchi2020
    >>> X, y = ghonchi2020.simulate(quick=True)
    >>> result = ghonchi2020.run(X.pick("eeg"), y, quick=True, max_frames=640, progress=False)
    >>> list(ghonchi2020.figures(result, X))
    ['The grid']
    """
    title = "The grid"
    return {title: viz.plot_grid(ScalpTensorizer(17).fit(_placed(X[:1])[0]), title=title)}


def simulate(*, quick: bool = False, random_state: int = 0) -> tuple[PairedTrials, np.ndarray]:
    """Simulate 29 people, with 120 trials of 10 s each, in the montage of Shin et al. (2017).

    Parameters
    ----------
    quick : bool, default=False
        Make fewer subjects and trials, with effects that so few can show.
    random_state : int, default=0
        The seed.

    Returns
    -------
    X : PairedTrials
        Simulated trials, which test the machinery and reproduce no published accuracy.
    y : ndarray of shape (n_trials,)
        Their labels.

    Examples
    --------
    >>> from skbimod.studies import ghonchi2020
    >>> ghonchi2020.simulate(quick=True)[0].fnirs.shape[:2]
    (80, 72)
    """
    small = {"n_subjects": 2, "n_trials": 40, "eeg_effect": 4, "fnirs_effect": 2}
    size: dict[str, Any] = small if quick else {"n_subjects": 29}
    return datasets.simulate_trials("ghonchi2020", random_state=random_state, **size)
