"""The leakage audit."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.multiclass import type_of_target

from .._splitting import Design, Split, count_table, make_splits, revealing_runs
from .._trials import (
    PairedTrials,
    check_labels,
    check_trials,
    guard_synthetic,
    listing,
    overlaps,
    source_trials,
)

COLUMNS = ["fold", "kind", "n_affected", "n_test", "items"]
_BOTH = "are in both the training and the test set"
# For each kind of leak: what it is, and how to avoid it.
_ADVICE = {
    "trial": (f"windows of one trial {_BOTH}", "Use GroupedKFold(by='trial')."),
    "duplicate": (f"copies of the same signals {_BOTH}", "Pass each recording only once."),
    "overlap": (
        "test trials overlap in time with a training trial",
        "Cut shorter trials, or use GroupedKFold(by='run').",
    ),
    "block": (
        f"single-class blocks {_BOTH}, so slow drift can reveal the class",
        "Use GroupedKFold(by='block'). If a class has only one block, no split can avoid this.",
    ),
    "run": (
        f"runs that differ in their classes {_BOTH}, so recognising the run reveals the class",
        "Use GroupedKFold(by='run'). If runs hold different tasks, decode each task separately.",
    ),
    "subject": (
        f"subjects {_BOTH}, so the score says nothing about a new person",
        "Use GroupedKFold(by='subject'), or evaluate each subject separately.",
    ),
    "synthetic": (
        "synthetic trials are tested, or were made from a test trial",
        "Oversample inside the pipeline.",
    ),
}


class LeakageWarning(UserWarning):
    """Related trials are in both the training and the test set, so the score may be too high.

    Attributes
    ----------
    audit : LeakageAudit or None
        The findings that caused the warning.

    Examples
    --------
    >>> import warnings
    >>> from sklearn.dummy import DummyClassifier
    >>> from sklearn.model_selection import KFold
    >>> from skbimod import LeakageWarning, evaluate, sliding_windows
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = sliding_windows(*simulate_trials(n_trials=8, random_state=0), length=1)
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", LeakageWarning)  # evaluate now refuses a leaky split
    ...     try:
    ...         evaluate(DummyClassifier(), X, y, cv=KFold(3))
    ...     except LeakageWarning as warning:
    ...         print(warning.kinds)
    ['trial']
    """

    def __init__(self, *args: Any, audit: "LeakageAudit | None" = None) -> None:
        super().__init__(*args)
        self.audit = audit

    @property
    def kinds(self) -> list[str]:
        """The kinds of leak found, as in :class:`LeakageAudit`."""
        return [] if self.audit is None else self.audit.kinds


@dataclass(frozen=True, eq=False, repr=False)
class LeakageAudit:
    """What :func:`audit_leakage` found. Print it to read the causes and their remedies.

    Parameters
    ----------
    findings : pandas.DataFrame
        One row per ``fold`` and ``kind`` of leak. ``n_affected`` of the ``n_test`` test rows are
        affected, and ``items`` lists the trials, blocks, runs or subjects. The kinds are
        ``"trial"``, ``"duplicate"``, ``"overlap"``, ``"block"``, ``"run"``, ``"subject"`` and
        ``"synthetic"``.
    timed : bool, default=True
        Whether the trials had onsets, without which some leaks cannot be seen.

    Examples
    --------
    >>> from skbimod import GroupedKFold, audit_leakage
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_trials=12, n_eeg_channels=8, random_state=0)
    >>> audit = audit_leakage(X, y, GroupedKFold(3))
    >>> audit.leaky
    False
    >>> audit
    No leak found.
    """

    findings: pd.DataFrame
    timed: bool = True

    @property
    def leaky(self) -> bool:
        """Whether anything was found."""
        return not self.findings.empty

    @property
    def kinds(self) -> list[str]:
        """The kinds of leak found."""
        return list(dict.fromkeys(self.findings["kind"]))

    def __repr__(self) -> str:
        lines = []
        for kind, rows in self.findings.groupby("kind", sort=False):
            what, remedy = _ADVICE[kind]
            items = dict.fromkeys(item for items in rows["items"] for item in items)
            unit = kind if kind in ("block", "run", "subject") else "trial"
            lines.append(
                f"In {len(rows)} {'fold' if len(rows) == 1 else 'folds'}, {what} "
                f"({unit} {listing(items, 4)}; "
                f"{rows['n_affected'].sum()} of {rows['n_test'].sum()} test rows). {remedy}"
            )
        lines = lines or ["No leak found."]
        if not self.timed:
            lines.append("The metadata has no onsets, so overlaps and unstated blocks go unseen.")
        return "\n".join(lines)


def _contents(trials: PairedTrials) -> np.ndarray:
    """Give equal numbers to rows cut from equal signals, and -1 to rows that are all zero."""
    digests = {}
    for name, signals in trials.signals.items():
        sources, rows = source_trials(signals)
        hashes = [
            zlib.crc32(s.data) << 31 | zlib.adler32(s.data) >> 1 if s.any() else 0 for s in sources
        ]
        digests[name] = np.array(hashes, dtype=np.int64)[rows]
    table = pd.DataFrame(digests)
    return np.where(table.any(axis=1), table.groupby(list(table)).ngroup(), -1)


def _run_names(metadata: pd.DataFrame) -> np.ndarray:
    """Name each row's run, with its session if the run numbers repeat in each session."""
    columns = [column for column in ("session", "run") if column in metadata]
    if len(metadata[columns].drop_duplicates()) == metadata[columns[-1]].nunique(dropna=False):
        return metadata[columns[-1]].to_numpy()
    return (
        metadata["run"].astype(str) + " of session " + metadata["session"].astype(str)
    ).to_numpy()


