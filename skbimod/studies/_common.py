"""The bookkeeping that the studies share, so that each reads like its paper's Methods."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.pipeline import FeatureUnion

from .. import Crop, Evaluation, LeakageWarning, PairedTrials, evaluate
from .._trials import NAMES, Signals, Window, block_ids, check_labels, check_trials, one_class_each

PROTOCOLS = ("paper", "strict")
QUICK_SUBJECTS = 3
_SHORTEST_WINDOW = 0.2  # seconds
Test = Callable[[pd.DataFrame], pd.DataFrame]


def modalities(X: PairedTrials) -> list[str]:
    """List what can be decoded from these trials, the hybrid first."""
    return ["hybrid", *X.modalities] if len(X.modalities) == 2 else list(X.modalities)


def used_by(modality: str) -> list[str]:
    """List the recordings that a modality reads."""
    if modality not in NAMES:
        raise ValueError(f"modality must be 'hybrid', 'eeg' or 'fnirs'; got {modality!r}.")
    return ["eeg", "fnirs"] if modality == "hybrid" else [modality]


def features(modality: str, **steps: Any) -> FeatureUnion:
    """Put the features of the modalities in use side by side."""
    used = [(name, steps[name]) for name in used_by(modality)]
    return FeatureUnion(used, verbose_feature_names_out=False)


def adapt(model: Any, params: Mapping[str, Any]) -> Any:
    """Set those of the parameters that this modality's pipeline has."""
    return model.set_params(**{name: params[name] for name in model.get_params() if name in params})


def end_of(signals: Signals) -> float:
    """Return the time at which the trials end: one sample after their last."""
    return float(signals.times[-1] + 1 / signals.sfreq)


def below_nyquist(bands: Mapping[str, Window], sfreq: float) -> dict[str, Window]:
    """Cut bands off at the Nyquist frequency, and leave out those beyond it."""
    nyquist = sfreq / 2
    return {name: (low, min(high, nyquist)) for name, (low, high) in bands.items() if low < nyquist}


def evaluate_as(protocol: str, *arguments: Any, **options: Any) -> Evaluation:
    """Evaluate; leaks that a protocol chooses are expected, so they go to the audit alone."""
    with warnings.catch_warnings():
        chosen = "" if protocol == "paper" else r"The split leaks\. In \d+ folds?, subjects .*$"
        warnings.filterwarnings("ignore", chosen, LeakageWarning)
        return evaluate(*arguments, protocol=protocol, **options)


def _fewest_groups(X: PairedTrials, y: np.ndarray, columns: list[str]) -> int:
    """Count the groups of the subject and class that has the fewest."""
    groups = X.metadata.groupby(columns, dropna=False, observed=True).ngroup()
    subjects = X.metadata.get("subject", np.zeros(len(X)))
    return int(groups.groupby([subjects, y], observed=True).nunique().min())


def strict_groups(X: PairedTrials, y: np.ndarray) -> list[str]:
    """Name the columns of a strict split: blocks, else three or more runs, else trials."""
    runs = [column for column in ("session", "run") if column in X.metadata]
    if "block" in X.metadata:
        by = [*runs, "block"]
        blocks = [X.metadata[column] for column in ("subject", *by) if column in X.metadata]
        if one_class_each(blocks, y) or _fewest_groups(X, y, by) >= 3:
            return by
    return runs if runs and _fewest_groups(X, y, runs) >= 3 else ["trial"]


def n_folds(X: PairedTrials, y: np.ndarray, by: list[str], *wanted: int) -> list[int]:
    """Return the folds of each nested loop: as wanted, or as many as every class has groups."""
    n_groups = available = _fewest_groups(X, y, by)
    counts = []
    for count in wanted:
        counts.append(min(count, available))
        if counts[-1] < 2:
            raise ValueError(
                f"Some class of some subject lies in only {n_groups} {by[-1]}(s), and this study's "
                f"split by {by[-1]} needs {len(wanted) + 1}. Record more, or use evaluate() with "
                "the study's pipeline and a split of your own."
            )
        available -= math.ceil(available / counts[-1])
    return counts


