"""The decoder and the split that the flags of ``skbimod decode`` ask for."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline

from .. import Align, BandPass, GroupedKFold, HybridClassifier, PairedTrials
from .._fusion import RHYTHMS, VIEWS
from .._splitting import safe_splits
from .._trials import NAMES, by_subject, recorded_channels, unit_ids

_MOST_FOLDS = {"subject": 10, "session": 10, "run": 10, "block": 4, "trial": 4}


class Group(NamedTuple):
    """The trials that share one decoder: those of one subject, or of all if they are pooled."""

    name: Any
    trials: PairedTrials
    labels: np.ndarray


def groups_of(X: PairedTrials, y: np.ndarray, *, pooled: bool) -> list[Group]:
    """Divide the trials among the decoders."""
    if pooled:
        return [Group("pooled", X, y)]
    return [Group(name, recorded_channels(X[rows]), y[rows]) for name, rows in by_subject(X)]


def _views(arguments: Namespace) -> list[str]:
    """List the chosen views, whether spaces or commas separate them."""
    return [name for word in arguments.views or () for name in word.split(",")]


def modalities_used(arguments: Namespace, X: PairedTrials) -> PairedTrials:
    """Keep the modalities that the chosen views read."""
    named = [name for name, views in VIEWS.items() if views.keys() & set(_views(arguments))]
    for name in set(named) - set(X.modalities):
        raise ValueError(
            f"--views names a view of the {NAMES[name]}, and there is no {NAMES[name]}."
        )
    return X.pick(named[0]) if len(named) == 1 else X


def make_decoder(arguments: Namespace) -> Any:
    """Return the automatic decoder, unless views or a band were chosen."""
    align = Align(arguments.align, arguments.causal) if arguments.align else None
    low, high = arguments.decode_band or RHYTHMS["wideband"]
    band, views = (low, high), _views(arguments)
    if arguments.decode_band and not views:
        decoder = HybridClassifier(eeg_band=band, class_weight="balanced")
        if align is None:
            return decoder
        return Pipeline([("filter", BandPass(eeg=band)), ("align", align), ("decoder", decoder)])
    if views in ([], ["auto"]):
        return HybridClassifier(views="auto", class_weight="balanced", align=align, eeg_band=band)
    if arguments.decode_band and "wideband" not in views:
        raise ValueError("--decode-band sets the view 'wideband'. Add that to --views.")
    return HybridClassifier(views=views, class_weight="balanced", align=align, eeg_band=band)


def alignment_note(arguments: Namespace) -> str:
    """Say what the scores of an aligned decoder rest on."""
    if arguments.causal:
        return (
            f"Each trial was aligned using itself and the earlier trials of its {arguments.align}, "
            "including unlabelled test trials. This flatters a design whose labels alternate."
        )
    return (
        f"Each {arguments.align} was aligned using all its trials, including the unlabelled test "
        "trials. The scores therefore describe offline decoding. Test trials did not affect the "
        "alignment of the training trials."
    )


def make_splitter(arguments: Namespace, groups: list[Group]) -> tuple[Any, str]:
    """Return the outer split, and the name of what it holds out."""
    unit = arguments.by
    if unit is None:
        if arguments.folds:
            raise ValueError("--folds needs --by, to say what the folds hold out.")
        units = dict.fromkeys(safe_splits(group.trials, group.labels)[0] for group in groups)
        return None, " or ".join(units)
    tables = [group.trials.metadata for group in groups]
    if unit not in tables[0]:
        raise ValueError(f"These trials have no {unit}s to hold out. Leave out --by.")
    fewest = min(unit_ids(table, unit).max() + 1 for table in tables)
    if unit == "subject" and fewest < 2:
        raise ValueError("--by subject needs several people. Pass them with --bids or --trials.")
    if fewest < 2:
        raise ValueError(f"--by {unit} needs two or more {unit}s per person. Leave out --by.")
    nesting = list(_MOST_FOLDS)
    columns = [name for name in nesting[: nesting.index(unit) + 1] if name in tables[0]]
    return GroupedKFold(arguments.folds or max(2, min(fewest, _MOST_FOLDS[unit])), columns), unit
