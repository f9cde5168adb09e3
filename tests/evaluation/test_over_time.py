import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline

from skbimod import (
    Crop,
    EEGBandPower,
    FNIRSWindowMean,
    HybridClassifier,
    PairedTrials,
    RidgeLDA,
    decode_over_time,
    sliding_windows,
    viz,
)

AUTO = HybridClassifier(views="auto", class_weight="balanced", eeg_band=(8, 25))


def planted(size=1.0, seed=0, n_subjects=1):
    """A rhythm from 1 to 2 s in EEG that ends at 3 s, and haemoglobin from 4 to 6 s."""
    rng, n_trials = np.random.default_rng(seed), 30 * n_subjects
    y = np.concatenate([rng.permutation(np.arange(10) % 2) for _ in range(3 * n_subjects)])
    eeg, fnirs = rng.normal(size=(n_trials, 3, 256)), rng.normal(size=(n_trials, 2, 28))
    eeg[y == 1, 0, 128:192] *= 1 + 2 * size
    fnirs[y == 1, 1, 20:] += 4 * size
    rows = np.arange(n_trials)
    X = PairedTrials.from_arrays(
        1e-5 * eeg, 1e-6 * fnirs, eeg_sfreq=64, fnirs_sfreq=4, eeg_tmin=-1, fnirs_tmin=-1,
        metadata={"subject": rows // 30, "run": rows // 10},
    )  # fmt: skip
    return X, y


@pytest.fixture(scope="module")
def course():
    return decode_over_time(AUTO, *planted(), length=1, step=1)


def test_each_curve_finds_its_latency(course):
    found = course[course["p_corrected"] <= 0.05].groupby("modality")["time"].agg(list)
    assert found.to_dict() == {"eeg": [2], "fnirs": [5, 6], "hybrid": [2, 5, 6]}
    assert course.groupby("modality")["time"].max().to_dict() == {"eeg": 3, "fnirs": 6, "hybrid": 6}
    perfect = course[course["balanced_accuracy"] > 1 - 1e-9]
    assert len(perfect) > 1
    assert_allclose(perfect["bits_per_minute"], 60 / perfect["time"])
    assert course.loc[course["time"] <= 0, "bits_per_minute"].isna().all()


def test_the_figure_marks_the_significant_windows(course):
    accuracy, bits = viz.plot_time_course(course).axes
    eeg = accuracy.lines[0]
    assert eeg.get_xydata()[eeg.get_markevery(), 0].tolist() == [2]
    assert_allclose(bits.lines[2].get_ydata(), course["bits_per_minute"][-7:])
    high = course[course["balanced_accuracy"] > 0.9]
    assert viz.plot_time_course(high).axes[0].get_ylim()[0] < 0.5  # chance stays in view
    assert "After 3 s the hybrid keeps" in " ".join(accuracy.figure.get_supxlabel().split())


def test_a_window_reads_nothing_after_its_end(course):
    X, y = planted()
    later = {
        name: part.replace(part.data + 1e-3 * y[:, None, None] * (part.times >= 1))
        for name, part in X.signals.items()
    }
    changed = Crop((-1, 2), (-1, 2)).fit_transform(X.replace(later))
    scores = decode_over_time(AUTO, changed, y, length=1, step=1)[["time", "balanced_accuracy"]]
    assert_allclose(scores[scores["time"] <= 1], course.loc[course["time"] <= 1, scores.columns])
    assert (scores["balanced_accuracy"][scores["time"] > 1] > 0.95).all()


def test_a_baseline_after_the_window_is_refused():
    model = make_pipeline(FNIRSWindowMean(baseline=(4, 5)), RidgeLDA())
    with pytest.warns(UserWarning, match="Left out windows that end at 2, 4 s"):
        assert decode_over_time(model, *planted(), 2, 2)["time"].tolist() == [6]
    with pytest.raises(ValueError, match="No window could be decoded"):
        decode_over_time(model.set_params(fnirswindowmean__windows=[(3, 5)]), *planted(), 2, 2)


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(EEGBandPower({"alpha": (8, 12)}), RidgeLDA()),
        HybridClassifier(views=["beta", "haemodynamic"]),
    ],
)
def test_scores_equal_those_of_scikit_learn(model):
    X, y = planted(size=0.1)
    table = decode_over_time(model, X, y, length=1.5, step=3)
    row = table[table["time"] == 3].iloc[-1]
    window, _ = sliding_windows(X, y, 1.5, start=1.5, stop=3)
    predicted = cross_val_predict(model, window, y, cv=LeaveOneGroupOut(), groups=X.metadata["run"])
    assert row["balanced_accuracy"] == pytest.approx(balanced_accuracy_score(y, predicted))
    built_in = isinstance(model, HybridClassifier)
    expected = ["hybrid", "permutations"] if built_in else ["eeg", "approximate"]
    assert row[["modality", "test"]].tolist() == expected


