import numpy as np
import pandas as pd
import pytest
from imblearn.pipeline import Pipeline
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    LeaveOneGroupOut,
    cross_val_predict,
    cross_validate,
)
from sklearn.pipeline import make_pipeline, make_union
from sklearn.svm import LinearSVC

from skbimod import (
    BandPass,
    Crop,
    EEGBandPower,
    FNIRSWindowMean,
    GroupedKFold,
    HybridClassifier,
    LeakageWarning,
    MutualInfoSelector,
    PairedTrials,
    Scale,
    evaluate,
    sliding_windows,
)

BY_RUN = GroupedKFold(3, by="run")
LDA = make_pipeline(EEGBandPower(), LinearDiscriminantAnalysis())


def make_search(scale="passthrough"):
    model = Pipeline(
        [
            ("filter", BandPass()),
            ("crop", Crop()),
            ("scale", scale),
            ("features", make_union(EEGBandPower(), FNIRSWindowMean())),
            ("select", MutualInfoSelector()),
            ("lda", LinearDiscriminantAnalysis()),
        ]
    )
    grid = {"filter__eeg": [(4, 20), (15, 60)], "crop__eeg": [(0, 1), (1, 2)], "select__k": [2, 8]}
    return GridSearchCV(model, grid, cv=GroupedKFold(2, by="run"))


@pytest.mark.parametrize(
    ("n_jobs", "scale"), [(1, "passthrough"), (2, "passthrough"), (1, Scale())]
)
def test_results_equal_plain_nested_search(make_trials, n_jobs, scale):
    X, y = make_trials(eeg_effect=0.3, fnirs_effect=0.3)
    result = evaluate(make_search(scale), X, y, cv=BY_RUN, n_jobs=n_jobs, progress=False)
    plain = cross_validate(make_search(scale), X, y, cv=BY_RUN, return_estimator=True)
    assert_array_equal(result.scores["accuracy"], plain["test_score"])
    assert result.params["select__k"].tolist() == [
        s.best_params_["select__k"] for s in plain["estimator"]
    ]
    inner = np.concatenate([s.cv_results_["mean_test_score"] for s in plain["estimator"]])
    assert_array_equal(result.tables["search"]["inner_score"], inner)
    assert len(set(inner)) > 4


def test_steps_that_learn_nothing_run_once_a_setting(make_trials, monkeypatch):
    calls = []
    for kind, method in ((BandPass, "_apply"), (EEGBandPower, "_measure")):
        original = getattr(kind, method)

        def counted(self, signals, *rest, original=original):
            calls.append((type(self).__name__, len(signals)))
            return original(self, signals, *rest)

        monkeypatch.setattr(kind, method, counted)
    evaluate(make_search(), *make_trials(), cv=BY_RUN, progress=False)
    assert sorted(calls) == [("BandPass", 36)] * 2 + [("EEGBandPower", 36)] * 4


def test_subjects_apart_and_pooled(make_trials):
    X, y = make_trials(48, eeg_effect=0.3)
    X.metadata["subject"] = ["b", "a"] * 24
    result = evaluate(LDA, X, y, cv=LeaveOneGroupOut(), groups="run", progress=False)
    held_out = result.predictions.query("subject == 'a'").sort_values("row")
    expected = cross_val_predict(LDA, X[1::2], y[1::2], cv=BY_RUN, method="predict_proba")
    assert held_out["row"].tolist() == list(range(1, 48, 2))
    assert_allclose(held_out[["p_left", "p_right"]], expected)
    assert result.summary()[["modality", "n_subjects"]].to_numpy().tolist() == [["eeg", 2]]
    pooled = evaluate(LDA, X, y, pooled=True, progress=False).scores
    assert (
        pooled[["subject", "protocol", "n_test"]].to_numpy().tolist()
        == [["pooled", "strict", 24]] * 2
    )


def test_a_channel_that_one_subject_lacks_is_no_obstacle(make_trials):
    (a, y), (b, _) = make_trials(), make_trials()
    a.metadata["subject"], b.metadata["subject"] = 1, 2
    X = PairedTrials.concatenate([a, b.pick(channels=["C3", "C4"])], join="outer")
    assert evaluate(LDA, X, np.r_[y, y], progress=False).scores["accuracy"].min() > 0.8


def test_estimators_share_folds_and_see_only_their_modality(make_trials):
    X, y = make_trials(fnirs_effect=0)
    decoders = {"hybrid": HybridClassifier(), ("fnirs", "only"): HybridClassifier(), "LDA": LDA}
    result = evaluate(decoders, X, y, cv=GroupedKFold(3, shuffle=True), progress=False)
    rows = result.predictions.groupby("modality")["row"].agg(tuple)
    assert rows.index.tolist() == ["eeg", "fnirs", "hybrid"]
    assert rows.nunique() == 1
    accuracy = result.summary().set_index("classifier")["accuracy"]
    assert accuracy["only"] < 0.75 < accuracy["HybridClassifier"]


@pytest.mark.parametrize("classifier", [LinearDiscriminantAnalysis(), LinearSVC()])
def test_windows_are_scored_by_window_and_by_trial(make_trials, classifier):
    windows, y = sliding_windows(*make_trials(eeg_effect=0.6), length=0.4)
    result = evaluate(make_pipeline(EEGBandPower(), classifier), windows, y, progress=False)
    assert result.scores[["n_test", "n_test_trials"]].to_numpy().tolist() == [[60, 12]] * 3
    held_out = result.predictions
    evidence = held_out["p_right"] if "p_right" in held_out else held_out["y_pred"] == "right"
    truth = held_out.groupby("trial")["y_true"].first() == "right"
    expected = ((evidence.groupby(held_out["trial"]).mean() > 0.5) == truth).mean()
    assert result.scores["trial_accuracy"].mean() == pytest.approx(expected)
    assert expected > result.scores["accuracy"].mean()


def test_a_leaky_split_warns_and_is_labelled(make_trials):
    windows, y = sliding_windows(*make_trials(), length=1)
    with pytest.warns(LeakageWarning, match="windows of one trial"):
        result = evaluate(LDA, windows, y, cv=KFold(3, shuffle=True), progress=False)
    assert set(result.scores["protocol"]) == {"leaky"}


def test_collect_and_the_count_of_fits(make_trials, capsys):
    def collect(fitted, X, y):
        return {"runs": pd.DataFrame({"run": X.metadata["run"].unique()})}

    result = evaluate(make_search(), *make_trials(), cv=BY_RUN, collect=collect)
    assert result.tables["runs"]["run"].tolist() == [1, 2, 3]
    assert f"{3 * (8 * 2 + 1)} fits" in capsys.readouterr().err


def test_groups_alone_decide_the_split(make_trials):
    groups = np.arange(36) % 4
    held_out = evaluate(LDA, *make_trials(), groups=groups, progress=False).predictions
    assert_array_equal(held_out["fold"], groups[held_out["row"]])
