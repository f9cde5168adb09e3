"""The tables, tests and figures of Cooney et al. (2022).

The paper counts each task of each person as an independent observation, and the ``paper`` protocol
follows it. Under ``strict`` the person is the unit of every test.
"""

from collections.abc import Sequence
from functools import partial

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from ... import Evaluation, PairedTrials, stats, viz
from ..._trials import listing
from .._tables import Analysis, add_tables, draw_each, note_missing, strictest
from ._method import BANDS, FNIRS_BANDS, WINDOWS

_SETTINGS = {
    "filter__eeg": "EEG band",
    "filter__fnirs": "fNIRS band",
    "crop__eeg": "window",
    "net__deep": "depth",
    "net__activation": "activation",
}
_NAMES = {
    "filter__eeg": {repr(band): name for name, band in BANDS.items()},
    "filter__fnirs": {repr(band): "{:g}-{:g} Hz".format(*band) for band in FNIRS_BANDS},
    "crop__eeg": {repr(window): "{:g}-{:g} s".format(*window) for window in WINDOWS},
}
_DESCRIBED = ("speech", "task", "condition", "stimulus", "word_type")


def add_statistics(result: Evaluation) -> None:
    """Add the paper's tables and tests to the result."""
    means = _means(result.scores)
    fullest = means[means["modality"] == means["modality"].iloc[0]]
    _test_modalities(result, means)
    _test_speech(result, fullest)
    if design := _varying(fullest, "stimulus", "word_type"):
        _test(result, fullest, "the design", design)
        _compare(result, fullest, design[0], design[0])
    _test_settings(result, fullest["modality"].iloc[0], design)


def _varying(table: pd.DataFrame, *columns: str) -> list[str]:
    return [name for name in columns if name in table and table[name].nunique() > 1]


def _means(table: pd.DataFrame, *by: str, value: str = "accuracy") -> pd.DataFrame:
    """Average over folds, to one row per subject, task and modality."""
    cells = ["protocol", "subject", "modality", *(c for c in _DESCRIBED if c in table), *by]
    return table.groupby(cells, sort=False, dropna=False)[value].mean().reset_index(name="accuracy")


def _add(
    result: Evaluation, means: pd.DataFrame, protocol: str, name: str, test: Analysis, *by: str
) -> None:
    """Run a test on one protocol, separately for overt and imagined speech."""
    rows = means[means["protocol"] == protocol]
    add_tables(result, rows, ["protocol", *_varying(rows, "speech"), *by], {name: test})


def _on_complete_subjects(result: Evaluation, test: Analysis, factors: Sequence[str]) -> Analysis:
    """Limit a test of repeated measures to the people who have every combination of its factors."""

    def limited(means: pd.DataFrame) -> pd.DataFrame:
        cells = means.groupby(list(factors), dropna=False).ngroup()
        complete = cells.groupby(means["subject"]).transform("nunique") == cells.nunique()
        if complete.all() or means["subject"][complete].nunique() < 2:
            return test(means)
        note = (
            f"Subject {listing(means['subject'][~complete].unique(), 12)} lacks a task, and is "
            "left out of the strict tests that need it."
        )
        if note not in result.notes:
            result.notes.append(note)
        return test(means[complete])

    return limited


def _test(
    result: Evaluation, means: pd.DataFrame, name: str, factors: Sequence[str], *by: str
) -> None:
    name = f"ANOVA of {name}"
    _add(result, means, "paper", name, partial(stats.anova, factors=factors), *by)
    repeated = _on_complete_subjects(result, partial(stats.repeated_anova, within=factors), factors)
    _add(result, means, "strict", name, repeated, *by)


def _compare(result: Evaluation, means: pd.DataFrame, name: str, factor: str) -> None:
    _add(result, means, "paper", f"Tukey on {name}", partial(stats.tukey, factor=factor))
    paired = partial(stats.paired_t, by=factor, correction="holm")
    complete = _on_complete_subjects(result, paired, [factor])
    _add(result, means, "strict", f"paired t-tests on {name} (Holm)", complete)


def _test_modalities(result: Evaluation, means: pd.DataFrame) -> None:
    """Compare all three networks, and then the bimodal one with each unimodal one (III.A)."""
    factors = ["modality", *_varying(means, "condition", "task")[:1]]
    _test(result, means, "modality and task", factors)
    _compare(result, means, "modality", "modality")
    if "hybrid" in set(means["modality"]):
        pairs = pd.concat(
            means[means["modality"].isin(["hybrid", other])].assign(against=other)
            for other in ("eeg", "fnirs")
        )
        _test(result, pairs, "hybrid against each modality", factors, "against")


