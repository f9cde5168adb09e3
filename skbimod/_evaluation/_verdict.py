"""Whether decoding is above chance, and whether each modality adds to the other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from .._splitting import ALPHA, Design, crossed, permutation_p
from .._trials import NAMES, PairedTrials
from ..stats import information_transfer_rate
from ._result import Evaluation
from ._uncertainty import Estimate, effective_trials, estimate_accuracy, estimate_gain

_FEWEST_FLIPS = 6  # with fewer observations, flipping signs cannot reach the 5% level on both sides
_LEAKS = "the split leaks"


@dataclass(frozen=True)
class Verdict:
    """The answers in words, how they were reached, and the numbers behind them."""

    above_chance: str
    fnirs_adds: str
    eeg_adds: str
    method: str
    chance: float
    threshold: float | None  # the balanced accuracy that one subject must exceed
    table: pd.DataFrame  # one row per modality, with the fullest decoder last
    subjects: pd.DataFrame  # the balanced accuracy of each subject and modality
    shown: bool  # whether the first answer is "Yes"
    obstacle: str  # why the first answer cannot be told, if it cannot
    design: Design

    @property
    def answers(self) -> dict[str, str]:
        """The questions, and the answer to each."""
        answers = {"Above chance?": self.above_chance, "Does fNIRS add?": self.fnirs_adds}
        return answers | ({"Does EEG add?": self.eeg_adds} if self.eeg_adds else {})


def p_text(p: float) -> str:
    """Write a p value for a sentence."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def main_predictions(result: Evaluation) -> pd.DataFrame:
    """Return the predictions of the first classifier under the strictest protocol."""
    classifier, protocols = result.scores["classifier"].iloc[0], result.scores["protocol"].tolist()
    protocol = "strict" if "strict" in protocols else protocols[0]
    table = result.predictions
    return table[(table["classifier"] == classifier) & (table["protocol"] == protocol)]


class _HeldOut:
    """One decision per tested trial and modality, and the tests of those decisions."""

    def __init__(
        self, predictions: pd.DataFrame, X: PairedTrials, y: np.ndarray, null: pd.DataFrame | None
    ) -> None:
        metadata = X.metadata
        if "task" in predictions and "task" not in metadata:  # tasks had separate decoders
            metadata = metadata.assign(task=predictions.groupby("row")["task"].first())
        self.predictions, self.metadata, self.y, self.null = predictions, metadata, y, null
        self.design = design = Design.of(metadata, y)
        decided = {}
        for name in NAMES:
            if len(own := predictions[predictions["modality"] == name]):
                codes = pd.Index(design.classes).get_indexer(own["y_pred"])
                decided[name] = design.vote(own["row"].to_numpy(), codes[None])[0]
        self.tested = tested = np.min(list(decided.values()), axis=0) >= 0
        self.decided = {name: codes[tested] for name, codes in decided.items()}
        self.correct = {
            name: 1.0 * (own == design.codes[tested]) for name, own in self.decided.items()
        }
        self.fullest = list(decided)[-1]
        self.weights = design.weights(design.codes[None], tested)[0, tested]
        self.chance = float(self.weights @ design.chance()[tested])
        self.voted = len(predictions) > int(tested.sum()) * len(decided)
        # The units that were given a label, and those that count as independent. None is trials.
        self.labelled = None if design.unit.name == "trial" else crossed(design.unit.ids[tested])
        self.people = crossed(design.stated["subject"][tested])
        by_people = self.people.max() + 1 >= _FEWEST_FLIPS
        self.unit = "subject" if by_people else design.unit.name
        self.units = self.people if by_people else self.labelled
        self.n_units = int(tested.sum() if self.units is None else self.units.max() + 1)

    @cached_property
    def decoders(self) -> list[Design]:
        """The design that each subject's decoder was tested in, or that of all if pooled."""
        designs = []
        own = self.predictions[self.predictions["modality"] == self.fullest]
        for name, table in own.groupby("subject", sort=False):
            everyone = name == "pooled" or "subject" not in self.metadata
            rows = np.flatnonzero(
                np.broadcast_to(everyone or self.metadata["subject"] == name, len(self.y))
            )
            # Only the permutations are bound by the folds.
            folds = [] if self.null is None else [fold["row"] for _, fold in table.groupby("fold")]
            splits = [(rows[:0], rows.searchsorted(test)) for test in folds]
            designs.append(Design.of(self.metadata.take(rows), self.y[rows], splits))
        return designs

    @cached_property
    def smallest_p(self) -> float:
        """The p value of a perfect decoder."""
        return float(np.prod([design.smallest_p() for design in self.decoders]))

    def guesses(self, name: str) -> np.ndarray:
        """Return each trial's chance of a hit. Under a drift, that is the chance in its stretch."""
        if not self.design.drifts:
            return self.design.chance()[self.tested]
        strata, truth = self.design.strata()[self.tested], self.design.codes[self.tested]
        decided = pd.DataFrame(np.eye(self.design.n_classes)[self.decided[name]])
        return decided.groupby(strata).transform("mean").to_numpy()[np.arange(len(truth)), truth]

    def accuracy(self, name: str) -> Estimate:
        """Estimate a balanced accuracy, and test it against chance."""
        estimate = estimate_accuracy(
            self.correct[name], self.weights, self.guesses(name), self.units, self.labelled
        )
        p = estimate.p if self.null is None else permutation_p(self.null[name].to_numpy())
        return estimate._replace(p=max(p, self.smallest_p))

    def threshold(self) -> float | None:
        """Return the balanced accuracy that a typical subject must exceed, where that is known."""
        if self.null is not None and not self.people.any():
            return float(np.quantile(self.null[self.fullest], 1 - ALPHA, method="higher"))
        if self.labelled is not None:
            return None
        shares = [self.weights[self.people == person] for person in np.unique(self.people)]
        n_trials = np.median([effective_trials(share / share.sum()) for share in shares])
        error = np.sqrt(self.chance * (1 - self.chance) / n_trials)
        return float(min(self.chance + stats.norm.isf(ALPHA) * error, 1))

    def by_subject(self) -> pd.DataFrame:
        """Return each subject's part of the score. People of one class get their share of hits."""
        names = self.design.table.get("subject", pd.Series(1, self.design.table.index))
        names, weights = names[self.tested].to_numpy(), pd.Series(self.weights)
        weights /= weights.groupby(names).transform("sum")
        scores = pd.DataFrame(self.correct).mul(weights, axis=0).groupby(names, sort=False).sum()
        return scores.reset_index(names="subject").melt(
            "subject", var_name="modality", value_name="balanced_accuracy"
        )


