import numpy as np
import pytest
from imblearn.over_sampling import RandomOverSampler
from imblearn.pipeline import make_pipeline as make_sampling_pipeline
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, recall_score
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from skbimod import (
    EEGBandPower,
    FNIRSSlope,
    FNIRSWindowMean,
    HybridClassifier,
    PairedTrials,
    pair_recordings,
)
from skbimod._evaluation import evaluate_by_modality
from skbimod.datasets import simulate_trials

MODALITIES = ("eeg", "fnirs", "hybrid")


@pytest.fixture(scope="module")
def simulated_accuracy():
    """Train on two runs of each of 20 simulated people, and test on their third."""
    # Each modality has its own generator, so two simulations give all four pairs of effects.
    (noise, y), (signal, same) = (
        simulate_trials(
            n_subjects=20, n_trials=120, n_runs=3, n_eeg_channels=8, eeg_sfreq=100,
            eeg_effect=effect, fnirs_effect=effect, random_state=1,
        )
        for effect in (0, 1)
    )  # fmt: skip
    assert (y == same).all()

    def accuracy(*informative):
        X = noise.replace(noise.signals | {name: signal.signals[name] for name in informative})
        scores, last = [], X.metadata["run"] == 3
        for subject in X.metadata["subject"].unique():
            own = X.metadata["subject"] == subject
            model = HybridClassifier().fit(X[own & ~last], y[own & ~last])
            scores.append([model.score(X[own & last].pick(m), y[own & last]) for m in MODALITIES])
        return dict(zip(MODALITIES, np.mean(scores, axis=0), strict=True))

    return accuracy


@pytest.mark.parametrize("informative", ["eeg", "fnirs"])
def test_a_noise_modality_costs_under_two_points(simulated_accuracy, informative):
    accuracy = simulated_accuracy(informative)
    assert accuracy[informative] > 0.7
    assert accuracy["hybrid"] > accuracy[informative] - 0.02
    assert min(accuracy.values()) == pytest.approx(0.5, abs=0.06)


def test_regression_pin_two_informative_modalities_beat_the_better_by_four_points(
    simulated_accuracy,
):
    accuracy = simulated_accuracy("eeg", "fnirs")
    assert accuracy["hybrid"] >= max(accuracy["eeg"], accuracy["fnirs"]) + 0.04


def test_regression_pins_on_real_eeg_with_planted_fnirs(data_dir):
    """These bounds lie just under the measured scores. They detect a change, and prove nothing."""
    accuracy = {}
    for folder in sorted((data_dir / "eegmmidb").iterdir()):
        fnirs = sorted((data_dir / "paired" / folder.name).glob("*.snirf")) or None
        events = {"left": ("T1", "1"), "right": ("T2", "2")}
        X, y = pair_recordings(sorted(folder.glob("*.edf")), fnirs, events=events)
        result = evaluate_by_modality(HybridClassifier(), X, y, progress=False)
        assert set(result.scores["n_test"]) == {15}  # a run
        accuracy[folder.name] = result.summary().set_index("modality")["accuracy"]
    paired = [scores for scores in accuracy.values() if "hybrid" in scores]
    assert (len(accuracy), len(paired)) == (7, 3)
    assert np.mean([scores["eeg"] for scores in accuracy.values()]) >= 0.70
    assert accuracy["S007"]["eeg"] >= 0.85
    assert accuracy["S003"]["fnirs"] >= 0.70
    assert all(scores["hybrid"] >= scores.max() - 0.05 for scores in paired)
    assert np.mean([scores["hybrid"] for scores in paired]) >= 0.83


def test_probabilities_are_calibrated_for_four_unequal_classes(make_trials):
    X, y = make_trials(900, classes=list("abcd"), eeg_effect=0.45, fnirs_effect=0.5)
    keep = (y != "d") | (np.arange(900) % 3 == 0)
    X, y = X[keep], y[keep]
    model = HybridClassifier().fit(X[:200], y[:200])
    guessing = stats.entropy(np.unique(y, return_counts=True)[1])  # the class shares alone
    for held_out in (X[200:], X[200:].pick("eeg"), X[200:].pick("fnirs")):
        probabilities = model.predict_proba(held_out)
        accuracy = model.score(held_out, y[200:])
        assert probabilities.max(axis=1).mean() == pytest.approx(accuracy, abs=0.08)
        assert log_loss(y[200:], probabilities) < 0.85 * guessing


