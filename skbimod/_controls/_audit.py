"""``audit_sources``."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._evaluation import Evaluation, SplitTrials, evaluate, main_predictions
from .._fusion import HybridClassifier
from .._running import single_threaded
from .._splitting import ALPHA, Design, PermutationFolds, make_splits, permutation_p
from .._trials import (
    NAMES,
    PairedTrials,
    by_subject,
    check_labels,
    check_trials,
    check_two_classes,
    is_synthetic,
    own_random_state,
    recorded_channels,
)
from ..stats import check_count
from ._answer import ADVICE
from ._beyond import CREDIT_ALPHA, adjusted_p, complete_signals, decoder_scores, remainder
from ._findings import CONTROLS, Finding, examine, flag_p

_COLUMNS = {
    "subject": None,
    "control": None,
    "checked": bool,
    "balanced_accuracy": float,
    "chance": float,
    "p": float,
    "p_corrected": float,
    "smallest_p": float,
    "flagged": bool,
    "discounted": bool,
    "source": str,
    "p_adjusted": float,
    "left_out": str,
    "accuracy_without": float,
    "p_without": float,
    "beyond": "boolean",
    "note": str,
}
# With fewer, six controls cannot reach the 5% level after the correction.
_FEWEST_PERMUTATIONS = round(len(CONTROLS) / ALPHA)


def _table(rows: Iterable[dict[str, Any]]) -> pd.DataFrame:
    blank = {name: kind() for name, kind in _COLUMNS.items() if kind in (str, bool)}
    table = pd.DataFrame([blank | row for row in rows], columns=list(_COLUMNS))
    return table.astype({name: kind for name, kind in _COLUMNS.items() if kind})


def unchecked_controls(subjects: Iterable[Any], reason: str) -> pd.DataFrame:
    """Return the table for trials on which no control could be run."""
    cells = {"note": f"Not checked. {reason}"}
    return _table({"subject": s, "control": name, **cells} for s in subjects for name in CONTROLS)


def _subjects(X: PairedTrials, y: np.ndarray, cv: Any, pooled: bool) -> Iterator[SplitTrials]:
    people = [("pooled", np.arange(len(X)))] if pooled else list(by_subject(X))
    if len(people) > 1 and not (cv is None or isinstance(cv, int) or hasattr(cv, "split")):
        raise ValueError("A list of splits counts the rows of all subjects, so pass pooled=True.")
    if is_synthetic(X.metadata).any():
        raise ValueError("X holds synthetic trials. Pass the trials as they were recorded.")
    for name, rows in people:
        check_two_classes(y[rows], name)
        trials = recorded_channels(X[rows])
        splits = make_splits(PermutationFolds() if cv is None else cv, trials, y[rows])
        yield SplitTrials(name, rows, trials, y[rows], splits)


def _fullest_predictions(result: Evaluation, y: np.ndarray) -> pd.DataFrame:
    """Return the held-out predictions that a report would judge."""
    if not isinstance(result, Evaluation):
        raise TypeError(f"result must be what evaluate returns; got {type(result).__name__}.")
    table = main_predictions(result)
    if table["row"].max() >= len(y) or (table["y_true"] != y[table["row"]]).any():
        raise ValueError(
            "result comes from other trials or labels. Pass evaluate the same X and y."
        )
    fullest = [name for name in NAMES if (table["modality"] == name).any()][-1]
    return table[table["modality"] == fullest]


def _automatic_predictions(subject: SplitTrials) -> pd.DataFrame:
    decoder = HybridClassifier(views="auto", class_weight="balanced")
    trials = subject.trials.replace(complete_signals(subject.trials))
    table = evaluate(
        decoder, trials, subject.y, cv=subject.splits, pooled=True, progress=False
    ).predictions
    return table.assign(row=subject.rows[table["row"]])


def _describe(
    finding: Finding, p_corrected: float, design: Design, n_checked: int
) -> dict[str, Any]:
    """Return the cells of a control's row that do not depend on the decoder."""
    if not finding.readings:
        return {"note": f"Not checked. {finding.reason}"}
    discounted = [reading for reading in finding.readings if reading.is_discounted]
    notes = [f"Not counted: {reading.source}. {reading.other_origin}" for reading in discounted]
    smallest = min(max(design.smallest_p(), 1 / len(finding.z)), permutation_p(finding.z))
    if smallest * n_checked > ALPHA:
        notes.append(f"There are too few {design.unit.name}s to rely on a flag.")
    return {
        "checked": True,
        "balanced_accuracy": finding.best.accuracy,
        "chance": design.chance().mean(),
        "p": permutation_p(finding.z),
        "p_corrected": p_corrected,
        "smallest_p": smallest,
        "flagged": p_corrected <= ALPHA,
        "discounted": bool(discounted),
        "source": finding.best.source,
        "note": " ".join(notes),
    }


