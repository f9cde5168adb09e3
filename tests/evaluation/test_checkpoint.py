import subprocess
import sys
import threading

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skbimod import EEGBandPower, GroupedKFold, PairedTrials, evaluate
from skbimod._evaluation._checkpoint import read_fold, write_fold
from skbimod._evaluation._fold import FoldJob
from skbimod._running import method_fingerprints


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
    again, n_fitted = run(*make_trials())
    assert n_fitted == 0
    assert not first.notes
    assert "were reused" in again.notes[0]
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


def hash_of(method):
    return method_fingerprints([method])[0]


@pytest.mark.parametrize(
    "source",
    [
        "class step:\n    def apply(self, x):\n        return x * GAIN",
        "import functools\n@functools.cache\ndef step(x):\n    return x * GAIN",
        "import types\nbox = types.SimpleNamespace(f=lambda: GAIN)\nstep = lambda: box.f()",
    ],
)
def test_code_without_a_file_counts_with_what_it_refers_to(source):
    def define(gain, source):
        namespace = {"GAIN": gain, "__name__": "__main__"}
        exec(source, namespace)
        return hash_of(namespace["step"])

    assert define(1, source) == define(1, "\n\n" + source)
    assert len({define(1, source), define(2, source), define(1, source.replace("GAIN", "3"))}) == 3


def test_any_file_that_own_code_could_import_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "lab_outer.py").write_text(
        "GAIN = 1\ndef f():\n    import tools.a\n    return GAIN"
    )
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools" / "a.py").write_text("A = 1")
    module = __import__("lab_outer")
    own, installed = seen = method_fingerprints([module.f, EEGBandPower()])
    assert method_fingerprints([module.f, EEGBandPower()]) == seen
    (tmp_path / "tools" / "a.py").write_text("A = 2")
    assert hash_of(EEGBandPower()) == installed
    edited = hash_of(module.f)
    module.GAIN = 2
    assert len({own, edited, hash_of(module.f)}) == 3
    assert not cloudpickle.list_registry_pickle_by_value()


def test_a_package_is_known_by_its_version_wherever_it_is_installed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    # If this code were pickled whole, its lock would cause a warning.
    source = "import threading\nLOCK = threading.Lock()\ndef f(): return LOCK"
    (tmp_path / "lab_package.py").write_text(source)
    (info := tmp_path / "lab_package-1.0.dist-info").mkdir()
    (info / "RECORD").write_text("lab_package.py,,\n")
    function = __import__("lab_package").f
    before = hash_of(function)
    assert hash_of(function) == before
    info.rename(tmp_path / "lab_package-1.1.dist-info")
    assert hash_of(function) != before


def test_what_cannot_be_pickled_is_never_reused():
    lock = threading.Lock()
    with pytest.warns(UserWarning, match="cannot be reused"):
        assert hash_of(lambda: lock) != hash_of(lambda: lock)


def test_a_script_with_its_own_class_has_one_hash_in_every_process(tmp_path):
    (tmp_path / "run.py").write_text(
        "from skbimod._running import method_fingerprints\n"
        "NAMES = {'a', 'b', 'c', 'd'}\n"
        "class Step:\n    def f(self): return NAMES, super().f(), 'x' in {'x', 'y', 'z'}\n"
        "print(*method_fingerprints([Step(), Step()]))"
    )
    command = [sys.executable, tmp_path / "run.py"]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    first, second = (run.communicate()[0].split() for run in runs)
    assert first == second == [first[0]] * 2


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
    assert hash_of(clone(first)) == hash_of(clone(second))
    frozen = [hash_of(clone(FrozenEstimator(model))) for model in (first, first, second)]
    assert frozen[0] == frozen[1] != frozen[2]
