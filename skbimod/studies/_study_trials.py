"""The user's trials, prepared for a study, with a note of every departure from the paper."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import Crop, PairedTrials, Signals, check_labels, check_trials, strict_groups
from .._evaluation import Caution
from .._trials import NAMES, Window, listing, missing_channels
from ._study import Study
from ._task import Task

_SHORTEST_WINDOW = 0.2  # seconds


def _spans(windows: Sequence[Window]) -> str:
    return ", ".join(f"{start:.3g} to {stop:.3g} s" for start, stop in windows) or "nothing"


class StudyTrials:
    """The trials of a study, cropped to the windows of its paper."""

    def __init__(self, study: Study, X: PairedTrials, y: ArrayLike, quick: bool) -> None:
        X = check_trials(X)
        self.y = check_labels(y, len(X))
        self.given = pd.Index(X.metadata["trial"])
        if not self.given.is_unique:
            raise ValueError("X holds windows. Pass whole trials; a study cuts its own windows.")
        self.X = X.replace(X.signals, self._complete_metadata(X))
        self.quick = study.quick if quick else None
        self.notes: list[str] = []
        self._drop_unpaired()
        if self.quick:
            self.keep_first("subject", self.quick.n_decoded)
            shrunk = f"{self.quick.n_decoded} subjects at most, {self.quick.description}"
            self.notes.append(Caution(f"Quick run, shrunk to {shrunk}."))
        given = self.X.modalities
        if len(given) == 1:
            self.notes.append(f"Only {NAMES[given[0]]} was given, so only it is decoded.")
        spans = {name: self._span(name, study.pairing()[f"{name}_window"]) for name in given}
        self.X = Crop(**spans).fit_transform(self.X)  # type: ignore[arg-type]

    def keep_first(self, column: str, count: int) -> None:
        """Keep the trials that have one of the first values of a metadata column, if it exists."""
        if (values := self.X.metadata.get(column)) is not None:
            kept = values.isin(values.unique()[:count]).to_numpy()
            self.X, self.y = self.X[kept], self.y[kept]

    def left_out(self) -> pd.DataFrame:
        """List the trials that are not decoded, by their row among those given."""
        rows = np.flatnonzero(~self.given.isin(self.X.metadata["trial"]))
        return pd.DataFrame({"row": rows, "trial": self.given[rows]})

    def _drop_unpaired(self) -> None:
        """Leave out the trials that lack a whole modality, so that all decoders get the same."""
        lacks = {name: missing_channels(s).all(axis=1) for name, s in self.X.signals.items()}
        lacks = {name: rows for name, rows in lacks.items() if not rows.all()}
        kept = ~np.any(list(lacks.values()), axis=0)
        if not lacks or not kept.any():
            raise ValueError(
                "Every trial lacks all its EEG or all its fNIRS channels. Pass the trials of one "
                "modality."
            )
        for name, rows in lacks.items():
            if rows.any():
                subjects = listing(self.X.metadata["subject"][rows].unique(), 12)
                note = f"{rows.sum()} trials of subject {subjects} have no {NAMES[name]}"
                self.notes.append(Caution(f"{note}, and were left out."))
        self.X = self.X.replace({name: self.X.signals[name] for name in lacks})
        if not kept.all():
            self.X, self.y = self.X[kept], self.y[kept]

    def _complete_metadata(self, X: PairedTrials) -> pd.DataFrame:
        """Add the subject if none is named, and blocks that only the order of labels shows."""
        metadata = X.metadata.assign(subject=X.metadata.get("subject", 1))
        blocks = strict_groups(X, self.y, {"block": 1})
        stated = "block" in metadata and metadata["block"].notna().all()
        if blocks.name == "block" and not stated:
            metadata["block"] = blocks.to_numpy()
        return metadata

    def _span(self, modality: str, wanted: Window) -> Window:
        """Return the paper's span of a trial, or as much of it as the trials hold."""
        signals, (start, stop) = self.X.signals[modality], wanted
        step = 1 / signals.sfreq
        # From the last sample at or before the start, so that the whole span is covered.
        first = signals.times[max(0, int(np.searchsorted(signals.times, start + 1e-9)) - 1)]
        span = first, min(stop, signals.tstop)
        if span[0] >= start + step or span[1] <= stop - step:
            self.notes.append(
                f"The paper's {NAMES[modality]} trials span {_spans([wanted])}; these give "
                f"{_spans([span])}."
            )
        return span

    def within(self, modality: str, windows: Sequence[Window]) -> list[Window]:
        """Shorten windows to fit the trials, and leave out those of which too little remains."""
        if (signals := self.X.signals.get(modality)) is None:
            return list(windows)
        step, kept = 1 / signals.sfreq, []
        for start, stop in windows:
            low = start if start > signals.tmin - 0.99 * step else signals.tmin
            high = stop if stop < signals.tstop + 0.99 * step else signals.tstop
            if high - low >= max(step, _SHORTEST_WINDOW):
                kept.append((float(low), float(high)))
        if kept != list(windows):
            self.notes.append(
                f"The paper reads the {NAMES[modality]} from {_spans(windows)}. Of that, these "
                f"trials hold {_spans(kept)}."
            )
        return kept

    def baseline(self, modality: str, window: Window) -> Window | None:
        """Return as much of a baseline as the trials hold, or None."""
        return next(iter(self.within(modality, [window])), None)

    def bands(self, bands: Mapping[str, Window]) -> dict[str, Window]:
        """Cut EEG bands off at the Nyquist frequency, and leave out those above it."""
        top = self.X.eeg.sfreq / 2 if self.X.eeg else np.inf
        kept = {name: (low, min(high, top)) for name, (low, high) in bands.items() if low < top}
        if kept != bands:
            self.notes.append(f"The EEG's sampling rate limits the bands to {kept} Hz.")
        return kept

    def drop_partial_channels(self) -> None:
        """Decode each subject without the channels that some of their trials lack."""
        self.X = self.X.replace({n: self._blank_partial(s) for n, s in self.X.signals.items()})

    def _blank_partial(self, signals: Signals) -> Signals:
        missing = pd.DataFrame(missing_channels(signals), columns=signals.ch_names)
        by_subject = missing.groupby(self.X.metadata["subject"].to_numpy(), sort=False)
        for subject, lacks in by_subject.any().iterrows():
            if lacks.any():
                self.notes.append(
                    f"Subject {subject} is decoded without {NAMES[signals.modality]} channel "
                    f"{listing(lacks.index[lacks])}, which is missing from their trials."
                )
        blank = by_subject.transform("any").to_numpy()
        if (blank == missing.to_numpy()).all():
            return signals  # evaluate leaves out a channel that all of a subject's trials lack
        return signals.replace(np.where(blank[:, :, None], np.nan, signals.data))

    def tasks(self) -> list[Task]:
        """Divide the trials by the metadata columns ``speech`` and ``task``, where they vary."""
        table = self.X.metadata
        by = [name for name in ("speech", "task") if name in table and table[name].nunique() > 1]
        if not by:
            return [Task.of(self.X, self.y)]
        described = [name for name in ("speech", "stimulus", "word_type") if name in table]
        tasks = []
        for rows in table.groupby(by, sort=False, dropna=False, observed=True).indices.values():
            first = table.iloc[rows[0]]
            labels = {"task": first[by[0]], **first[described]}
            if len(by) == 2:
                labels |= {"task": f"{first['speech']} {first['task']}", "condition": first["task"]}
            tasks.append(Task.of(self.X[rows], self.y[rows], **labels))
        names = listing([task.labels["task"] for task in tasks], 12)
        self.notes.append(f"Each task was decoded separately: {names}.")
        return tasks