def test_on_noise_it_is_unsure(make_trials):
    X, y = make_trials(160, eeg_effect=0, fnirs_effect=0)
    assert HybridClassifier().fit(X[:60], y[:60]).predict_proba(X[60:]).max(axis=1).mean() < 0.6


def test_a_missing_modality_gives_the_unimodal_decoder(make_trials):
    X, y = make_trials(eeg_effect=0.3)
    expected = HybridClassifier("eeg").fit(X, y)
    assert_allclose(
        HybridClassifier().fit(X, y).predict_proba(X.pick("eeg")), expected.predict_proba(X)
    )
    with pytest.raises(ValueError, match="fitted on EEG, and X has none"):
        expected.predict(X.pick("fnirs"))


def test_both_models_can_be_replaced(make_trials):
    X, y = make_trials(60, fnirs_effect=0)
    model = HybridClassifier(
        eeg_estimator=make_pipeline(EEGBandPower(), LinearSVC()),
        fnirs_estimator=make_pipeline(FNIRSSlope(), GaussianNB()),
    ).fit(X[:40], y[:40])
    assert model.score(X[40:], y[40:]) == 1
    assert model.weights_["eeg"] > 0.85


@pytest.mark.filterwarnings("ignore:The .* amplitude is implausible")
def test_units_and_a_singular_covariance_do_not_matter(make_trials):
    X, y = make_trials(eeg_effect=0.5)
    referenced = X.eeg.data - X.eeg.data.mean(axis=1, keepdims=True)
    probabilities = []
    for factor in (1, 1e6):
        trials = PairedTrials.from_arrays(
            factor * referenced, factor * X.fnirs.data, eeg_sfreq=160, fnirs_sfreq=10,
            eeg_tmin=-1, fnirs_tmin=-1,
        )  # fmt: skip
        probabilities.append(HybridClassifier().fit(trials[:24], y[:24]).predict_proba(trials[24:]))
    assert_allclose(*probabilities, atol=1e-4)


@pytest.fixture(scope="module")
def unequal(make_trials):
    """Trials to train on, of which one in five has label 2, and balanced trials to test on."""
    X, y = make_trials(500, classes=(1, 2), fnirs_effect=0.3)
    X, rows = X.pick("fnirs"), np.arange(500)
    train = (rows < 300) & ((y == 1) | (rows % 4 == 0))
    return X[train], y[train], X[300:], y[300:]


def recall_gap(model, unequal):
    X, y, new, truth = unequal
    return np.diff(recall_score(truth, model.fit(X, y).predict(new), average=None)).item()


@pytest.mark.parametrize(
    "steps",
    [
        [FNIRSWindowMean(), LogisticRegression(class_weight="balanced")],
        [FNIRSWindowMean(), LinearSVC(class_weight={2: 4})],
        [FNIRSWindowMean(), GaussianNB(priors=[0.5, 0.5])],
        [FNIRSWindowMean(), RandomOverSampler(random_state=0), LogisticRegression()],
        [
            FNIRSWindowMean(),
            GridSearchCV(LogisticRegression(), {"class_weight": ["balanced"]}, cv=2),
        ],
    ],
    ids=["balanced", "dict", "priors", "sampler", "search"],
)
def test_an_inner_models_balance_is_kept(unequal, steps):
    inner = make_sampling_pipeline(*steps)
    for settings in ({"fnirs_estimator": inner}, {"views": {"own": inner}}):
        assert abs(recall_gap(HybridClassifier(cv=3, **settings), unequal)) < 0.2


def test_class_weights_multiply_the_odds_of_the_users_labels(unequal):
    X, y, new, _ = unequal
    assert recall_gap(HybridClassifier(), unequal) < -0.3
    assert abs(recall_gap(HybridClassifier(class_weight="balanced"), unequal)) < 0.2
    for views in (None, "auto"):
        plain, weighted = (
            HybridClassifier(views=views, class_weight=weights).fit(X, y)
            for weights in (None, {1: 10})
        )
        odds = [np.divide(*model.predict_proba(new).T) for model in (plain, weighted)]
        assert_allclose(odds[1], 10 * odds[0])
        assert all(inner.classes_.tolist() == [1, 2] for inner in weighted.estimators_.values())
