"""Apply a saved decoder to new recordings: what ``skbimod predict`` and live decoding share."""

import copy
import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from .._cleaning import as_preprocessing
from .._io.readers import pair_of
from .._transformers import Resample
from .._trials import MODALITIES, LogEntry, PairedTrials, listing, match_names, recording_ids
from ._adapt import adapt
from ._findings import Adapted, Finding, UnlikeTrainingWarning
from ._recipe import Recipe, band_in_use, steps_of

Inputs = Mapping[str, Recipe]
_LOG_KINDS = {"adapted": "step", "bridged": "bridged channel"}


class Decisions(NamedTuple):
    """What a decoder made of some trials."""

    table: pd.DataFrame  # the rows of predictions.csv
    log: list[LogEntry]
    warnings: dict[tuple[str, str], str]  # under the modality and the reason


def model_name(subject: Any = None) -> str:
    """Name the file of one person's decoder, or of the only decoder of a results folder."""
    suffix = "" if subject is None else "-" + re.sub(r"[^A-Za-z0-9]", "_", str(subject))
    return f"model{suffix}.npz"


def find_model(path: str | PathLike, subject: Any = None) -> Path:
    """Return a model file itself, or the file of a person's decoder in a results folder."""
    path = Path(path)
    files = {file.name: file for file in sorted(path.glob("model-*.npz"))}
    if not files and subject is not None and path.exists():
        raise ValueError(f"{path} holds a single decoder, so leave out `subject`.")
    if not files:
        return path / model_name() if path.is_dir() else path
    people = listing((name[len("model-") : -len(".npz")] for name in files), 40)
    if subject is None:
        if (path / model_name()).is_file():
            return path / model_name()
        raise ValueError(
            f"{path} holds one decoder per person. Choose one with `subject`: {people}."
        )
    for name in (model_name(subject), model_name(str(subject).removeprefix("sub-"))):
        if name in files:
            return files[name]
    raise ValueError(f"{path} holds no decoder of {subject}. Set `subject` to one of {people}.")


def _decoder(model: Any) -> Any:
    return _decoder(model[-1]) if isinstance(model, Pipeline) else model


def _recipes(model: Any) -> dict[str, Recipe]:
    return getattr(model, "recipe_", None) or {}


def inputs_of(model: Any) -> dict[str, Recipe]:
    """Tell which channels and rates a fitted estimator reads, from the first step that knows."""
    inputs: dict[str, Recipe] = {}
    for step in steps_of(model):
        names, rates = getattr(step, "ch_names_", None), getattr(step, "sfreq_", None)
        if _recipes(step):
            inputs = _recipes(step) | inputs
        elif names is not None and rates is not None:
            if not isinstance(rates, dict):
                modality = getattr(step, "modality", None)
                names, rates = {modality: names}, {modality: rates}
            for modality in rates.keys() & set(MODALITIES) - inputs.keys():
                rate = rates[modality]
                kept = step.setting(modality) if isinstance(step, Resample) else rate
                highest = band_in_use([model], modality, min(rate, kept))[1]
                inputs[modality] = Recipe(tuple(names[modality]), rate, None, highest)
    used = getattr(_decoder(model), "weights_", MODALITIES)
    return {
        modality: inputs[modality] for modality in MODALITIES if modality in inputs.keys() & used
    }


def _modality_of(channel: str) -> str:
    return "fnirs" if pair_of(channel) else "eeg"


def options_for(
    model: Any, saved: Mapping[str, Any], modalities: Collection[str]
) -> dict[str, Any]:
    """Return the options of ``pair_recordings`` for new recordings of these modalities."""
    options = dict(saved)

    def is_present(name: str) -> bool:
        return _modality_of(name) in modalities

    if options.get("channels"):
        options["channels"] = list(filter(is_present, options["channels"])) or None
    if types := options.get("channel_types"):
        options["channel_types"] = {name: types[name] for name in filter(is_present, types)}
    cleaning = as_preprocessing(options.get("preprocessing"))
    for modality, recipe in _recipes(_decoder(model)).items():
        # If the training took the average over more channels than it kept, so must new recordings.
        wider = modality == "eeg" and cleaning.eeg_reference == "average" and not recipe.averaged
        if not (wider or getattr(cleaning, f"{modality}_channels")):
            # These settings do not say whether the training had short pairs, so none is missed.
            optional = {*cleaning.optional, "fnirs_short_regression"}
            changes = {f"{modality}_channels": recipe.names, "optional": sorted(optional)}
            options["preprocessing"] = asdict(cleaning) | changes
            cleaning = as_preprocessing(options["preprocessing"])
        # Unlike the reader, the cleaning allows an absent channel, so it should do the picking.
        # But only the reader's list says which short pairs the training regressed out.
        shorts = modality == "fnirs" and cleaning.fnirs_short_regression
        if options.get("channels") and getattr(cleaning, f"{modality}_channels") and not shorts:
            others = [n for n in options["channels"] if _modality_of(n) != modality]
            options["channels"] = others or None
    return options


