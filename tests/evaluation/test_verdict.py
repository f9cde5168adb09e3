import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import balanced_accuracy_score

from skbimod import PairedTrials
from skbimod._evaluation import judge
from skbimod._evaluation._uncertainty import VARIANCE_FACTOR, estimate_accuracy, estimate_gain
from skbimod.stats import mcnemar


def verdict(y, wrong, repeats=1, null=None, **metadata):
    """Judge predictions that are wrong on the given rows of each modality."""
    X = PairedTrials.from_arrays(np.zeros((len(y), 1, 2)), eeg_sfreq=1, metadata=metadata or None)
    rows = np.arange(len(y))
    common = {
        "subject": "pooled",
        "row": rows,
        "fold": 0,
        "y_true": y,
    }
    tables = [
        pd.DataFrame({**common, "modality": name, "y_pred": y ^ np.isin(rows, misses)})
        for name, misses in wrong.items()
    ]
    return judge(pd.concat(tables * repeats, ignore_index=True), X, y, null=null)


@pytest.mark.parametrize("repeats", [1, 5])
def test_one_person_is_judged_by_trials_however_often_they_are_repeated(repeats):
    y, rows = np.arange(40) % 2, np.arange(40)
    answer = verdict(y, {"eeg": range(16), "hybrid": range(8)}, repeats)
    z = (np.array([24, 32]) - 20) / np.sqrt(10 * VARIANCE_FACTOR)
    assert answer.table["p"].tolist() == pytest.approx(stats.norm.sf(z))
    assert answer.answers["Above chance?"].startswith(
        "Yes. Hybrid decoding has a balanced accuracy of 80.0%"
    )
    assert "+20.0 points" in answer.answers["Does fNIRS add?"]
    assert (
        f"p = {mcnemar(y, y ^ (rows < 16), y ^ (rows < 8)).p:.3f}"
        in answer.answers["Does fNIRS add?"]
    )


def test_permutations_decide_when_there_are_some():
    y = np.arange(40) % 2
    null = np.r_[0.8, np.linspace(0.5, 0.84, 19)]  # three of the permuted scores exceed 0.8
    answer = verdict(y, {"eeg": range(8)}, null=pd.DataFrame({"eeg": null}))
    assert answer.answers["Above chance?"].startswith("Not shown")
    assert answer.table["p"].item() == 4 / 20
    assert "19 permutations" in answer.method


def test_guessing_the_large_class_is_not_above_chance():
    y = (np.arange(100) % 5 == 0).astype(int)
    answer = verdict(y, {"eeg": np.flatnonzero(y)})
    assert answer.answers["Above chance?"].startswith(
        "Not shown. EEG decoding has a balanced accuracy of 50.0"
    )
    assert answer.table["accuracy"].item() == 0.8
    assert answer.answers["Does fNIRS add?"].startswith("Cannot be told")


def test_the_score_is_scikit_learns_balanced_accuracy():
    rng = np.random.default_rng(0)
    y, wrong = 1 * (rng.random(90) < 0.2), rng.random(90) < 0.3
    score = verdict(y, {"eeg": np.flatnonzero(wrong)}).table["balanced_accuracy"].item()
    assert score == pytest.approx(balanced_accuracy_score(y, y ^ wrong))


@pytest.mark.parametrize("named", [True, False])
def test_recognising_the_task_earns_nothing(named):
    runs = np.arange(120) // 20
    y = 2 * (runs % 2) + np.arange(120) % 2  # classes 0 and 1, or 2 and 3
    metadata = {"task": runs % 2} if named else {"run": runs}
    answer = verdict(y, {"eeg": np.flatnonzero(np.arange(120) % 4 < 2)}, **metadata)
    assert answer.chance == pytest.approx(0.5)
    assert answer.answers["Above chance?"].startswith("Not shown")
    assert "within each task" in answer.method


def test_blocks_and_subjects_are_the_observations_where_there_are_some():
    blocks = np.arange(120) // 20
    answer = verdict(blocks % 2, {"eeg": range(40)}, block=blocks)  # 80 of 120, but 4 blocks of 6
    assert answer.answers["Above chance?"].startswith("Cannot be told: there are too few blocks")
    assert "6 blocks" in answer.method
    answer = verdict(np.arange(120) % 2, {"eeg": [], "hybrid": range(0, 120, 3)}, subject=blocks)
    assert answer.answers["Does fNIRS add?"].startswith("No, it does harm")
    assert "6 subjects" in answer.method


