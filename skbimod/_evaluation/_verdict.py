"""The answers to two questions: whether it is above chance, and whether fNIRS adds to EEG."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from .._trials import NAMES, PairedTrials, unit_ids
from ..stats import information_transfer_rate
from ._design import Design, crossed, permutation_p
from ._result import Evaluation
from ._uncertainty import ALPHA, Estimate, effective_trials, estimate_accuracy, estimate_gain

_FEWEST_UNITS = 6  # with fewer, flipping signs cannot reach the 5% level on both sides


@dataclass(frozen=True)
class Verdict:
    """The answers in words, how they were reached, and the numbers behind them."""

    above_chance: str
    fnirs_adds: str
    method: str
    chance: float
    threshold: float | None  # the balanced accuracy that one subject must exceed
    table: pd.DataFrame


def p_text(p: float) -> str:
    """Write a p value for a sentence."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def main_predictions(result: Evaluation) -> pd.DataFrame:
    """Return the predictions of the first classifier under the strictest protocol."""
    classifier, protocols = result.scores["classifier"].iloc[0], result.scores["protocol"].tolist()
    protocol = "strict" if "strict" in protocols else protocols[0]
    table = result.predictions
    return table[(table["classifier"] == classifier) & (table["protocol"] == protocol)]


def _decide_trials(predictions: pd.DataFrame, trial_ids: np.ndarray) -> pd.DataFrame:
    """Vote one decision per trial and modality, as windows and repeats are not independent."""
    rows = predictions.assign(trial=trial_ids[predictions["row"]])
    votes = rows.groupby(["modality", "trial", "y_pred"], sort=False).size()
    winners = votes.sort_values(ascending=False, kind="stable").reset_index()
    winners = winners.drop_duplicates(["modality", "trial"])
    return winners.pivot(index="trial", columns="modality", values="y_pred").dropna()


