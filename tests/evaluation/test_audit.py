import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.dummy import DummyClassifier
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skbimod import (
    EEGBandPower,
    GroupedKFold,
    LeakageWarning,
    PairedTrials,
    audit_leakage,
    evaluate,
    grouped_permutation_test,
    measure_inflation,
    sliding_windows,
)
from skbimod._splitting import Design, revealing_runs

SHUFFLED = StratifiedKFold(4, shuffle=True, random_state=0)


def time_mean(X):
    return (X.eeg or X.fnirs).data.mean(axis=2)


class NearestMean(ClassifierMixin, BaseEstimator):
    """A classifier without any checks, for a test that fits it a thousand times."""

    def fit(self, X, y):
        self.classes_, features = np.unique(y), time_mean(X)
        self.means_ = np.array([features[y == label].mean(axis=0) for label in self.classes_])
        return self

    def predict(self, X):
        distances = np.linalg.norm(time_mean(X)[:, None] - self.means_, axis=2)
        return self.classes_[distances.argmin(axis=1)]


NEAREST = make_pipeline(FunctionTransformer(time_mean), KNeighborsClassifier(1))


@pytest.fixture(scope="module")
def real_eeg(data_dir):
    """Cut each person's three runs into 120 consecutive trials of 3 s."""
    people = []
    for folder in sorted((data_dir / "eegmmidb").iterdir()):
        runs = [
            mne.io.read_raw(f, verbose="error").get_data() for f in sorted(folder.glob("*.edf"))
        ]
        data = np.concatenate([run[:, :19200].reshape(64, 40, 480).swapaxes(0, 1) for run in runs])
        where = {
            "subject": folder.name,
            "run": np.arange(120) // 40,
            "onset": np.arange(120) % 40 * 3,
        }
        people.append(PairedTrials.from_arrays(data.astype("f"), eeg_sfreq=160, metadata=where))
    return PairedTrials.concatenate(people)


def test_clips_of_real_trials_leak(real_eeg):
    trials = real_eeg[real_eeg.metadata["run"] == 0]
    y = np.random.default_rng(0).permutation(len(trials)) % 4
    clips, labels = sliding_windows(trials, y, 10 / 160)
    assert audit_leakage(clips[:1920], labels[:1920], SHUFFLED).kinds == ["trial"]
    assert not audit_leakage(clips[:1920], labels[:1920], GroupedKFold(4)).leaky
    means = measure_inflation(NEAREST, clips, labels).mean(numeric_only=True)
    assert means["shuffled"] > 0.45
    assert means["grouped"] == pytest.approx(0.25, abs=0.06)


def test_blocks_of_real_trials_leak(real_eeg):
    rng = np.random.default_rng(0)
    y = np.repeat(np.concatenate([rng.permutation(4) for _ in range(21)]), 10)
    one = real_eeg[:120]  # no block column: the audit sees them in the order of the labels
    assert audit_leakage(one, y[:120], SHUFFLED).kinds == ["block"]
    assert not audit_leakage(one, y[:120], GroupedKFold(3, by="run")).leaky
    assert not audit_leakage(one, rng.permutation(y[:120]), SHUFFLED).leaky
    model = make_pipeline(EEGBandPower(), KNeighborsClassifier(1))
    means = measure_inflation(model, real_eeg, y, n_splits=3).mean(numeric_only=True)
    assert means["grouped"] < 0.27 < 0.3 < means["shuffled"]


def test_it_names_what_is_shared():
    metadata = {"subject": list("aaabbb"), "onset": [0, 1.5, 9, 0, 2, 9]}
    X = PairedTrials.from_arrays(np.zeros((6, 1, 200)), eeg_sfreq=100, metadata=metadata)
    y = [0, 1] * 3
    findings = audit_leakage(X, y, [([0, 2, 3, 5], [1, 4])]).findings
    assert dict(zip(findings["kind"], findings["items"], strict=True)) == {
        "subject": ["a", "b"],
        "overlap": [1],  # trial 4 only meets trial 3, and is in another recording than trial 1
    }
    assert not audit_leakage(X, y, GroupKFold(2), groups="subject").leaky
    with pytest.raises(ValueError, match="Pass the splitter"):
        audit_leakage(X, y, 5)


def test_the_permutation_test_keeps_its_level_under_a_leak():
    blocks = np.repeat(np.arange(12), 4)
    model, results = NearestMean(), []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        drift = rng.normal(size=(12, 6, 1))[blocks] + 0.3 * rng.normal(size=(48, 6, 1))
        X = PairedTrials.from_arrays(
            1e-5 * (drift + np.arange(-3, 4)),
            eeg_sfreq=1,
            eeg_channels=list("abcdef"),
            metadata={"block": blocks},
        )
        y = (rng.permutation(12) % 2)[blocks]
        split = [next(KFold(2, shuffle=True, random_state=seed).split(X))]
        results.append(
            grouped_permutation_test(model, X, y, cv=split, n_permutations=19, random_state=seed)
        )
    assert np.mean([result.accuracy for result in results]) > 0.65  # the leak is real
    p = np.array([result.p for result in results])
    assert (p <= 0.05).sum() <= 7  # 3 expected
    assert 18 <= (p <= 0.5).sum() <= 38