def _follow_up(
    subject: SplitTrials,
    design: Design,
    flagged: Mapping[str, Finding],
    predictions: pd.DataFrame | None,
    seed: int,
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the cells that say whether the decoder goes beyond each flagged control."""
    if predictions is None:
        predictions = _automatic_predictions(subject)
    scores = decoder_scores(predictions, subject.rows, design)
    rest = remainder(subject, design, flagged, seed)
    for control, finding in flagged.items():
        p = adjusted_p(scores, finding.predictive, design)
        cells = {"p_adjusted": p, "beyond": p <= ALPHA, "note": ADVICE[control]}
        if control != "sequence":  # the order is known exactly, so nothing can read it better
            cells |= {"left_out": rest.left_out, "accuracy_without": rest.accuracy}
            cells |= {"p_without": rest.p, "beyond": p <= ALPHA and rest.p <= CREDIT_ALPHA}
        yield control, cells


def audit_sources(
    X: PairedTrials,
    y: ArrayLike,
    *,
    result: Evaluation | None = None,
    cv: Any = None,
    pooled: bool = False,
    n_permutations: int = 999,
    random_state: Any = 0,
) -> pd.DataFrame:
    """Decode the labels from sources that should not carry them.

    The six controls are ``"eyes"``, ``"muscle"``, ``"scalp"`` (short fNIRS channels),
    ``"before_cue"``, ``"early_fnirs"`` (the first second) and ``"sequence"`` (the order of the
    trials, without any signal). Each is tested against permuted labels. If none carries the labels,
    the chance of one or more flags in the whole table is at most 5%.

    A flag does not show that a decoder uses that source, so two further tests follow each flag.
    Passing them is evidence for a source in the brain, and never proof. See :doc:`/controls`.

    Parameters
    ----------
    X : PairedTrials
        The trials. EOG, EMG and short channels are read from ``X.auxiliary``.
    y : array-like of shape (n_trials,)
        Their labels.
    result : Evaluation, optional
        What :func:`evaluate` returned for your decoder on the same ``X`` and ``y``. Its first
        classifier is tested against the flagged controls. By default the automatic decoder,
        ``HybridClassifier(views="auto")``, is evaluated for the subjects that have a flag.
    cv : splitter, int or list of (train, test), optional
        The folds, as in :func:`evaluate`. The default is the folds of ``skbimod decode``.
    pooled : bool, default=False
        Split the trials of all subjects together, as in :func:`evaluate`.
    n_permutations : int, default=999
        The number of permutations of the labels; at least 120.
    random_state : int, RandomState or None, default=0
        Seeds the permutations.

    Returns
    -------
    pandas.DataFrame
        One row per ``subject`` and ``control``, with these columns:

        - ``checked``: whether the data support the control. If not, ``note`` gives the reason.
        - ``balanced_accuracy``, ``chance`` and ``source``: the held-out score of the control's best
          features, the score of guessing, and those features in words.
        - ``p`` and ``p_corrected``: the p value before and after the correction for the number of
          controls and subjects. ``flagged`` is true if the corrected value is at most 0.05.
        - ``smallest_p``: the lowest ``p`` that so many trials, blocks or people allow. If it is
          too high for a flag, ``note`` says so, and a missing flag means nothing.
        - ``discounted``: whether a difference was not counted, as the spread of a brain response.
        - ``p_adjusted``: for a flagged control, whether the decoder predicts the labels once the
          control's prediction is accounted for. It is NaN if the control leaves nothing to predict.
        - ``left_out``, ``accuracy_without`` and ``p_without``: the signals that the flagged sources
          reach, and the balanced accuracy and p value of the automatic decoder without them.
        - ``beyond``: whether the decoder passed these tests, the first at 0.05 and the second at
          0.01. ``note`` says what to try next.

    See Also
    --------
    audit_leakage : Checks the split, where this function checks the signals.

    Examples
    --------
    >>> from skbimod import audit_sources
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(
    ...     n_eeg_channels=20, eeg_sfreq=100, eeg_effect=0, fnirs_effect=0, confounds="eyes",
    ...     random_state=0,
    ... )
    >>> audit_sources(X, y).query("flagged")[["control", "beyond"]]
      control  beyond
    0    eyes   False
    """
    X = check_trials(X)
    y = check_labels(y, len(X))
    check_count("n_permutations", n_permutations, _FEWEST_PERMUTATIONS)
    predictions = None if result is None else _fullest_predictions(result, y)
    rng = own_random_state(random_state)
    with single_threaded():
        subjects = list(_subjects(X, y, cv, pooled))
        designs = [Design.of(own.trials.metadata, own.y, own.splits) for own in subjects]
        findings = [
            examine(own.trials, design, n_permutations, rng)
            for own, design in zip(subjects, designs, strict=True)
        ]
        rows = []
        for own, design, found, p in zip(
            subjects, designs, findings, flag_p(findings), strict=True
        ):
            cells = {name: _describe(found[name], p.get(name, 1), design, len(p)) for name in found}
            if flagged := {name: found[name] for name in p if p[name] <= ALPHA}:
                for name, more in _follow_up(own, design, flagged, predictions, rng.randint(2**31)):
                    cells[name] |= more
            rows += [{"subject": own.name, "control": name, **cells[name]} for name in cells]
    return _table(rows)
