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


def _sum(values: pd.Series) -> float:
    return values.sum(skipna=False)


class Caution(str):
    """A note that limits what the scores mean. The report shows it beside the answers."""


class RunNote(str):
    """A note on how the work was done. It is printed but not saved, so a rerun changes no file."""


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The tables that :func:`evaluate` and the studies return.

    Rows are labelled by ``subject``, ``modality``, ``classifier``, ``protocol`` and ``fold``. When
    subjects are pooled, ``held_out_subject`` names who was tested.

    Parameters
    ----------
    scores : pandas.DataFrame
        One row per fold, with ``n_train``, ``n_test``, ``accuracy`` and ``balanced_accuracy``
        (from 0 to 1), one column per metric, and ``simulated``. For sliding windows these count
        windows. ``n_test_trials`` and ``trial_accuracy`` then count trials, each decided by the
        mean probability or the vote of its windows.
    predictions : pandas.DataFrame
        One row per held-out trial or window, with its ``row`` in ``X``, its ``trial``, ``y_true``
        and ``y_pred``. If the estimator has them, probabilities are in ``p_<class>`` and decision
        values in ``decision_<class>``. Two classes have one column, ``decision``, which is
        positive for the second class in sorted order.
    params : pandas.DataFrame
        One row per fold of a search, and one column per parameter that it chose. A parameter
        with the name of a label column gets a prefix, as in ``param_classifier``.
    audit : LeakageAudit
        The leaks of the splits.
    tables : dict of str to pandas.DataFrame
        ``"search"`` holds the inner score of every candidate. The other tables come from
        ``collect``, or are the statistics of a study.
    notes : list of str
        What a reader of the scores must know, such as what a quick run made smaller.
    metrics : tuple of str, default=()
        The columns of ``scores`` that come from ``scoring``.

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
    metrics: tuple[str, ...] = ()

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
            tuple(dict.fromkeys(metric for part in parts for metric in part.metrics)),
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
            self.metrics,
        )

    def summary(self) -> pd.DataFrame:
        """Average the folds of each subject, weighted by their size, and then the subjects.

        Returns
        -------
        pandas.DataFrame
            One row per protocol, classifier and modality (and ``study`` and ``task``, if
            assigned). It has the mean ``accuracy`` with its ``sd`` over subjects, and the mean of
            each metric with its ``<metric>_sd``. A metric that is NaN in any fold is NaN here.
        """
        cells = [name for name in _CELLS if name in self.scores]
        metrics = [m for m in dict.fromkeys(("accuracy", *self.metrics)) if m in self.scores]
        sizes = self.scores["n_test"]
        weighted = self.scores[metrics].mul(sizes, axis=0).assign(n_test=sizes)
        keys = [self.scores[name] for name in (*cells, "subject")]
        totals = weighted.groupby(keys, sort=False, dropna=False).agg(_sum)
        means = totals[metrics].div(totals["n_test"], axis=0)
        subjects = means.groupby(cells, sort=False, dropna=False)
        columns = {"n_subjects": subjects.size()}
        for metric in metrics:
            columns[metric] = subjects[metric].agg(_sum) / columns["n_subjects"]
            columns["sd" if metric == "accuracy" else f"{metric}_sd"] = subjects[metric].std()
        return pd.DataFrame(columns).reset_index()

    def __repr__(self) -> str:
        table = self.summary().to_string(index=False, float_format="{:.3f}".format, na_rep="-")
        return f"Simulated data\n{table}" if self.scores["simulated"].any() else table
