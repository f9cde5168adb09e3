"""The bookkeeping of one run of a study."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import Crop, Evaluation, LeakageWarning, PairedTrials, check_labels, check_trials, evaluate
from .._splitting import strict_groups
from .._trials import NAMES, Window
from ._task import Task

PROTOCOLS = ("paper", "strict")
QUICK_SUBJECTS = 3
_SHORTEST_WINDOW = 0.2  # seconds


def evaluate_as(protocol: str, *arguments: Any, **options: Any) -> Evaluation:
    """Evaluate, and warn only of the leaks that the protocol did not choose.

    The paper's leaks are expected, and so are shared subjects where a study pools them.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LeakageWarning)
        result = evaluate(*arguments, protocol=protocol, **options)
    if protocol == "strict" and set(result.audit.kinds) - {"subject"}:
        warnings.warn(f"The split leaks. {result.audit}", LeakageWarning, stacklevel=2)
    return result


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
        blocks = strict_groups(self.X, self.y, {"block": 1})
        if not stated and blocks.name == "block":
            self.X = self.X[:]
            self.X.metadata["block"] = blocks.to_numpy()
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
            spans[name] = first, min(stop, signals.tstop)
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
            high = stop if stop < signals.times[-1] + 1.99 * step else signals.tstop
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

    def bands(self, bands: Mapping[str, Window]) -> dict[str, Window]:
        """Cut EEG bands off at the Nyquist frequency, and leave out those above it."""
        top = self.X.eeg.sfreq / 2 if self.X.eeg else np.inf
        kept = {name: (low, min(high, top)) for name, (low, high) in bands.items() if low < top}
        if kept != bands:
            self.notes.append(f"The EEG's rate limits the bands to {kept} Hz.")
        return kept

    def tasks(self) -> Iterator[Task]:
        """Yield each task, because the papers decode their tasks separately."""
        table = self.X.metadata
        if "task" not in table or table["task"].nunique() < 2:
            yield Task(self.X, self.y)
            return
        columns = [name for name in ("task", "stimulus", "word_type") if name in table]
        for rows in table.groupby("task", sort=False, dropna=False).indices.values():
            yield Task(self.X[rows], self.y[rows], table[columns].iloc[rows[0]].to_dict())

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