def _log(findings: list[Finding], metadata: pd.DataFrame) -> list[LogEntry]:
    """Write one row per finding and run, which names the trials unless it concerns all."""
    runs, log = recording_ids(metadata) if findings else np.array([]), []
    for finding in findings:
        for run in np.unique(runs[finding.rows]):
            own = metadata[finding.rows & (runs == run)]
            some = not finding.rows[runs == run].all()
            detail = finding.text + f" (trial {listing(own['trial'], len(own))})" * some
            place = {k: own[k].iloc[0] for k in ("subject", "session", "run") if k in own}
            kind, item = _LOG_KINDS.get(finding.outcome, "warning"), finding.item or finding.reason
            log.append(
                LogEntry(kind, finding.modality, item, detail, **place, reason=finding.reason)
            )
    return log


def _table(model: Any, trials: PairedTrials, adapted: Adapted) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore", category=UnlikeTrainingWarning):
        if hasattr(model, "predict_proba"):
            probabilities = model.predict_proba(trials)
            columns["y_pred"] = np.asarray(model.classes_)[probabilities.argmax(axis=1)]
            columns |= {f"p_{c}": p for c, p in zip(model.classes_, probabilities.T, strict=True)}
        else:
            columns["y_pred"] = model.predict(trials)
    sources, doubts = np.full((2, len(trials)), "", dtype=object)
    for modalities, _, rows in adapted.sources():
        sources[rows] = "hybrid" if len(modalities) > 1 else "".join(modalities)
    for finding in adapted.findings:
        if finding.outcome in ("doubted", "unusable"):
            doubts[finding.rows] += f" {finding.modality}:{finding.reason}"
    if (sources == "").any():
        columns["y_pred"] = np.where(sources == "", None, columns["y_pred"])
    columns |= {"decoded_from": sources, "doubt": [doubt.strip() for doubt in doubts]}
    return pd.DataFrame(dict(trials.metadata.items()) | columns)


def _to_first_step(model: Any, trials: PairedTrials, inputs: Inputs | None) -> Adapted:
    """Give trials the rates and channels that a model without a recipe of its own was fitted on."""
    decoder, layouts = _decoder(model), {}
    for modality, known in (inputs_of(model) if inputs is None else inputs).items():
        if modality in trials.signals:
            # Other estimators than ours may read more channels than their first step does.
            names = (
                known.names if hasattr(decoder, "weights_") else trials.signals[modality].ch_names
            )
            layouts[modality] = Recipe(tuple(names), known.sfreq, known.span, known.highest)
    return adapt(layouts, trials, bridged_later=bool(_recipes(decoder)))


def _through_front(model: Any, trials: PairedTrials, given: PairedTrials) -> PairedTrials:
    """Run the steps before the decoder, and take out the zeros that stood for missing channels."""
    padded = set()
    for name, signals in trials.signals.items():
        names = signals.ch_names
        padded |= set(names) - set(match_names(names, given.signals[name].ch_names))
    while isinstance(model, Pipeline):
        trials, model = model[:-1].transform(trials) if len(model) > 1 else trials, model[-1]
    kept = {m: [n for n in s.ch_names if n not in padded] for m, s in trials.signals.items()}
    return trials.replace({m: trials.signals[m].pick(names) for m, names in kept.items()})


def classify(model: Any, trials: PairedTrials, inputs: Inputs | None = None) -> Decisions:
    """Decide each trial with any fitted classifier, and report how the trials had to be adapted.

    A decoder with a recipe adapts the trials itself. The steps before it in a pipeline, and all
    other estimators, are given the channels and the rates that they were fitted on. A caller with
    many calls can pass ``inputs_of(model)``, to save finding those again.
    """
    decoder = _decoder(model)
    used = [name for name in getattr(decoder, "weights_", ()) if name in trials.modalities]
    trials = trials.pick(used[0]) if len(used) == 1 else trials
    if not (recipes := _recipes(decoder)):
        adapted = _to_first_step(model, trials, inputs)
        trials = adapted.trials
    elif decoder is model:
        adapted = adapt(recipes, trials)
    else:
        first = _to_first_step(model, trials, inputs)
        model, trials = decoder, _through_front(model, first.trials, trials)
        adapted = adapt(recipes, trials)
        adapted.findings[:0] = first.findings
    if recipes and all(finding.outcome in _LOG_KINDS for finding in adapted.findings):
        # Nothing is in doubt, so the decoder need not adapt the trials a second time.
        model, trials = copy.copy(decoder), adapted.trials
        model.recipe_ = None
    log = _log(adapted.findings, trials.metadata)
    return Decisions(_table(model, trials, adapted), log, adapted.messages())
