import pickle

import numpy as np
import pandas as pd
import pytest
from imblearn.pipeline import Pipeline
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context, get_config
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    LeaveOneGroupOut,
    RandomizedSearchCV,
    TunedThresholdClassifierCV,
    cross_val_predict,
    cross_validate,
)
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC, LinearSVC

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
from skbimod._evaluation import precompute
from skbimod._trials import memoized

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


def test_steps_that_learn_nothing_run_once_per_setting(make_trials, monkeypatch):
    calls = []
    for kind, method in ((BandPass, "apply"), (EEGBandPower, "measure")):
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
    with pytest.warns(LeakageWarning, match="windows of one trial") as caught:
        result = evaluate(LDA, windows, y, cv=KFold(3, shuffle=True), progress=False)
    assert set(result.scores["protocol"]) == {"leaky"}
    assert pickle.loads(pickle.dumps(caught[0].message)).kinds == ["trial"]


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


def error_count(estimator, X, y):
    return {"errors": (estimator.predict(X) != y).sum()}


@pytest.mark.parametrize(
    "scoring", ["roc_auc", ("f1_macro", "neg_log_loss"), {"auc": "roc_auc"}, error_count]
)
def test_metrics_equal_those_of_cross_validate(make_trials, scoring):
    X, y = make_trials(eeg_effect=0.2)
    result = evaluate(LDA, X, y, cv=BY_RUN, scoring=scoring, progress=False)
    plain = cross_validate(LDA, X, y, cv=BY_RUN, scoring=scoring)
    expected = {name[5:]: values for name, values in plain.items() if name.startswith("test_")}
    expected = {scoring: expected["score"]} if isinstance(scoring, str) else expected
    assert result.metrics == tuple(expected)
    for name, values in expected.items():
        assert_array_equal(result.scores[name], values)
        assert result.summary()[name].item() == pytest.approx(values.mean())


def test_a_collected_table_with_a_taken_name_is_kept_under_another(make_trials):
    def collect(model, X, y):
        return {"scores": pd.DataFrame({"size": [len(y)]})}

    with pytest.warns(UserWarning, match="'collected_scores'"):
        result = evaluate(LDA, *make_trials(12), collect=collect, progress=False)
    assert_array_equal(result.tables["collected_scores"]["size"], result.scores["n_test"])


def test_bad_metrics_are_refused_or_reported(make_trials):
    X, y = make_trials(12)
    for scoring, message in (("acuracy", "acuracy"), ({"fold": "f1"}, "Rename that metric")):
        with pytest.raises(ValueError, match=message):
            evaluate(LDA, X, y, scoring=scoring)
    with pytest.warns(UserWarning, match="'f1' is NaN"):  # it needs the labels 0 and 1
        assert evaluate(LDA, X, y, scoring="f1", progress=False).summary()["f1"].isna().all()


@pytest.mark.parametrize(
    ("classes", "shape", "columns"),
    [
        ("ab", "ovr", ["decision"]),
        ("abc", "ovr", ["decision_a", "decision_b", "decision_c"]),
        ("abc", "ovo", ["decision_column_0", "decision_column_1", "decision_column_2"]),
    ],
)
def test_decision_values_are_kept(make_trials, classes, shape, columns):
    X, y = make_trials(classes=tuple(classes))
    model = make_pipeline(EEGBandPower(), SVC(decision_function_shape=shape))
    kept = evaluate(model, X, y, cv=BY_RUN, progress=False).predictions.query("fold == 0")
    expected = model.fit(X[12:], y[12:]).decision_function(X[:12])
    assert_allclose(kept[columns].squeeze(), expected)


def test_pooled_folds_name_their_held_out_subjects(make_trials):
    X, y = make_trials()
    X.metadata["subject"] = np.repeat(list("abcd"), 9)
    singly, pairs = (
        evaluate(LDA, X, y, cv=GroupedKFold(n, "subject"), pooled=True, progress=False)
        for n in (4, 2)
    )
    assert singly.scores["held_out_subject"].tolist() == list("abcd")
    assert sorted(", ".join(pairs.scores["held_out_subject"]).split(", ")) == list("abcd")
    rows = pairs.predictions
    assert_array_equal(rows["held_out_subject"], X.metadata["subject"][rows["row"]])


def test_a_regressor_is_scored_as_by_cross_validate(make_trials):
    X, y = make_trials()
    target = (y == "left") + np.random.default_rng(0).normal(0, 0.1, 36)
    model = make_pipeline(Crop(eeg=(0, 2)), EEGBandPower(), Ridge())
    result = evaluate(model, X, target, progress=False)
    assert_allclose(result.scores["r2"], cross_validate(model, X, target, cv=BY_RUN)["test_score"])
    assert "accuracy" not in result.summary()
    assert result.summary()["r2"].item() > 0.5


