import numpy as np
import pandas as pd
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skbimod import EEGBandPower, GroupedKFold, PairedTrials, evaluate
from skbimod._evaluation._checkpoint import read_fold, write_fold
from skbimod._evaluation._fold import FoldJob
from skbimod._running import fingerprint


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Evaluate into one folder; return the result and the number of folds that were fitted."""
    fitted, run_fold = [], FoldJob.run
    monkeypatch.setattr(FoldJob, "run", lambda job: fitted.append(job) or run_fold(job))

    def run(X, y, bands=None, function=None, cv=3):
        steps = EEGBandPower(bands), FunctionTransformer(function), LinearDiscriminantAnalysis()
        grid = {"eegbandpower__windows": [[(0, 1)], [(1, 2)]]}
        search = GridSearchCV(make_pipeline(*steps), grid, cv=GroupedKFold(2))
        fitted.clear()
        return evaluate(search, X, y, cv=cv, checkpoint=tmp_path, progress=False), len(fitted)

    return run


def test_only_missing_or_damaged_folds_are_redone(make_trials, run, tmp_path):
    first, _ = run(*make_trials())
    assert run(*make_trials())[1] == 0
    lost, damaged, _ = tmp_path.iterdir()
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:100])
    resumed, n_fitted = run(*make_trials())
    assert n_fitted == 2
    for name in ("scores", "predictions", "params"):
        pd.testing.assert_frame_equal(
            getattr(resumed, name), getattr(first, name), check_exact=True
        )


def test_any_change_is_a_fresh_start(make_trials, run):
    X, y = make_trials()
    data = X.eeg.data.copy()
    data[20, 1, 300] *= 2
    edited = PairedTrials.from_arrays(data, eeg_sfreq=160, eeg_tmin=-1, eeg_channels=X.eeg.ch_names)
    run(X, y)
    assert run(PairedTrials(edited.eeg, X.fnirs, metadata=X.metadata), y)[1] == 3
    assert run(X, np.roll(y, 1))[1] == 3
    assert run(X, y, bands={"alpha": (8, 13)})[1] == 3
    assert run(X, y, cv=GroupedKFold(3, by="run"))[1] == 3
    assert run(X, y, function=lambda features: features + 1)[1] == 3
    assert run(X, y, function=lambda features: features + 2)[1] == 3
    assert run(X, y, function=lambda features: features + 2)[1] == 0


def test_a_users_code_counts_with_what_it_refers_to():
    def define(gain, body="x * GAIN"):
        namespace = {"GAIN": gain, "__name__": "__main__"}
        exec(f"class Step:\n    def apply(self, x):\n        return {body}", namespace)
        return fingerprint(namespace["Step"])

    assert define(1) == define(1)
    assert len({define(1), define(2), define(1, "x + GAIN")}) == 3


def test_a_module_that_the_users_code_calls_counts_too(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "lab_outer.py").write_text("import lab_inner")
    (tmp_path / "lab_inner.py").write_text("GAIN = 1")
    function = eval("lambda x: x * lab.lab_inner.GAIN", {"lab": __import__("lab_outer")})
    before = fingerprint(function)
    assert fingerprint(function) == before
    (tmp_path / "lab_inner.py").write_text("GAIN = 2")
    assert fingerprint(function) != before


def test_other_metrics_or_an_edited_metric_are_a_fresh_start(make_trials, tmp_path):
    def score(metric):
        model = make_pipeline(EEGBandPower(), LinearDiscriminantAnalysis())
        options = {"scoring": make_scorer(metric), "checkpoint": tmp_path, "progress": False}
        return evaluate(model, *make_trials(12), cv=2, **options).scores["score"].tolist()

    assert score(lambda truth, predicted: 1) == score(lambda truth, predicted: 1) == [1, 1]
    assert len(list(tmp_path.iterdir())) == 2
    assert score(lambda truth, predicted: 2) == [2, 2]


def test_a_fold_without_the_newer_columns_is_reused(make_trials, run, tmp_path):
    first, _ = run(*make_trials())
    path = next(tmp_path.iterdir())
    tables = read_fold(tmp_path, path.stem)
    tables["predictions"].pop("decision")
    write_fold(tmp_path, path.stem, tables)
    resumed, n_fitted = run(*make_trials())
    assert n_fitted == 0
    pd.testing.assert_frame_equal(resumed.scores, first.scores)


def test_a_frozen_estimator_counts_with_what_it_has_learned():
    data, y = np.random.default_rng(0).normal(size=(8, 2)), np.arange(8) % 2
    first, second = (LinearDiscriminantAnalysis().fit(data, labels) for labels in (y, 1 - y))
    assert fingerprint(first) == fingerprint(second)
    frozen = [fingerprint(FrozenEstimator(model)) for model in (first, first, second)]
    assert frozen[0] == frozen[1] != frozen[2]
