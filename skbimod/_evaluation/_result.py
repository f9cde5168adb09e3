"""``Evaluation``."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ._audit import LeakageAudit

_CELLS = ("study", "task", "protocol", "classifier", "modality")


def stack(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate tables, without letting an empty one change the columns' types."""
    frames = list(frames)
    filled = [frame for frame in frames if len(frame)] or frames[:1] or [pd.DataFrame()]
    return pd.concat(filled, ignore_index=True)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The tidy tables that :func:`evaluate` and the studies give.

    Rows are labelled by ``subject``, ``modality``, ``classifier``, ``protocol`` and ``fold``.

    Parameters
    ----------
    scores : pandas.DataFrame
        One row per fold: ``n_train``, ``n_test``, ``accuracy`` and ``balanced_accuracy``, from 0 to
        1, and ``simulated``. For sliding windows these count windows, and ``n_test_trials`` and
        ``trial_accuracy`` count trials, each decided by its windows' mean probability or vote.
    predictions : pandas.DataFrame
        A row a held-out trial or window: its ``row`` in ``X``, its ``trial``, ``y_true``,
        ``y_pred`` and, where the estimator has them, probabilities as ``p_<class>``.
    params : pandas.DataFrame
        A row for each fold of a search, with a column for each parameter it chose.
    audit : LeakageAudit
        What the splits put on both sides.
    tables : dict of str to pandas.DataFrame
        ``"search"`` holds every candidate's inner score. The rest come from ``collect``, or are
        a study's statistics.
    notes : list of str
        What a reader of the scores must know, such as what a quick run shrank.

    Examples
    --------
    >>> from skbimod import HybridClassifier, evaluate
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_trials=20, n_eeg_channels=8, random_state=0)
    >>> result = evaluate(HybridClassifier("fnirs"), X, y, cv=4, progress=False)
    >>> len(result.scores), len(result.predictions)
    (4, 20)
    >>> result.summary().columns.tolist()
    ['protocol', 'classifier', 'modality', 'n_subjects', 'accuracy', 'sd']
    """

    scores: pd.DataFrame
    predictions: pd.DataFrame
    params: pd.DataFrame
    audit: LeakageAudit
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def concatenate(cls, parts: Iterable["Evaluation"]) -> "Evaluation":
        """Join several evaluations, such as those of two protocols.

        Parameters
        ----------
        parts : iterable of Evaluation
            What to join.

        Returns
        -------
        Evaluation
            Their rows, one after the other.
        """
        parts = list(parts)
        names = dict.fromkeys(name for part in parts for name in part.tables)
        return cls(
            stack(part.scores for part in parts),
            stack(part.predictions for part in parts),
            stack(part.params for part in parts),
            LeakageAudit(
                stack(part.audit.findings for part in parts),
                all(part.audit.timed for part in parts),
            ),
            {name: stack(p.tables[name] for p in parts if name in p.tables) for name in names},
            list(dict.fromkeys(note for part in parts for note in part.notes)),
        )

    def assign(self, **columns: Any) -> "Evaluation":
        """Set a column of every table to one value, to tell evaluations apart once joined.

        Parameters
        ----------
        **columns : scalar
            Such as ``task="imagined"``.

        Returns
        -------
        Evaluation
            A labelled copy.
        """
        return Evaluation(
            self.scores.assign(**columns),
            self.predictions.assign(**columns),
            self.params.assign(**columns),
            LeakageAudit(self.audit.findings.assign(**columns), self.audit.timed),
            {name: table.assign(**columns) for name, table in self.tables.items()},
            self.notes,
        )

    def summary(self) -> pd.DataFrame:
        """Average each subject's folds, by their size, and then the subjects.

        Returns
        -------
        pandas.DataFrame
            A row a protocol, classifier and modality (and ``study`` and ``task``, if
            assigned), with the mean ``accuracy`` and its ``sd`` over subjects.
        """
        cells = [name for name in _CELLS if name in self.scores]
        scores = self.scores.assign(correct=self.scores["accuracy"] * self.scores["n_test"])
        totals = scores.groupby([*cells, "subject"], sort=False, dropna=False)[
            ["correct", "n_test"]
        ].sum()
        subjects = (totals["correct"] / totals["n_test"]).groupby(cells, sort=False, dropna=False)
        return subjects.agg(n_subjects="size", accuracy="mean", sd="std").reset_index()

    def __repr__(self) -> str:
        table = self.summary().to_string(index=False, float_format="{:.3f}".format, na_rep="-")
        return f"Simulated data\n{table}" if self.scores["simulated"].any() else table
