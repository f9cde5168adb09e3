"""The Methods paragraph that a report ends with."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._evaluation import package_versions
from .._trials import NAMES, PairedTrials, recording_ids, unit_ids

_MOST_CLASSES = 12


def _joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _trials(X: PairedTrials, y: np.ndarray) -> str:
    classes, counts = np.unique(y, return_counts=True)
    sizes = [f"{count} {label}" for label, count in zip(classes, counts, strict=True)]
    shown = _joined(sizes) if len(sizes) <= _MOST_CLASSES else f"{len(sizes)} classes"
    runs = _counted(recording_ids(X.metadata).max() + 1, "run")
    people = _counted(unit_ids(X.metadata, "subject").max() + 1, "participant")
    return (
        f"We analysed {len(X)} {'simulated ' * X.simulated}trials ({shown}) in {runs} of {people}."
    )


def _signals(X: PairedTrials) -> Iterator[str]:
    log = X.log
    for modality, signals in X.signals.items():
        name, own = NAMES[modality], log[log["modality"] == modality]
        cleaning = own[(own["kind"] == "step") & (own["item"] != "markers")]
        steps = cleaning.groupby("item", sort=False)["detail"].unique()
        # A detail that differs between runs, such as a count, is left to the log.
        told = [
            f"{item} ({texts[0]})" if len(texts) == 1 else item for item, texts in steps.items()
        ]
        if told:
            yield f"Each {name} run was preprocessed with these steps: {'; '.join(told)}."
        if n_bad := own.loc[own["kind"] == "bad channel", "item"].nunique():
            yield f"We left out {_counted(n_bad, f'bad {name} channel')}."
        yield (
            f"The {name} trials had {_counted(signals.shape[1], 'channel')} at "
            f"{signals.sfreq:.5g} Hz and ran from {signals.tmin:.3g} to {signals.tstop:.3g} s "
            "relative to the onset."
        )


def _losses(log: pd.DataFrame) -> Iterator[str]:
    if (log["kind"] == "clock").any():
        yield "The clocks of the two devices were aligned in each run."
    if count := (log["kind"] == "recovered trial").sum():
        yield f"For {_counted(count, 'trial')}, a lost marker was restored from that alignment."
    if count := (log["kind"] == "dropped trial").sum():
        yield f"We excluded {_counted(count, 'other trial')} before the analysis."


def methods_paragraph(X: PairedTrials, y: np.ndarray, analysis: Sequence[str]) -> str:
    """Describe the data and their preprocessing, then the analysis, then the software."""
    software = _joined([f"{name} {version}" for name, version in package_versions().items()])
    sentences = [_trials(X, y), *_signals(X), *_losses(X.log), *analysis]
    return " ".join([*filter(None, sentences), f"The software was {software}."])