def test_more_errors_never_give_a_better_verdict():
    blocks = np.arange(60) // 15
    perfect, flawed = (verdict(blocks % 2, {"eeg": w}, block=blocks) for w in ([], [0]))
    assert perfect.table["p"].item() == flawed.table["p"].item() == pytest.approx(2 / 6)
    assert "6 blocks of each class would be enough" in perfect.answers["Above chance?"]


def test_the_intervals_cover_the_truth_with_unequal_classes():
    rng = np.random.default_rng(0)
    weights = np.repeat([0.5 / 50, 0.5 / 10], [50, 10])
    covered = []
    for _ in range(200):
        better, worse = (1.0 * (rng.random(60) < rate) for rate in (0.8, 0.65))
        accuracy = estimate_accuracy(better, weights, np.full(60, 0.5), None)
        gain = estimate_gain(better - worse, np.full(60, 1 / 60), None)
        covered.append([accuracy.low < 0.8 < accuracy.high, gain.low < 0.15 < gain.high])
    assert (np.mean(covered, axis=0) >= 0.92).all()
    assert accuracy.high - accuracy.low < 0.45
    assert gain.high - gain.low < 0.4


def test_the_hybrid_is_compared_with_each_modality():
    y = np.arange(60) % 2
    answers = verdict(y, {"eeg": range(20), "fnirs": range(7), "hybrid": range(6)}).answers
    assert answers["Does fNIRS add?"].startswith("Yes")
    assert answers["Does EEG add?"].startswith("Not shown. Hybrid decoding gets 90.0% and fNIRS")
    answers = verdict(y, {"eeg": range(20), "fnirs": range(5), "hybrid": []}).answers
    assert answers["Does EEG add?"].startswith(
        "Cannot be told: fNIRS alone makes errors in 5 of 60"
    )
    answers = verdict(y, {"eeg": range(20), "fnirs": [], "hybrid": []}).answers
    assert answers["Does EEG add?"].startswith("Cannot be told: fNIRS alone makes no errors")


def test_no_answer_contradicts_another_or_its_own_figures():
    y = np.arange(60) % 2
    answers = verdict(y, {"eeg": range(42), "hybrid": range(30)}).answers  # 30% and 50%
    assert all(answers[q].startswith("Not shown") for q in ("Above chance?", "Does fNIRS add?"))
    answers = verdict(y, {"eeg": range(10), "hybrid": range(30)}).answers
    assert "EEG alone gets 83.3%" in answers["Above chance?"]
    assert "interval includes chance" in verdict(y, {"eeg": range(21)}).answers["Above chance?"]


@pytest.mark.parametrize("misses", [[], [0]])
def test_the_interval_counts_people_when_the_label_is_theirs(misses):
    people = np.arange(84) // 14
    answer = verdict(people % 2, {"eeg": misses}, subject=people)
    wilson = stats.binomtest(6, 6).proportion_ci(method="wilson").low
    assert answer.table["low"].item() == pytest.approx(wilson, abs=0.02 * len(misses) + 1e-9)
    assert answer.table["p"].item() == pytest.approx(2 / 20)
    assert not answer.shown
    assert "6 subjects of each class would be enough" in answer.answers["Above chance?"]


def test_guessing_from_the_time_earns_nothing_when_the_shares_drift():
    rows = np.arange(100)
    y = 1 * (0.8 * rows / 100 + np.random.default_rng(0).uniform(size=100) > 0.9)
    answer = verdict(y, {"eeg": np.flatnonzero(y != (rows >= 50))}, onset=rows)
    assert answer.table["balanced_accuracy"].item() > 0.65
    assert answer.answers["Above chance?"].startswith("Not shown")
    assert "change over time" in answer.answers["Above chance?"]


def test_sign_flips_allow_for_people_who_train_each_others_decoder():
    people = np.arange(64) // 4
    answer = verdict(people % 2, {"eeg": range(16)}, subject=people)  # 12 of 16 people are right
    z = stats.norm.isf(stats.binomtest(12, 16, alternative="greater").pvalue)
    assert z > stats.norm.isf(0.05)
    assert answer.table["p"].item() == pytest.approx(stats.norm.sf(z / np.sqrt(VARIANCE_FACTOR)))
    assert not answer.shown