def test_the_permutation_test_finds_an_effect_and_refuses_mixed_groups(make_trials):
    model = make_pipeline(EEGBandPower(), GaussianNB())
    assert grouped_permutation_test(model, *make_trials(), n_permutations=19).p == 0.05
    with pytest.raises(ValueError, match="mix classes"):
        grouped_permutation_test(model, *make_trials(), by="run")


def test_copies_and_single_class_runs_are_seen_without_onsets(make_trials):
    X, y = make_trials()
    X.metadata = X.metadata.drop(columns="onset")
    assert "go unseen" in repr(audit_leakage(X, y, SHUFFLED))
    twice = PairedTrials.concatenate([X, X])
    assert audit_leakage(twice, np.r_[y, y], SHUFFLED).kinds == ["duplicate"]
    assert audit_leakage(X, X.metadata["run"], SHUFFLED).kinds == ["block"]


def design(runs, **metadata):
    """Make trials from the labels of each run, written as strings."""
    numbers = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
    data = np.zeros((len(numbers), 1, 2))
    X = PairedTrials.from_arrays(data, eeg_sfreq=1, metadata={"run": numbers, **metadata})
    return X, np.array(list("".join(runs)))


def run_findings(X, y, cv=None):
    findings = audit_leakage(X, y, cv or KFold(2, shuffle=True, random_state=0)).findings
    return findings.query("kind == 'run'")


@pytest.mark.parametrize(
    "runs",
    [
        ["ab" * 10, "cd" * 10] * 3,  # two tasks in separate runs, as in Shin et al. (2017)
        ["abab", "cdcd"],
        ["ab" * 8, "bc" * 8, "ca" * 8],
        ["aaab" * 10, "bbba" * 10] * 2,
        ["aaab" * 5, "bbba" * 5],
        ["abc" * 8] * 15 + ["ab" * 18],
    ],
)
def test_a_shared_run_that_reveals_the_class_is_flagged(runs):
    X, y = design(runs)
    assert len(runs) - 1 in run_findings(X, y)["items"].sum()
    assert run_findings(X, y, list(GroupKFold(2).split(y, y, X.metadata["run"]))).empty


def test_single_class_runs_are_flagged_when_their_blocks_are_held_out():
    X, y = design(["a" * 8, "b" * 8], block=np.arange(16) // 2)
    assert audit_leakage(X, y, GroupedKFold(2, "block")).kinds == ["run"]


def test_runs_that_differ_by_chance_are_seldom_flagged_and_between_subjects_never():
    rng, n_flagged = np.random.default_rng(0), 0
    for _ in range(200):
        classes = list("abcd"[: rng.integers(2, 5)])
        runs = ["".join(rng.choice(classes, rng.integers(3, 30))) for _ in range(4)]
        numbers = np.repeat(range(4), [len(run) for run in runs])
        table = pd.DataFrame({"trial": range(len(numbers)), "run": numbers})
        n_flagged += revealing_runs(Design.of(table, np.array(list("".join(runs))))).any()
    assert n_flagged <= 4  # two statistics, each tested at 1%
    assert run_findings(*design(["ab" * 5] * 2 + ["cd" * 5] * 2, subject=np.arange(40) // 20)).empty


def test_a_difference_that_chance_explains_in_one_person_is_flagged_in_many():
    runs = ["aab" * 4, "bba" * 4]
    assert run_findings(*design(runs)).empty
    X, y = design(runs * 8, subject=np.arange(192) // 24)
    with pytest.warns(LeakageWarning, match="recognising the run"):
        result = evaluate(DummyClassifier(), X, y, cv=SHUFFLED, progress=False)
    assert result.audit.findings.query("kind == 'run'")["subject"].nunique() == 8


def test_one_persons_unlike_runs_do_not_accuse_the_others():
    runs = ["aaaaab" * 8, "bbbbba" * 8, "aab" * 4, "bba" * 4]
    X, y = design(runs, subject=np.arange(120) >= 96)
    assert set(run_findings(X, y)["items"].sum()) == {0, 1}


def test_a_run_is_named_with_its_session_where_numbers_repeat():
    X, y = design(["ab" * 5, "cd" * 5] * 2, session=np.arange(40) // 20)
    X.metadata["run"] %= 2
    assert "1 of session 0" in run_findings(X, y)["items"].sum()


@pytest.mark.parametrize("cv", [None, GroupedKFold(3, by="subject")])
def test_labels_move_among_people_of_one_class_and_too_few_cause_a_warning(cv):
    people = np.arange(36) // 3
    data = np.random.default_rng(0).normal(size=(36, 2, 8)) + 3 * (people % 2)[:, None, None]
    X = PairedTrials.from_arrays(1e-5 * data, eeg_sfreq=8, metadata={"subject": people})
    test = grouped_permutation_test(NEAREST, X, people % 2, cv=cv, n_permutations=19)
    assert test.accuracy == 1
    assert test.null.mean() < 0.7
    with pytest.warns(UserWarning, match="6 subjects of each class would be enough"):
        grouped_permutation_test(NEAREST, X[:18], people[:18] % 2, cv=cv, n_permutations=1)