def _test_speech(result: Evaluation, means: pd.DataFrame) -> None:
    """Compare overt with imagined speech (III.B)."""
    name = "ANOVA of overt against imagined speech"
    if not _varying(means, "speech"):
        note_missing(result, name, "It needs a metadata column 'speech' that has both.")
        return
    crossed = "condition" in means and means.groupby("condition")["speech"].nunique().min() > 1
    tests: dict[str, Analysis] = {
        "paper": partial(stats.anova, factors=["speech", "condition"] if crossed else "speech"),
        "strict": _speech_by_person,
    }
    for protocol, test in tests.items():
        add_tables(result, means[means["protocol"] == protocol], ["protocol"], {name: test})


def _speech_by_person(means: pd.DataFrame) -> pd.DataFrame:
    """Test within the people who did both kinds of speech or, failing that, between the others."""
    people = means.groupby(["subject", "speech"], sort=False)["accuracy"].mean().reset_index()
    did_both = people.groupby("subject")["speech"].transform("size") == people["speech"].nunique()
    if people["subject"][did_both].nunique() > 1 or did_both.all():
        return stats.repeated_anova(people[did_both], "speech")
    return stats.anova(people.drop_duplicates("subject", keep=False), "speech")


def _test_settings(result: Evaluation, modality: str, design: Sequence[str]) -> None:
    """Test the effect of each searched setting on the inner accuracy (III.D)."""
    tried = result.tables["search"]
    tried = tried[(tried["modality"] == modality) & (tried.get("halving_round", 0) == 0)]
    chosen = result.params[result.params["modality"] == modality]
    accuracies, shares = [], []
    for column in [
        column for column in _SETTINGS if column in tried and tried[column].notna().all()
    ]:
        name, factor = _SETTINGS[column], _SETTINGS[column].split()[-1]
        means = _means(tried.assign(value=_named(tried[column])), "value", value="inner_score")
        accuracies.append(means.assign(setting=name))
        shares.append(_shares(chosen.assign(setting=name, value=_named(chosen[column]))))
        means = means.rename(columns={"value": factor})
        if column == "filter__eeg":
            result.tables["inner accuracy by band"] = means
        _test(result, means, name, [factor, *design] if column == "filter__eeg" else [factor])
        if column in ("filter__eeg", "crop__eeg"):
            _compare(result, means, name, factor)
    result.tables["inner accuracy by setting"] = pd.concat(accuracies, ignore_index=True)
    result.tables["share of chosen settings"] = pd.concat(shares, ignore_index=True)


def _named(values: pd.Series) -> pd.Series:
    """Write the values of a setting as the paper does."""
    if values.name == "net__deep":
        return values.astype(bool).map({False: "shallow", True: "deep"})
    return values.replace(_NAMES.get(values.name, {}))


def _shares(chosen: pd.DataFrame) -> pd.DataFrame:
    """Return the share of outer folds that chose each value."""
    by = ["protocol", *_varying(chosen, "speech"), "setting"]
    return chosen.groupby(by)["value"].value_counts(normalize=True).reset_index(name="share")


def figures(result: Evaluation, X: PairedTrials) -> dict[str, Figure]:
    """Draw the accuracy by task, and the inner accuracy and share of each searched setting.

    Overt and imagined speech have their own figures. All show the strictest protocol that was run.

    Parameters
    ----------
    result : Evaluation
        The result of :func:`run`.
    X : PairedTrials
        The trials that it was given.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The figures by title.

    Examples
    --------
    >>> from skbimod.datasets import simulate_trials
    >>> from skbimod.studies import cooney2022
    >>> X, y = simulate_trials("cooney2022", n_trials=32, n_eeg_channels=8, random_state=0)
    >>> result = cooney2022.run(X.pick("eeg"), y, protocols=["paper"], quick=True, progress=False)
    >>> list(cooney2022.figures(result, X))
    ['Inner accuracy by EEG band', 'Inner accuracy by window', 'Chosen settings']
    """
    drawn: dict[str, Figure] = {}
    inner = strictest(result.tables["inner accuracy by setting"])
    if "task" in result.scores:
        by_task = partial(viz.plot_scores, by="task")
        drawn |= draw_each("Accuracy by task", strictest(result.scores), X, by_task, "speech")
    for setting in ("EEG band", "window", "depth"):
        rows, by_value = inner[inner["setting"] == setting], partial(viz.plot_scores, by="value")
        drawn |= draw_each(f"Inner accuracy by {setting}", rows, X, by_value, "speech")
    shares = strictest(result.tables["share of chosen settings"])
    return drawn | draw_each("Chosen settings", shares, X, _plot_shares, "speech")


def _plot_shares(shares: pd.DataFrame) -> Figure:
    figure, axes = plt.subplots(figsize=(6, 1.2 + 0.28 * len(shares)), layout="constrained")
    for setting, rows in shares.groupby("setting", sort=False):
        axes.barh([f"{setting}: {value}" for value in rows["value"]], 100 * rows["share"])
    axes.invert_yaxis()
    axes.set(xlim=(0, 100), xlabel="% of the outer folds that chose it")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
