"""Whether decoding is above chance, and whether each modality adds to the other."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._splitting import ALPHA, Design, fewest_groups
from .._trials import NAMES, PairedTrials
from ..stats import information_transfer_rate
from ._result import Evaluation
from ._uncertainty import FEWEST_FLIPS, HeldOut, estimate_gain


@dataclass(frozen=True)
class Verdict:
    """The answers in words, how they were reached, and the numbers behind them."""

    answers: dict[str, str]  # by question
    method: str
    chance: float
    threshold: float | None  # the balanced accuracy that one subject must exceed
    table: pd.DataFrame  # one row per modality, with the fullest decoder last
    subjects: pd.DataFrame  # the balanced accuracy of each subject and modality
    shown: bool  # whether the first answer is "Yes"
    obstacle: str  # why the first answer cannot be told, if it cannot
    design: Design


def p_text(p: float) -> str:
    """Write a p value for a sentence."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def main_predictions(result: Evaluation) -> pd.DataFrame:
    """Return the predictions of the first classifier under the strictest protocol."""
    classifier, protocols = result.scores["classifier"].iloc[0], result.scores["protocol"].tolist()
    protocol = "strict" if "strict" in protocols else protocols[0]
    table = result.predictions
    return table[(table["classifier"] == classifier) & (table["protocol"] == protocol)]


def _obstacle(held: HeldOut, leaky: bool) -> tuple[str, str]:
    """Say why no score could have been shown to be above chance, and what would help."""
    design = held.decoders[0] if len(held.decoders) == 1 else held.design
    unit, enough = design.unit.name, design.enough_units()
    remedy = f"{enough} {unit}s of each class would be enough."
    if unit != "trial" and not any(own.is_repeated for own in held.decoders):
        return (
            f"a class that comes from only one {unit} cannot be tested, because anything else "
            f"that sets that {unit} apart would be decoded too"
        ), remedy + " So would as many people, held out in turn." * (unit != "subject")
    if leaky:
        return "the split leaks", ""
    if held.smallest_p > ALPHA:
        if fewest_groups(design.unit.ids, design.codes) >= enough:
            remedy = "Mix the classes more evenly over the time, the runs and the folds."
        return (
            f"there are too few {unit}s whose labels can be swapped, so even a perfect decoder "
            f"would get {p_text(held.smallest_p)}"
        ), remedy
    if held.null is not None and (count := len(held.null)) * ALPHA < 1:
        remedy = f"Use {round(1 / ALPHA) - 1} permutations or more."
        return f"with {count - 1} permutations, p cannot fall below {1 / count:.2g}", remedy
    return "", ""


def _above_chance(held: HeldOut, obstacle: str, remedy: str) -> str:
    """Give the score of the fullest decoder, and explain any figure that seems to contradict."""
    score, basis = held.scores[held.fullest], f"{held.tested.sum()} held-out trials"
    if held.labelled is not None:
        basis += f" from {held.labelled.max() + 1} {held.design.unit.name}s"
    basis += ", each decided by the vote of its windows or repeats" * held.voted
    text = (
        f"{NAMES[held.fullest]} decoding has a balanced accuracy of {score.value:.1%} (95% CI "
        f"{score.low:.0%} to {score.high:.0%}) on {basis}, where chance is {held.chance:.1%}"
    )
    if obstacle:
        return f"Cannot be told: {obstacle}. {text}. {remedy}".strip()
    text += f" ({p_text(score.p)})."
    if held.passes(held.fullest):
        cautious = " The interval includes chance because it is two-sided and cautious."
        return f"Yes. {text}{cautious * bool(round(score.low, 2) <= held.chance)}"
    if score.low > held.chance:
        text += " The interval lies above chance, but " + (
            "the shares of the classes change over time, which can give such a score by itself."
            if held.drifts
            else "in this design labels without any effect can score as well."
        )
    for name in filter(held.passes, held.scores):
        text += (
            f" {NAMES[name]} alone gets {held.scores[name].value:.1%} "
            f"({p_text(held.scores[name].p)}), which is not corrected for trying several decoders."
        )
    return f"Not shown. {text}"