class StudyRun:
    """One run of a study: its trials, the evaluations so far and the notes for the reader."""

    def __init__(
        self, X: PairedTrials, y: ArrayLike, protocols: Sequence[str], shrunk: str | None
    ) -> None:
        protocols = [protocols] if isinstance(protocols, str) else list(protocols)
        if not protocols or not set(protocols) <= set(PROTOCOLS):
            raise ValueError(f"protocols must be 'paper', 'strict' or both; got {protocols!r}.")
        self.protocols = [protocol for protocol in PROTOCOLS if protocol in protocols]
        self.X = check_trials(X)
        self.y = check_labels(y, len(self.X))
        self._trials = pd.Index(self.X.metadata["trial"])
        if not self._trials.is_unique:
            raise ValueError("X holds windows. Give whole trials; a study cuts its own windows.")
        stated = self.X.metadata.get("block", pd.Series([None])).notna().all()
        if not stated and (blocks := block_ids(self.X.metadata, self.y)) is not None:
            self.X = self.X[:]
            self.X.metadata["block"] = blocks
        self.parts: list[Evaluation] = []
        self.notes: list[str] = []
        if shrunk:
            subjects = self.X.metadata.get("subject", pd.Series(1, index=range(len(self.X))))
            kept = subjects.isin(subjects.unique()[:QUICK_SUBJECTS]).to_numpy()
            self.X, self.y = self.X[kept], self.y[kept]
            self.notes.append(f"Quick run, shrunk to {QUICK_SUBJECTS} subjects at most, {shrunk}.")
        if len(self.X.modalities) == 1:
            self.notes.append(
                f"Only {NAMES[self.X.modalities[0]]} was given, so only it is decoded."
            )

    def crop(self, pairing: Mapping[str, Any]) -> None:
        """Keep the paper's span of each trial, or as much of it as the trials hold."""
        spans: dict[str, Any] = {}
        for name in self.X.modalities:
            signals, (start, stop) = getattr(self.X, name), pairing[f"{name}_window"]
            step = 1 / signals.sfreq
            # From the last sample at or before the start, so that the whole span is covered.
            first = signals.times[max(0, np.searchsorted(signals.times, start + 1e-9) - 1)]
            spans[name] = first, min(stop, end_of(signals))
            if spans[name][0] >= start + step or spans[name][1] <= stop - step:
                self.notes.append(
                    f"The paper's {NAMES[name]} trials span {start:g} to {stop:g} s; these give "
                    f"{spans[name][0]:.3g} to {spans[name][1]:.3g} s."
                )
        self.X = Crop(**spans).fit_transform(self.X)

    def within(self, modality: str, windows: Sequence[Window]) -> list[Window]:
        """Cut windows down to the trials, and leave out those of which too little remains."""
        if (signals := getattr(self.X, modality)) is None:
            return list(windows)
        step, kept = 1 / signals.sfreq, []
        for start, stop in windows:
            low = start if start > signals.tmin - 0.99 * step else signals.tmin
            high = stop if stop < signals.times[-1] + 1.99 * step else end_of(signals)
            if high - low >= max(step, _SHORTEST_WINDOW):
                kept.append((float(low), float(high)))
        if kept != list(windows):
            shown = ", ".join(f"{low:.3g} to {high:.3g} s" for low, high in kept) or "nothing"
            wanted = ", ".join(f"{start:g} to {stop:g} s" for start, stop in windows)
            self.notes.append(f"Of the {NAMES[modality]} from {wanted}, the trials hold {shown}.")
        return kept

    def baseline(self, modality: str, window: Window) -> Window | None:
        """Return as much of a baseline as the trials hold, or None."""
        return next(iter(self.within(modality, [window])), None)

    def tasks(self) -> Iterator[tuple[dict[str, Any], PairedTrials, np.ndarray]]:
        """Yield each task's description and trials, as the papers decode their tasks apart."""
        table = self.X.metadata
        if "task" not in table or table["task"].nunique() < 2:
            yield {}, self.X, self.y
            return
        columns = [name for name in ("task", "stimulus", "word_type") if name in table]
        for rows in table.groupby("task", sort=False, dropna=False).indices.values():
            yield table[columns].iloc[rows[0]].to_dict(), self.X[rows], self.y[rows]

    def reuse_paper(self, paper: Evaluation) -> Evaluation:
        """Report the paper's protocol as the strict one too, where the two are the same."""
        self.notes.append(
            "The paper's split already keeps trials whole, and these have neither blocks nor "
            "three runs to hold out, so the two protocols are one evaluation."
        )
        return paper.assign(protocol="strict")

    def result(self) -> Evaluation:
        """Join the evaluations, with rows that count the trials as they were given."""
        joined = Evaluation.concatenate(self.parts)
        rows = self._trials.get_indexer(joined.predictions["trial"])
        notes = list(dict.fromkeys(self.notes))
        return replace(joined, predictions=joined.predictions.assign(row=rows), notes=notes)


def add_tests(
    result: Evaluation, table: pd.DataFrame, by: Sequence[str], tests: Mapping[str, Test]
) -> None:
    """Run each test on each group of ``table``; note those that the data cannot support."""
    by = [column for column in by if column in table]
    for name, test in tests.items():
        parts = []
        for labels, rows in table.groupby(by, sort=False):
            try:
                outcome = test(rows).reset_index(drop=True)
            except ValueError as error:
                if (note := f"Not computed: {name}. {error}") not in result.notes:
                    result.notes.append(note)
                continue
            parts.append(pd.DataFrame([labels] * len(outcome), columns=by).join(outcome))
        if parts:
            result.tables[name] = pd.concat(parts, ignore_index=True)


def heading(text: str, X: PairedTrials) -> str:
    """Title a figure, saying if its data are simulated."""
    return f"{text} (simulated)" if X.simulated else text


def last_protocol(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows of the strict protocol, or of the paper's if that alone was run."""
    return table[table["protocol"] == table["protocol"].iloc[-1]]