def test_the_quick_route_equals_refitting():
    X, y = planted(size=0.1)
    model = HybridClassifier(views=["beta", "haemodynamic"])
    quick, slow = (
        decode_over_time(each, X, y, 3, 3, n_permutations=19).drop(columns="classifier")
        for each in (model, make_pipeline(model))
    )
    pd.testing.assert_frame_equal(quick, slow)


def test_p_is_corrected_by_the_best_window_of_each_permutation():
    X, y = planted(size=0)
    model = HybridClassifier("fnirs", views="auto")
    many, one = (decode_over_time(model, X, y, 2, step) for step in (1, 6))
    assert many["p_corrected"].iloc[-1] > one["p_corrected"].item()
    assert many.sort_values("balanced_accuracy")["p_corrected"].is_monotonic_decreasing


def test_subjects_are_decoded_apart_and_their_mean_is_tested():
    X, y = planted(n_subjects=2)
    model = {"fnirs": make_pipeline(FNIRSWindowMean(), RidgeLDA())}
    table = decode_over_time(model, X, y, 2, 2)
    found = table[table["p_corrected_mean"] <= 0.05]
    assert found[["subject", "time"]].to_numpy().tolist() == [[0, 6], [1, 6]]
    assert set(decode_over_time(model, X, y, 2, 6, pooled=True)["subject"]) == {"pooled"}


def test_people_are_held_out_when_each_has_one_class():
    X, y = planted()
    X = PairedTrials.from_arrays(
        fnirs=X.fnirs.data, fnirs_sfreq=4, metadata={"subject": 2 * X.metadata["run"] + y}
    )
    table = decode_over_time(make_pipeline(FNIRSWindowMean(), RidgeLDA()), X, y, 2, 7)
    assert table[["subject", "balanced_accuracy"]].to_numpy().tolist() == [["pooled", 1]]
    assert table["p_corrected"].item() > 0.05  # three people per class are too few
    assert table["smallest_p"].item() == pytest.approx(2 / 2**3)  # each fold's pair can be swapped


def test_the_window_is_chosen_from_the_trials():
    y = np.arange(40) % 2
    eeg = np.random.default_rng(0).normal(0, 1e-5, (40, 2, 100))
    eeg[y == 1, 0, 50:55] += 1e-4  # an evoked response from 0.3 to 0.35 s
    X = PairedTrials.from_arrays(eeg, eeg_sfreq=100, eeg_tmin=-0.2)
    table = decode_over_time(HybridClassifier(views=["late_evoked"]), X, y, cv=2)
    assert_allclose(table["time"] - table["start"], 0.2)
    assert table.loc[table["p_corrected"] <= 0.05, "time"].tolist() == [0.4, 0.5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length": 5}, "No window of 5 s .* EEG trials"),
        ({"step": 0}, "positive seconds"),
        ({"n_permutations": 0}, "n_permutations"),
        ({"estimator": make_pipeline(EEGBandPower(), Ridge())}, "needs a classifier"),
    ],
)
def test_bad_arguments(options, message):
    X, y = planted()
    with pytest.raises(ValueError, match=message):
        decode_over_time(**{"estimator": AUTO, "X": X, "y": y} | options)


def test_trials_that_run_into_another_class_are_kept_in_every_window():
    X, y = planted()
    X = X.pick("fnirs")
    expected = decode_over_time(AUTO, X, y, 2, 2, n_permutations=9)
    X.metadata["next_block"] = np.where(np.arange(len(X)) % 3, np.inf, 3.0)
    pd.testing.assert_frame_equal(decode_over_time(AUTO, X, y, 2, 2, n_permutations=9), expected)
