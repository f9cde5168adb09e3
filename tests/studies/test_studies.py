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
    PairedTrials,
    evaluate,
    pair_recordings,
    sliding_windows,
    studies,
)
from skbimod.datasets import simulate_recordings, simulate_trials
from skbimod.stats import chance_threshold
from skbimod.studies import chiarelli2018, cooney2022, ghonchi2020, hons2026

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


@pytest.mark.parametrize(
    ("effects", "found"),
    [((0, 0), set()), ((3, 0), {"eeg", "hybrid"}), ((0, 3), {"fnirs", "hybrid"})],
)
def test_hons_strict_finds_an_effect_where_it_is_and_nowhere_else(effects, found):
    X, y = simulate_trials(
        "hons2026", n_trials=160, n_eeg_channels=16, eeg_sfreq=200, eeg_effect=effects[0],
        fnirs_effect=effects[1], random_state=0,
    )  # fmt: skip
    result = hons2026.run(X, y, protocols=["strict"], **QUICK)
    accuracy = result.summary().query("classifier == 'MLP'").set_index("modality")["accuracy"]
    # The 16 blocks are the independent observations.
    assert set(accuracy.index[accuracy > chance_threshold(16, 4)]) == found
    assert not result.audit.leaky


def test_hons_paper_shares_alpha_and_pools_subjects_with_missing_channels():
    X, y = hons2026.simulate(quick=True)
    X, y = X[:96].pick("eeg"), y[:96]
    X = PairedTrials.concatenate([X[:48], X[48:].pick(channels=X.eeg.ch_names[2:])], join="outer")
    result = hons2026.run(X, y, protocols=["paper"], **QUICK)
    tried = result.tables["search"].query("classifier == 'MLP'")
    alpha = tried.groupby("net__alpha")["inner_score"].mean().idxmax()
    assert set(result.params["net__alpha"]) == {alpha}
    for chosen in result.params.query("classifier == 'MLP'").itertuples():
        own = tried[(tried["subject"] == chosen.subject) & (tried["net__alpha"] == alpha)]
        assert chosen.select__k == own["select__k"][own["inner_score"].idxmax()]
    assert set(result.scores["subject"]) == {1, 2, "pooled"}
    assert set(result.audit.kinds) == {"block", "subject"}
    assert_array_equal(result.predictions["y_true"], y[result.predictions["row"]])
    assert result.tables["share of selected features"]["share"].sum() == pytest.approx(1)


@pytest.mark.parametrize("kind", ["random", "halving"])
def test_cooneys_other_searches(kind):
    X, y = simulate_trials(
        "cooney2022", n_trials=32, n_eeg_channels=4, eeg_sfreq=100, random_state=0
    )
    result = cooney2022.run(X.pick("eeg"), y, protocols=["paper"], search=kind, **QUICK)
    assert result.scores["n_test"].sum() == 32
    assert ("net__max_epochs" in result.params) == (kind == "halving")


def test_cooney_says_how_many_fits_before_it_starts(monkeypatch, capsys):
    monkeypatch.setattr("skbimod.studies._run.evaluate", lambda *_, **__: 1 / 0)
    X, y = simulate_trials("cooney2022", n_trials=40, n_eeg_channels=4, random_state=0)
    with pytest.raises(ZeroDivisionError):
        cooney2022.run(X, y, protocols=["paper"])
    assert f"{5 * sum(5 * n + 1 for n in (240, 30, 24)):,} fits" in capsys.readouterr().err


def test_ghonchi_can_hold_out_subjects():
    X, y = simulate_trials("ghonchi2020", n_subjects=2, n_trials=12, n_runs=2, random_state=0)
    result = ghonchi2020.run(X.pick("eeg"), y, strict_by="subject", max_frames=640, **QUICK)
    assert set(result.audit.findings["protocol"]) == {"paper"}


def test_a_studys_search_runs_on_any_trials(make_trials):
    search = hons2026.search(cv=GroupedKFold(2, by="run"))
    search.set_params(param_grid={"select__k": [2, 5]}, estimator__net__max_epochs=40)
    assert evaluate(search, *make_trials(), progress=False).scores["accuracy"].min() > 0.9


def test_too_few_blocks_are_named(make_trials):
    X, y = make_trials()
    X.metadata = pd.DataFrame({"block": np.unique(y, return_inverse=True)[1]})
    with pytest.raises(ValueError, match=r"only 1 block"):
        hons2026.run(X, y, protocols=["strict"], **QUICK)


@pytest.mark.parametrize("name", studies.__all__)
def test_each_study_runs_on_real_signals(name, data_dir):
    eeg = sorted((data_dir / "eegmmidb" / "S007").glob("*.edf"))
    fnirs = sorted((data_dir / "paired" / "S007").glob("*.snirf"))
    X, y = pair_recordings(eeg, fnirs, events=EVENTS)
    study = getattr(studies, name)
    result = study.run(X, y, **QUICK, **({"max_frames": 1280} if study is ghonchi2020 else {}))
    # The probe is flat, so the fNIRS has no place on Ghonchi's grid.
    expected = {"eeg"} if study is ghonchi2020 else {"eeg", "fnirs", "hybrid"}
    assert set(result.scores["modality"]) == expected
    assert (study is ghonchi2020) == any("want of positions" in note for note in result.notes)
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
