"""The answers a report opens with: whether it is above chance, and whether fNIRS adds to EEG."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from .._trials import NAMES, PairedTrials, block_ids, one_class_each, unit_ids
from ..stats import chance_threshold, information_transfer_rate, mcnemar

ALPHA = 0.05
_FEWEST_UNITS = 6  # with fewer, flipping signs cannot reach that level on both sides


@dataclass(frozen=True)
class Verdict:
    """The answers in words, how they were reached, and the numbers behind them."""

    above_chance: str
    fnirs_adds: str
    method: str
    chance: float
    threshold: float
    table: pd.DataFrame


def _p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def _sign_flip_test(values: pd.Series, alternative: str) -> float:
    """Test a mean against zero by flipping signs: exactly for up to 13 values, else by sampling."""
    test = stats.permutation_test(
        (values.to_numpy(),), np.mean, permutation_type="samples", alternative=alternative,
        batch=500, random_state=0,
    )  # fmt: skip
    return float(test.pvalue)


def _decide_trials(predictions: pd.DataFrame, trial_ids: np.ndarray) -> pd.DataFrame:
    """Vote one decision per trial and modality, as windows and repeats are not independent."""
    rows = predictions.assign(trial=trial_ids[predictions["row"]])
    votes = rows.groupby(["modality", "trial", "y_pred"], sort=False).size()
    winners = votes.sort_values(ascending=False, kind="stable").reset_index()
    winners = winners.drop_duplicates(["modality", "trial"])
    return winners.pivot(index="trial", columns="modality", values="y_pred").dropna()


def _units(X: PairedTrials, y: np.ndarray, rows: np.ndarray) -> tuple[str, np.ndarray]:
    """Choose what counts as one observation."""
    subjects = unit_ids(X.metadata, "subject")[rows]
    if len(np.unique(subjects)) >= _FEWEST_UNITS:
        return "subject", subjects
    blocks = block_ids(X.metadata, y)
    if blocks is not None and np.ptp(blocks[rows]) and one_class_each(blocks, y):
        return "block", blocks[rows]
    return "trial", rows


def judge(
    predictions: pd.DataFrame, X: PairedTrials, y: np.ndarray, *, leaky: bool = False
) -> Verdict:
    """Answer from the held-out predictions of one classifier under one protocol."""
    trial_ids = unit_ids(X.metadata, "trial")
    decided = _decide_trials(predictions, trial_ids)
    rows = np.unique(trial_ids, return_index=True)[1][decided.index]
    truth = pd.Series(y[rows], index=decided.index)
    correct = decided.eq(truth, axis=0).astype(float)
    # Each subject and task has its own decoder, and so its own largest class to guess.
    keys = [column for column in ("subject", "task") if column in predictions]
    decoders = predictions.groupby(keys, sort=False).ngroup()
    cells = decoders.groupby(trial_ids[predictions["row"]]).first()[decided.index].to_numpy()
    guess = truth.groupby(cells).transform(lambda labels: labels.value_counts().max() / len(labels))
    chance, n_classes = float(guess.mean()), max(2, int(truth.groupby(cells).nunique().max()))
    unit, units = _units(X, y, rows)
    by_unit = correct.sub(guess.astype(float), axis=0).groupby(units).mean()

    table = pd.DataFrame({"modality": [name for name in NAMES if name in correct]})
    table["n_trials"] = len(truth)
    table["accuracy"] = [correct[name].mean() for name in table["modality"]]
    table["p"] = [
        stats.binomtest(int(correct[name].sum()), len(truth), chance, "greater").pvalue
        if unit == "trial"
        else _sign_flip_test(by_unit[name], "greater")
        for name in table["modality"]
    ]
    table["bits_per_trial"] = [information_transfer_rate(a, n_classes) for a in table["accuracy"]]

    name, _, accuracy, p, _ = table.iloc[-1]
    above = (
        f"{'Yes' if p < ALPHA else 'Not shown'}. {NAMES[name]} decoding gets {accuracy:.1%} of "
        f"{len(truth)} held-out trials right, where chance is {chance:.1%} ({_p_text(p)})."
    )
    if {"eeg", "hybrid"} <= set(correct):
        gain = correct["hybrid"].mean() - correct["eeg"].mean()
        if unit == "trial":
            p = mcnemar(truth, decided["hybrid"], decided["eeg"]).p
        else:
            p = _sign_flip_test(by_unit["hybrid"] - by_unit["eeg"], "two-sided")
        word = "Not shown" if p >= ALPHA else "Yes" if gain > 0 else "No, it does harm"
        adds = (
            f"{word}. Hybrid gets {correct['hybrid'].mean():.1%} and EEG alone "
            f"{correct['eeg'].mean():.1%}: {100 * gain:+.1f} points ({_p_text(p)})."
        )
    else:
        adds = "Cannot be told: EEG and fNIRS were not decoded together."

    tests = "An exact binomial test and McNemar's test over trials"
    if unit != "trial":
        tests = f"Sign-flip tests over {len(by_unit)} {unit}s"
    method = f"{tests}, at the {ALPHA:.0%} level. Chance is the share of the largest class."
    if unit != "trial" and len(by_unit) < _FEWEST_UNITS:
        method += f" So few {unit}s can hardly show anything: record {_FEWEST_UNITS} or more."
    if leaky:
        above, adds = (
            f"Cannot be told: the split leaks. {answer.partition('. ')[2]}".strip()
            for answer in (above, adds)
        )
    if len(predictions) > correct.size:
        method += " Each trial counts once, by the vote of its windows and repeats."
    tested = predictions.assign(trial=trial_ids[predictions["row"]])
    n_each = tested.groupby("subject", sort=False)["trial"].nunique()
    threshold = chance_threshold(int(n_each.median()), n_classes, chance=min(chance, 0.99))
    return Verdict(above, adds, method, chance, float(threshold), table)