def _with_tasks(metadata: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """Add the tasks that had separate decoders, if only the predictions name them."""
    if "task" in metadata or "task" not in predictions:
        return metadata
    return metadata.assign(task=predictions.groupby("row")["task"].first())


def _observations(design: Design, tested: np.ndarray) -> tuple[str, np.ndarray | None]:
    """Choose what counts as one independent observation, and number those unless it is trials."""
    subjects = crossed(unit_ids(design.table, "subject")[tested])
    if subjects.max() + 1 >= _FEWEST_UNITS:
        return "subject", subjects
    return design.unit, None if design.unit == "trial" else crossed(design.units[tested])


def _above_chance(name: str, accuracy: Estimate, n_trials: int, chance: float) -> str:
    return (
        f"{'Yes' if accuracy.p <= ALPHA else 'Not shown'}. {NAMES[name]} decoding has a balanced "
        f"accuracy of {accuracy.value:.1%} (95% CI {accuracy.low:.0%} to {accuracy.high:.0%}) on "
        f"{n_trials} held-out trials, where chance is {chance:.1%} ({p_text(accuracy.p)})."
    )


def _fnirs_adds(hybrid: float, eeg: float, gain: Estimate) -> str:
    word = "Not shown" if gain.p > ALPHA else "Yes" if gain.value > 0 else "No, it does harm"
    return (
        f"{word}. Hybrid decoding gets {hybrid:.1%} and EEG alone {eeg:.1%}: "
        f"{100 * gain.value:+.1f} points (95% CI {100 * gain.low:+.0f} to {100 * gain.high:+.0f}; "
        f"{p_text(gain.p)})."
    )


def _method(design: Design, unit: str, n_units: int, null: np.ndarray | None, both: bool) -> str:
    """Say in whole sentences which tests were used."""
    flips = f"a sign-flip test over {n_units} {unit}s"
    if null is not None:
        test = (
            f"{len(null) - 1} permutations of the labels among {design.unit}s, refitting each time"
        )
    elif unit == "trial":
        test = "a z test that allows for the dependence between cross-validated predictions"
    else:
        test = flips
    sentences = [f"Balanced accuracy was tested against chance with {test}."]
    if both:
        sentences.append(f"Hybrid and EEG decoding were compared with {flips}.")
    sentences.append(f"The significance level was {ALPHA:.0%}.")
    if not design.offered().all():
        sentences.append(
            "Chance was judged within each task, so recognising a trial's task or run earned "
            "nothing."
        )
    if unit != "trial" and n_units < _FEWEST_UNITS:
        sentences.append(
            f"So few {unit}s can hardly show anything: record {_FEWEST_UNITS} or more."
        )
    return " ".join(sentences)


def _threshold(
    design: Design, tested: np.ndarray, weights: np.ndarray, null: np.ndarray | None
) -> float | None:
    """Return the balanced accuracy that a typical subject must exceed, where that is known."""
    subjects = unit_ids(design.table, "subject")[tested]
    if null is not None and not subjects.any():
        return float(np.quantile(null, 1 - ALPHA, method="higher"))
    if design.unit != "trial":
        return None
    shares = [weights[subjects == subject] for subject in np.unique(subjects)]
    n_trials = np.median([effective_trials(share / share.sum()) for share in shares])
    chance = weights @ design.chance()[tested]
    return float(min(chance + stats.norm.isf(ALPHA) * np.sqrt(chance * (1 - chance) / n_trials), 1))


def judge(
    predictions: pd.DataFrame,
    X: PairedTrials,
    y: np.ndarray,
    *,
    leaky: bool = False,
    null: np.ndarray | None = None,
) -> Verdict:
    """Answer from the held-out predictions of one classifier under one protocol.

    ``null`` holds the balanced accuracies of the fullest decoder: first with the true labels,
    then with permuted ones. Without it, the test against chance is approximate.
    """
    design = Design.of(_with_tasks(X.metadata, predictions), y)
    decided = _decide_trials(predictions, design.trial_of_row)
    tested = np.isin(np.arange(len(design.codes)), decided.index)
    truth = design.classes[design.codes[tested]]
    correct = {name: 1.0 * (decided[name].to_numpy() == truth) for name in NAMES if name in decided}
    weights, guesses = (
        design.weights(design.codes[None], tested)[0, tested],
        design.chance()[tested],
    )
    unit, units = _observations(design, tested)

    scores = {
        name: estimate_accuracy(hits, weights, guesses, units) for name, hits in correct.items()
    }
    fullest, chance = list(scores)[-1], float(weights @ guesses)
    if null is not None:
        scores[fullest] = scores[fullest]._replace(p=permutation_p(null))
    above = _above_chance(fullest, scores[fullest], len(truth), chance)
    adds = "Cannot be told: EEG and fNIRS were not decoded together."
    if both := {"eeg", "hybrid"} <= set(correct):
        gain = estimate_gain(correct["hybrid"] - correct["eeg"], weights, units)
        adds = _fnirs_adds(scores["hybrid"].value, scores["eeg"].value, gain)
    if leaky:
        above, adds = (
            f"Cannot be told: the split leaks. {answer.partition('. ')[2]}".strip()
            for answer in (above, adds)
        )

    method = _method(design, unit, len(truth) if units is None else units.max() + 1, null, both)
    if len(predictions) > decided.size:
        method += " Each trial counted once, by the vote of its windows and repeats."
    table = pd.DataFrame(scores.values()).rename(columns={"value": "balanced_accuracy"})
    table.insert(0, "modality", list(scores))
    table.insert(1, "n_trials", len(truth))
    table["test"] = "z test" if units is None else "sign flips"
    if null is not None:
        table.loc[table.index[-1], "test"] = "permutations"
    table["accuracy"] = [hits.mean() for hits in correct.values()]
    n_classes = max(2, round(1 / chance))
    table["bits_per_trial"] = information_transfer_rate(table["balanced_accuracy"], n_classes)
    return Verdict(above, adds, method, chance, _threshold(design, tested, weights, null), table)
