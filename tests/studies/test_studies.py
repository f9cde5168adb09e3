import ast
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from imblearn.pipeline import Pipeline
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV, ParameterGrid, cross_val_score
from sklearn.pipeline import make_union
from sklearn.preprocessing import StandardScaler

from skbimod import (
    Crop,
    DenseClassifier,
    EEGBandPower,
    FNIRSWindowMean,
    GroupedKFold,
    MutualInfoSelector,
    evaluate,
    pair_recordings,
    sliding_windows,
    studies,
)
from skbimod.datasets import simulate_recordings, simulate_trials
from skbimod.stats import chance_threshold
from skbimod.studies import chiarelli2018, cooney2022, ghonchi2020, hons2026
from skbimod.studies._task import Task

EVENTS = {"left": ("T1", "1"), "right": ("T2", "2")}
QUICK = {"quick": True, "progress": False}


def test_a_nested_search_on_recordings_is_the_same_with_two_workers():
    eeg, fnirs, _ = simulate_recordings(
        n_trials=48, n_runs=3, n_eeg_channels=16, eeg_effect=1.5, random_state=0
    )
    X, y = pair_recordings(eeg, fnirs, events=EVENTS, eeg_window=(-1, 5), fnirs_window=(-1, 8))
    model = Pipeline(
        [
            ("features", make_union(EEGBandPower(), FNIRSWindowMean())),
            ("scale", StandardScaler()),
            ("select", MutualInfoSelector()),
            ("net", DenseClassifier(random_state=0)),
        ]
    )
    search = GridSearchCV(model, {"select__k": [20, 40]}, cv=GroupedKFold(2, by="run"))
    one, two = (
        cross_val_score(search, X, y, cv=GroupedKFold(3, by="run"), n_jobs=n) for n in (1, 2)
    )
    assert_array_equal(one, two)
    assert one.mean() > chance_threshold(48)


def test_the_papers_numbers_of_features_and_candidates():
    X, _ = simulate_trials("hons2026", n_trials=16, random_state=0)
    counts = [hons2026.pipeline(m)[0].fit_transform(X).shape[1] for m in ("eeg", "fnirs", "hybrid")]
    assert counts == [135, 108, 243]
    assert hons2026.pipeline("fnirs", hrf_beta=True)[0].fit_transform(X).shape[1] == 36
    assert len(ParameterGrid(hons2026.search().param_grid)) == 66
    windows, _ = sliding_windows(*simulate_trials("chiarelli2018", random_state=0), length=1)
    assert chiarelli2018.pipeline()[0].fit_transform(windows).shape == (200, 139)
    X, _ = simulate_trials("cooney2022", n_trials=8, random_state=0)
    for window in cooney2022.param_grid()["crop__eeg"]:
        inputs = cooney2022.pipeline().set_params(crop__eeg=window)[:-1].fit_transform(X)
        assert (inputs.eeg.shape, inputs.fnirs.shape) == ((8, 64, 200), (8, 16, 200))


def test_a_studys_search_runs_on_any_trials(make_trials):
    search = hons2026.search(cv=GroupedKFold(2, by="run"))
    search.set_params(param_grid={"select__k": [2, 5]}, estimator__net__max_epochs=40)
    assert evaluate(search, *make_trials(), progress=False).scores["accuracy"].min() > 0.9


def test_too_few_blocks_are_named(make_trials):
    X, y = make_trials()
    X.metadata = pd.DataFrame({"block": np.unique(y, return_inverse=True)[1]})
    with pytest.raises(ValueError, match=r"only 1 block"):
        hons2026.run(X, y, protocols=["strict"], **QUICK)


def test_a_search_divides_the_one_training_run_by_trial(make_trials):
    X, _ = make_trials(24)
    X.metadata = {"subject": np.ones(24), "run": np.repeat([1, 2], 12)}
    y = np.array(list("aaab" * 3 + "abbb" * 3))
    task = Task.of(X, y)
    outer, inner = task.splitters("strict", 5, 5)
    for train, test in outer.split(task.X, y):
        assert {*train // 12}.isdisjoint(test // 12)
        assert all(len({*y[train][rows]}) == 2 for rows, _ in inner.split(task.X[train], y[train]))
    assert Task.of(X, np.array(list("ab" * 12))).strict_unit == "trial"


@pytest.fixture(scope="module")
def real_signals(data_dir):
    eeg = sorted((data_dir / "eegmmidb" / "S007").glob("*.edf"))
    fnirs = sorted((data_dir / "paired" / "S007").glob("*.snirf"))
    return pair_recordings(eeg, fnirs, events=EVENTS)


@pytest.mark.parametrize("name", studies.__all__)
def test_each_study_runs_on_real_signals(name, real_signals):
    X, y = real_signals
    study = getattr(studies, name)
    result = study.run(X, y, **QUICK, **({"max_frames": 1280} if study is ghonchi2020 else {}))
    # The probe is flat, so the fNIRS has no place on Ghonchi's grid.
    expected = {"eeg"} if study is ghonchi2020 else {"eeg", "fnirs", "hybrid"}
    assert set(result.scores["modality"]) == expected
    assert (study is ghonchi2020) == any("no position" in note for note in result.notes)
    assert set(result.scores["protocol"]) == {"paper", "strict"}
    assert "strict" not in set(result.audit.findings["protocol"])
    assert study.figures(result, X)


@pytest.mark.parametrize("name", studies.__all__)
def test_each_study_adapts_to_short_trials_and_finds_unstated_blocks(name, make_trials):
    X, y = make_trials()
    blocked = np.argsort(y, kind="stable").reshape(6, 6)[[0, 3, 1, 4, 2, 5]].ravel()
    X, y = Crop(eeg=(0, 1.5), fnirs=(0, 2.5)).fit_transform(X[blocked]), y[blocked]
    X.metadata = {"onset": 10.0 * np.arange(36)}
    more = {"max_frames": 320} if name == "ghonchi2020" else {}
    result = getattr(studies, name).run(X, y, protocols=["strict"], **QUICK, **more)
    assert not result.audit.leaky
    assert any("these give 0 to 1.5 s" in note for note in result.notes)
    assert "block" not in X.metadata


@pytest.mark.parametrize("name", studies.__all__)
def test_a_studys_method_and_stages_use_only_public_parts(name):
    folder = Path(getattr(studies, name).__file__).parent
    for file in ("_method.py", "_run.py"):
        nodes = ast.walk(ast.parse((folder / file).read_text(encoding="utf-8")))
        from_skbimod = [n for n in nodes if isinstance(n, ast.ImportFrom) and n.level == 3]
        assert {node.module for node in from_skbimod} == {None}
