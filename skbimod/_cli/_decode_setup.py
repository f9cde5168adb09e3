"""The decoder and the split that the flags of ``skbimod decode`` ask for."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline

from .. import Align, BandPass, GroupedKFold, HybridClassifier, PairedTrials
from .._fusion import built_in_views
from .._splitting import Design, PermutationFolds, count_table
from .._trials import NAMES, by_subject, listing, recorded_channels, unit_ids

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
    named = {view.modality for name, view in built_in_views().items() if name in _views(arguments)}
    for name in named - set(X.modalities):
        raise ValueError(
            f"--views names a view of the {NAMES[name]}, and there is no {NAMES[name]}."
        )
    return X.pick(named.pop()) if len(named) == 1 else X


def make_decoder(arguments: Namespace) -> Any:
    """Return the automatic decoder, unless views or a band were chosen."""
    align = Align(arguments.align, arguments.causal) if arguments.align else None
    views = _views(arguments)
    options: dict[str, Any] = {"class_weight": "balanced"}
    if band := arguments.decode_band and tuple(arguments.decode_band):
        options["eeg_band"] = band
    if band and not views:
        decoder = HybridClassifier(**options)
        if align is None:
            return decoder
        return Pipeline([("filter", BandPass(eeg=band)), ("align", align), ("decoder", decoder)])
    if views in ([], ["auto"]):
        return HybridClassifier(views="auto", align=align, **options)
    if band and "wideband" not in views:
        raise ValueError("--decode-band sets the view 'wideband'. Add that to --views.")
    return HybridClassifier(views=views, align=align, **options)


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


def hold_out_people_if_needed(arguments: Namespace, X: PairedTrials, y: np.ndarray) -> str | None:
    """Set ``--by subject`` if nobody can be tested alone, and return a note that says why."""
    designs = [Design.of(X.metadata.take(rows), y[rows]) for _, rows in by_subject(X)]
    if len(designs) < 2 or any(own.n_classes > 1 and own.is_repeated for own in designs):
        return None
    reason = "no person has two recordings or blocks of each class"
    if one_class := all(own.n_classes == 1 for own in designs):
        reason = "every person has one class"
    if arguments.by is None:
        arguments.by = "subject"
        hint = "" if one_class or arguments.align else " --align subject may raise the score."
        return f"People were held out, and one decoder serves them all, because {reason}.{hint}"
    if one_class and arguments.by != "subject":
        raise ValueError(f"--by {arguments.by} cannot work, because {reason}. Use --by subject.")
    return None


def make_splitter(arguments: Namespace, groups: list[Group]) -> tuple[Any, str]:
    """Return the outer split, and the name of what it holds out."""
    unit = arguments.by
    designs = [Design.of(group.trials.metadata, group.labels) for group in groups]
    if unit is None:
        if arguments.folds:
            raise ValueError("--folds needs --by, to say what the folds hold out.")
        return PermutationFolds(), " or ".join(dict.fromkeys(d.held_out().name for d in designs))
    if unit == "subject" == designs[0].unit.name:  # patients and controls
        if not (design := designs[0]).is_repeated:
            alone = np.count_nonzero(count_table(design.unit.ids, design.codes), axis=0) == 1
            raise ValueError(
                f"Class {listing(design.classes[alone])} has only one person, so it cannot be "
                f"learned while that person is held out. {design.enough_units()} people of each "
                "class would be enough for a test."
            )
        if not arguments.folds:
            return PermutationFolds(), unit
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