def _obstacle(held: _HeldOut, leaky: bool) -> tuple[str, str]:
    """Say why no score could have been shown to be above chance, and what would help."""
    design = held.decoders[0] if len(held.decoders) == 1 else held.design
    unit = design.unit.name
    enough = f"{design.enough_units()} {unit}s of each class would be enough."
    if unit != "trial" and not any(own.is_repeated for own in held.decoders):
        others = " So would as many people, held out in turn." * (unit != "subject")
        return (
            f"a class that comes from only one {unit} cannot be tested, because anything else "
            f"that sets that {unit} apart would be decoded too"
        ), enough + others
    if leaky:
        return _LEAKS, ""
    if held.smallest_p > ALPHA:
        return (
            f"there are too few {unit}s for the test, so even a perfect decoder would get "
            f"{p_text(held.smallest_p)}"
        ), enough
    if held.null is not None and len(held.null) * ALPHA < 1:
        return (
            f"with {len(held.null) - 1} permutations, p cannot fall below {1 / len(held.null):.2g}",
            f"Use {round(1 / ALPHA) - 1} or more.",
        )
    return "", ""


def _above_chance(held: _HeldOut, scores: dict[str, Estimate]) -> str:
    """Give the score of the fullest decoder, and say what it rests on."""
    score, basis = scores[held.fullest], f"{held.tested.sum()} held-out trials"
    if held.labelled is not None:
        basis += f" from {held.labelled.max() + 1} {held.design.unit.name}s"
    basis += ", each decided by the vote of its windows or repeats" * held.voted
    return (
        f"{NAMES[held.fullest]} decoding has a balanced accuracy of {score.value:.1%} (95% CI "
        f"{score.low:.0%} to {score.high:.0%}) on {basis}, where chance is {held.chance:.1%}"
    )


def _reconciled(held: _HeldOut, scores: dict[str, Estimate], shown: bool) -> str:
    """Explain the figures that seem to contradict the first answer."""
    score, text = scores[held.fullest], ""
    if shown:
        cautious = " The interval includes chance because it is two-sided and cautious."
        return cautious * bool(round(score.low, 2) <= held.chance)
    if score.low > held.chance:
        text = " The interval lies above chance, but " + (
            "the shares of the classes change over time, which can give such a score by itself."
            if any(design.drifts for design in held.decoders)
            else "the test decides: in this design, labels without any effect can score as well."
        )
    for name, own in scores.items():
        if own.p <= ALPHA and own.value > held.chance:
            text += (
                f" {NAMES[name]} alone gets {own.value:.1%} ({p_text(own.p)}), which is not "
                "corrected for trying three decoders."
            )
    return text