def _adds(held: HeldOut, alone: str, obstacle: str) -> str:
    """Compare the hybrid decoder with that of one modality."""
    if not {alone, "hybrid"} <= set(held.scores):
        return "Cannot be told: EEG and fNIRS were not decoded together."
    differences = held.correct["hybrid"] - held.correct[alone]
    gain = estimate_gain(differences, held.weights, held.units, held.labelled)
    text = (
        f"Hybrid decoding gets {held.scores['hybrid'].value:.1%} and {NAMES[alone]} alone "
        f"{held.scores[alone].value:.1%}: {100 * gain.value:+.1f} points"
    )
    if obstacle:
        return f"Cannot be told, for the same reason. {text}."
    text += f" (95% CI {100 * gain.low:+.0f} to {100 * gain.high:+.0f}; {p_text(gain.p)})."
    if (gain.p <= ALPHA) == (gain.low <= 0 <= gain.high):
        text += " The interval is approximate, so the test decides."
    if gain.p <= ALPHA:
        if not held.passes("hybrid" if gain.value > 0 else alone):
            return f"Not shown, as the better decoder is not shown to be above chance. {text}"
        return f"{'Yes' if gain.value > 0 else 'No, it does harm'}. {text}"
    missed = held.correct[alone] == 0
    room = int(missed.sum() if held.units is None else len(np.unique(held.units[missed])))
    if room >= FEWEST_FLIPS:
        return f"Not shown. {text}"
    if not room:
        return f"Cannot be told: {NAMES[alone]} alone makes no errors, so no gain can show. {text}"
    return (
        f"Cannot be told: {NAMES[alone]} alone makes errors in {room} of {held.n_units} "
        f"{held.unit}s, and a gain can be significant only with errors in {FEWEST_FLIPS} or more. "
        f"{text}"
    )


def _method(held: HeldOut) -> str:
    """Say in whole sentences which tests were used."""
    test = flips = f"a sign-flip test over {held.n_units} {held.unit}s"
    if held.null is not None:
        among = " or ".join(dict.fromkeys(f"{design.unit.name}s" for design in held.decoders))
        test = f"{len(held.null) - 1} permutations of the labels among {among}, refitting each time"
    elif held.units is None:
        test = "a z test that allows for the dependence between cross-validated predictions"
    text = f"Balanced accuracy was tested against chance with {test}"
    text += ", allowing for class shares that changed during a run." if held.drifts else "."
    if held.fullest == "hybrid" and len(held.scores) > 1:
        text += f" The hybrid decoder was compared with each modality by {flips}."
    if not held.design.offered().all():
        text += " Chance was judged within each task, so recognising the task earned nothing."
    text += " Each trial counted once, by the vote of its windows and repeats." * held.voted
    return f"{text} The significance level was {ALPHA:.0%}."


def judge(
    predictions: pd.DataFrame,
    X: PairedTrials,
    y: np.ndarray,
    *,
    leaky: bool = False,
    null: pd.DataFrame | None = None,
) -> Verdict:
    """Answer from the held-out predictions of one classifier under one protocol.

    ``null`` is what ``permutation_scores`` returns for each modality, averaged over the subjects.
    Without it, the test against chance is approximate.
    """
    held = HeldOut(predictions, X, y, null)
    obstacle, remedy = _obstacle(held, leaky)
    answers = {
        "Above chance?": _above_chance(held, obstacle, remedy),
        "Does fNIRS add?": _adds(held, "eeg", obstacle),
    }
    if held.fullest == "hybrid":
        answers["Does EEG add?"] = _adds(held, "fnirs", obstacle)
    table = pd.DataFrame(held.scores.values()).rename(columns={"value": "balanced_accuracy"})
    table.insert(0, "modality", list(held.scores))
    table.insert(1, "n_trials", held.tested.sum())
    approximate = "z test" if held.units is None else "sign flips"
    table["test"] = approximate if null is None else "permutations"
    table["accuracy"] = [hits.mean() for hits in held.correct.values()]
    n_classes = max(2, round(1 / held.chance))
    table["bits_per_trial"] = information_transfer_rate(table["balanced_accuracy"], n_classes)
    shown = not obstacle and held.passes(held.fullest)
    return Verdict(
        answers, _method(held), held.chance, held.threshold(), table, held.by_subject(), shown,
        obstacle, held.design,
    )  # fmt: skip