def _shared_units(
    trials: PairedTrials, labels: np.ndarray, revealing: np.ndarray
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each kind of unit that a split must not divide, with each row's unit and its name."""
    metadata, design = trials.metadata, Design.of(trials.metadata, labels)
    rows = design.trial_of_row
    yield "trial", rows, metadata["trial"].to_numpy()
    contents = _contents(trials)
    copied = pd.Series(rows).groupby(contents).transform("nunique") > 1
    yield "duplicate", np.where(copied, contents, -1), metadata["trial"].to_numpy()
    runs = design.stated["run"][rows]
    if design.blocks is not None:
        counts, blocks = count_table(design.blocks, design.codes), design.blocks[rows]
        risky = ((np.count_nonzero(counts, axis=1) == 1) & (counts.sum(axis=1) > 1))[blocks]
        names = metadata["block"].to_numpy() if "block" in metadata else blocks
        yield "block", np.where(risky, blocks, -1), names
        # A run that is one block has just been reported as that block.
        one_block = np.count_nonzero(count_table(runs, blocks), axis=1)[runs] == 1
        revealing = revealing & ~(risky & one_block)
    if revealing.any():
        yield "run", np.where(revealing, runs, -1), _run_names(metadata)
    if "subject" in metadata and metadata["subject"].nunique() > 1:
        yield "subject", design.stated["subject"][rows], metadata["subject"].to_numpy()


def high_or_low(target: np.ndarray) -> np.ndarray:
    """Turn a regression target into two classes, so that its blocks and runs can be audited."""
    return (target > np.median(target)).astype(int)


def audit_splits(
    trials: PairedTrials, labels: np.ndarray, splits: Sequence[Split], revealing: np.ndarray
) -> pd.DataFrame:
    """Return the findings for these splits. ``revealing`` comes from ``revealing_runs``."""
    units = list(_shared_units(trials, labels, revealing))
    trial_names = trials.metadata["trial"].to_numpy()
    findings, overlapping = [], overlaps(trials, [(test, train) for train, test in splits])
    for fold, (train, test) in enumerate(splits):
        leaks = {
            kind: (np.isin(ids[test], ids[train]) & (ids[test] >= 0), names)
            for kind, ids, names in units
        }
        leaks["overlap"] = overlapping[fold], trial_names
        if "synthetic" in trials.metadata:
            clean_train, clean_test = guard_synthetic(trials.metadata, train, test)
            derived = trials.metadata.iloc[np.setdiff1d(train, clean_train)]
            parents = derived.reindex(columns=["source_trial", "neighbour_trial"]).to_numpy()
            tainted = ~np.isin(test, clean_test) | np.isin(trial_names[test], parents)
            leaks["synthetic"] = tainted, trial_names
        for kind, (affected, names) in leaks.items():
            if affected.any():
                items = pd.unique(names[test[affected]]).tolist()
                findings.append((fold, kind, int(affected.sum()), len(test), items))
    return pd.DataFrame(findings, columns=COLUMNS)


def audit_leakage(
    X: PairedTrials, y: ArrayLike, cv: Any, *, groups: ArrayLike | str | None = None
) -> LeakageAudit:
    """Find related trials that a split puts in both the training and the test set.

    The audit looks for windows of one trial, copies, trials that overlap in time, single-class
    blocks, runs that reveal the class, subjects, and synthetic trials. It relies on
    ``X.metadata``. Without ``onset`` it cannot see overlaps, and without ``block`` it infers
    blocks from the order of the labels in time. Nothing is fitted. Use :func:`measure_inflation`
    to see how much a leak matters.

    Parameters
    ----------
    X : PairedTrials
        The trials.
    y : array-like of shape (n_trials,)
        Their labels. A continuous target is audited as two classes, divided at its median.
    cv : splitter or list of (train, test)
        Any scikit-learn splitter.
    groups : array-like of shape (n_trials,) or str, optional
        The groups, or a metadata column, for a splitter that takes ``groups=``.

    Returns
    -------
    LeakageAudit
        The findings.

    Examples
    --------
    >>> from sklearn.model_selection import KFold
    >>> from skbimod import audit_leakage, sliding_windows
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_trials=12, n_eeg_channels=8, random_state=0)
    >>> windows, labels = sliding_windows(X, y, length=1)
    >>> audit_leakage(windows, labels, KFold(5, shuffle=True, random_state=0)).kinds
    ['trial']
    """
    trials = check_trials(X)
    continuous = type_of_target(y) == "continuous"
    labels = check_labels(high_or_low(np.asarray(y)) if continuous else y, len(trials))
    if isinstance(cv, int | np.integer):
        raise ValueError(
            f"cv={cv} does not say how the trials are split. Pass the splitter itself; "
            f"scikit-learn reads that number as StratifiedKFold({cv})."
        )
    splits = make_splits(cv, trials, np.asarray(y) if continuous else labels, groups)
    findings = audit_splits(
        trials, labels, splits, revealing_runs(Design.of(trials.metadata, labels))
    )
    return LeakageAudit(findings, timed="onset" in trials.metadata)