def test_any_search_and_any_parameter_name_are_tabulated(make_trials):
    def run(model):
        return evaluate(model, *make_trials(), cv=2, progress=False)

    model = Pipeline([("features", EEGBandPower()), ("classifier", SVC())])
    named = run(GridSearchCV(model, {"classifier": [SVC(C=2)]}, cv=2))
    assert named.params[["classifier", "param_classifier"]].iloc[0].tolist() == ["SVC", "SVC(C=2)"]
    several = {"scoring": ["accuracy", "roc_auc"], "refit": lambda results: 1, "cv": 2}
    last = run(make_pipeline(EEGBandPower(), GridSearchCV(SVC(), {"C": [1, 2]}, **several)))
    assert last.params["C"].tolist() == [2, 2]
    assert {"inner_accuracy", "inner_roc_auc"} <= set(last.tables["search"])
    tuned = run(TunedThresholdClassifierCV(LDA, cv=2, thresholds=5, store_cv_results=True))
    assert len(tuned.tables["search"][["thresholds", "scores"]]) == 10


def fnirs_means(X):
    return X.fnirs.data.mean(axis=2)


def lda_after(features):
    return Pipeline([("features", features), ("lda", LinearDiscriminantAnalysis())])


@pytest.mark.parametrize(
    ("model", "modality"),
    [
        (lda_after(FunctionTransformer(fnirs_means)), "fnirs"),
        (lda_after(make_union(EEGBandPower(), FunctionTransformer(fnirs_means))), "hybrid"),
        (make_pipeline(Scale(), EEGBandPower(), DummyClassifier(strategy="uniform")), "eeg"),
        (GridSearchCV(lda_after(EEGBandPower()), {"features": [FNIRSWindowMean()]}, cv=2), "fnirs"),
        (
            RandomizedSearchCV(
                lda_after(None), {"features": [EEGBandPower(), FNIRSWindowMean()]}, n_iter=2, cv=2
            ),
            "hybrid",
        ),
        (HybridClassifier(eeg_estimator=LDA, fnirs_estimator=DummyClassifier()), "hybrid"),
        (HybridClassifier("fnirs", eeg_estimator=LDA), "fnirs"),
        (
            make_pipeline(FunctionTransformer(lambda X: X.pick("fnirs")), HybridClassifier()),
            "fnirs",
        ),
    ],
)
def test_a_decoder_is_labelled_with_the_modalities_that_it_reads(make_trials, model, modality):
    scores = evaluate(model, *make_trials(), cv=2, progress=False).scores
    assert set(scores["modality"]) == {modality}


def test_scikit_learns_composites_share_their_features_too(make_trials, monkeypatch):
    sizes, measure = [], EEGBandPower.measure
    monkeypatch.setattr(
        EEGBandPower, "measure", lambda self, part: sizes.append(len(part)) or measure(self, part)
    )
    model = VotingClassifier([("one", CalibratedClassifierCV(LDA, cv=2))], voting="soft")
    # Processes would each compute what the parent has not, so it must be done before any fit.
    precompute(model, memoized(make_trials()[0]))
    assert sizes == [36]


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_get_scikit_learns_configuration(make_trials, backend):
    class Reporter(DummyClassifier):
        def fit(self, X, y):
            self.memory_ = get_config()["working_memory"]
            return super().fit(X, y)

    options = {"scoring": lambda model, X, y: model.memory_, "n_jobs": 2, "progress": False}
    with parallel_config(backend=backend), config_context(working_memory=7):
        assert evaluate(Reporter(), *make_trials(), **options).scores["score"].tolist() == [7] * 3


def test_a_backend_that_cannot_stream_its_results_works(make_trials):
    serial = evaluate(LDA, *make_trials(), cv=9, progress=False)
    with parallel_config(backend="multiprocessing"):
        parallel = evaluate(LDA, *make_trials(), cv=9, n_jobs=2, progress=False)
    pd.testing.assert_frame_equal(parallel.predictions, serial.predictions)


def test_a_subject_without_any_channel_of_a_modality_is_refused_in_plain_words(make_trials):
    X, y = make_trials()
    X = X.replace({"eeg": X.eeg, "fnirs": X.fnirs.replace(X.fnirs.data * np.nan)})
    with pytest.raises(ValueError, match="All fNIRS channels are missing"):
        evaluate(DummyClassifier(), X, y, progress=False)