def _adds(
    held: _HeldOut, scores: dict[str, Estimate], alone: str, shown: bool, obstacle: str
) -> str:
    """Compare the hybrid decoder with that of one modality."""
    if not {alone, "hybrid"} <= set(scores):
        return "Cannot be told: EEG and fNIRS were not decoded together."
    differences = held.correct["hybrid"] - held.correct[alone]
    gain = estimate_gain(differences, held.weights, held.units, held.labelled)
    figures = (
        f"Hybrid decoding gets {scores['hybrid'].value:.1%} and {NAMES[alone]} alone "
        f"{scores[alone].value:.1%}: {100 * gain.value:+.1f} points"
    )
    if obstacle:
        return f"Cannot be told, for the same reason. {figures}."
    figures += f" (95% CI {100 * gain.low:+.0f} to {100 * gain.high:+.0f}; {p_text(gain.p)})."
    if gain.p <= ALPHA:
        better = scores[alone if gain.value < 0 else "hybrid"]
        if better.p > ALPHA or (gain.value > 0 and not shown):
            return f"Not shown, as the better decoder is not shown to be above chance. {figures}"
        wide = " The interval includes 0 because it is more cautious than the test."
        word = "Yes" if gain.value > 0 else "No, it does harm"
        return f"{word}. {figures}{wide * bool(gain.low <= 0 <= gain.high)}"
    missed = held.correct[alone] == 0
    room = int(missed.sum() if held.units is None else len(np.unique(held.units[missed])))
    if room < _FEWEST_FLIPS:
        return (
            f"Cannot be told: {NAMES[alone]} alone makes errors in {room} of {held.n_units} "
            f"{held.unit}s, and a gain can be significant only with errors in {_FEWEST_FLIPS} or "
            f"more. {figures}"
        )
    narrow = " The interval excludes 0, but it is approximate and the test is exact."
    return f"Not shown. {figures}{narrow * bool(gain.low * gain.high > 0)}"


def _method(held: _HeldOut) -> str:
    """Say in whole sentences which tests were used."""
    test = flips = f"a sign-flip test over {held.n_units} {held.unit}s"
    if held.null is not None:
        among = " or ".join(dict.fromkeys(f"{design.unit.name}s" for design in held.decoders))
        test = f"{len(held.null) - 1} permutations of the labels among {among}, refitting each time"
    elif held.units is None:
        test = "a z test that allows for the dependence between cross-validated predictions"
    drifts = held.design.drifts if held.null is None else any(d.drifts for d in held.decoders)
    sentences = {
        f"Balanced accuracy was tested against chance with {test}.": True,
        "The test allowed for class shares that changed in the course of a run.": drifts,
        f"The hybrid decoder was compared with each modality by {flips}.": len(held.correct) > 1
        and held.fullest == "hybrid",
        f"The significance level was {ALPHA:.0%}.": True,
        "Chance was judged within each task, so recognising a trial's task or run earned "
        "nothing.": not held.design.offered().all(),
        "Each trial counted once, by the vote of its windows and repeats.": held.voted,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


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
    held = _HeldOut(predictions, X, y, null)
    scores = {name: held.accuracy(name) for name in held.correct}
    score, (obstacle, remedy) = scores[held.fullest], _obstacle(held, leaky)
    shown = not obstacle and score.p <= ALPHA and score.value > held.chance
    above = _above_chance(held, scores)
    if obstacle:
        above = f"Cannot be told: {obstacle}. {above}. {remedy}".strip()
    else:
        word = "Yes" if shown else "Not shown"
        above = f"{word}. {above} ({p_text(score.p)}).{_reconciled(held, scores, shown)}"
    fnirs_adds = _adds(held, scores, "eeg", shown, obstacle)
    eeg_adds = _adds(held, scores, "fnirs", shown, obstacle) if "hybrid" in scores else ""

    table = pd.DataFrame(scores.values()).rename(columns={"value": "balanced_accuracy"})
    table.insert(0, "modality", list(scores))
    table.insert(1, "n_trials", held.tested.sum())
    approximate = "z test" if held.units is None else "sign flips"
    table["test"] = approximate if null is None else "permutations"
    table["accuracy"] = [hits.mean() for hits in held.correct.values()]
    n_classes = max(2, round(1 / held.chance))
    table["bits_per_trial"] = information_transfer_rate(table["balanced_accuracy"], n_classes)
    return Verdict(
        above, fnirs_adds, eeg_adds, _method(held), held.chance, held.threshold(), table,
        held.by_subject(), bool(shown), obstacle, held.design,
    )  # fmt: skip
