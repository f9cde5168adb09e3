import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score, log_loss
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline, make_union

import skbimod
from skbimod import (
    Align,
    Crop,
    EEGBandPower,
    FNIRSWindowMean,
    HybridClassifier,
    PairedTrials,
    Resample,
    RidgeLDA,
    TangentVectors,
    check_step,
    evaluate,
    sliding_windows,
)
from skbimod._cli._flags import build_parser
from skbimod._evaluation import evaluate_by_modality
from skbimod._fusion import available_views, built_in_views
from skbimod._fusion._view_weights import _if_useful, _non_negative_solution
from skbimod._splitting import Design, inner_folds, splits_of
from skbimod._trials import memoized


def automatic(**settings):
    return HybridClassifier(**{"views": "auto", "class_weight": "balanced"} | settings)


@pytest.mark.parametrize("kind", ["theta", "gamma", "late_evoked", "narrowband"])
def test_it_finds_the_view_that_holds_the_effect(make_task, kind):
    X, y = make_task(kind, 160)
    model = automatic().fit(X[:80], y[:80])
    assert max(model.view_weights_, key=model.view_weights_.get) == kind
    assert sum(model.view_weights_.values()) == pytest.approx(1)
    alone = np.mean(model.predict_proba_by_view(X[80:])[kind].argmax(axis=1) == y[80:])
    assert model.score(X[80:], y[80:]) >= max(alone - 0.02, 0.8)


def test_without_an_effect_it_is_at_chance_and_unsure(make_task):
    X, y = make_task(None, 460)
    model = automatic().fit(X[:60], y[:60])
    assert model.score(X[60:], y[60:]) == pytest.approx(0.5, abs=0.075)  # three standard errors
    assert model.predict_proba(X[60:]).max(axis=1).mean() < 0.6


def test_probabilities_are_calibrated_for_unequal_classes(make_trials):
    X, y = make_trials(600, classes=list("abc"), eeg_effect=0.25, fnirs_effect=0.35)
    keep = (y != "c") | (np.arange(600) % 3 == 0)
    X, y = X[keep], y[keep]
    X.metadata = {"run": np.arange(len(y)) // 50}
    views = ["alpha", "beta", "haemodynamic"]
    model = HybridClassifier(views=views).fit(X[:200], y[:200])
    probabilities = model.predict_proba(X[200:])
    accuracy = model.score(X[200:], y[200:])
    assert probabilities.max(axis=1).mean() == pytest.approx(accuracy, abs=0.06)
    guessing = stats.entropy(np.unique(y, return_counts=True)[1])
    assert log_loss(y[200:], probabilities) < 0.75 * guessing


def test_balanced_weights_find_a_rare_class(make_task):
    X, y = make_task("late_evoked", 600)
    X = X.replace(
        {"eeg": X.eeg.replace(X.eeg.data + 1.5 * make_task(None, 600, seed=1)[0].eeg.data)}
    )
    train = np.flatnonzero((np.arange(600) < 400) & ((y == 0) | (np.arange(600) % 6 == 0)))
    recalls = {}
    for weights in (None, "balanced"):
        model = HybridClassifier(views=["late_evoked"], class_weight=weights)
        right = model.fit(X[train], y[train]).predict(X[400:]) == y[400:]
        recalls[weights] = [right[y[400:] == label].mean() for label in (0, 1)]
    assert min(recalls["balanced"]) > 0.55
    assert recalls[None][1] < 0.45


def test_views_that_the_trials_cannot_support_are_left_out(make_trials):
    X, y = make_trials(12)
    assert list(available_views(X)) == list(built_in_views())

    def lacking(trials):
        return set(built_in_views()) - set(available_views(trials))

    assert lacking(Resample(eeg=64).fit_transform(X)) == {"gamma"}
    assert lacking(Crop(eeg=(1, 2)).fit_transform(X)) == {"early_evoked", "late_evoked"}
    assert lacking(sliding_windows(X, y, 1)[0]) == {"early_evoked", "late_evoked"}
    short = Crop(eeg=(0, 0.25)).fit_transform(X)
    assert lacking(short) == {"theta", "late_evoked", "narrowband"}
    assert automatic().fit(short, y).predict(short).shape == (12,)
    with pytest.raises(ValueError, match="cannot support the view theta"):
        HybridClassifier(views=["theta"]).fit(short, y)


def test_every_view_is_a_documented_pipeline_of_public_steps(make_trials, capsys):
    X, _ = make_trials(12)
    for model in (automatic(), automatic(align=Align()), HybridClassifier()):
        steps = [type(step) for view in model.get_parts(X) for _, step in view.steps]
        ours = [kind for kind in steps if kind.__module__.startswith("skbimod")]
        assert ours
        assert all(getattr(skbimod, kind.__name__) is kind for kind in ours)
    with pytest.raises(SystemExit):
        build_parser().parse_args(["decode", "--help"])
    shown = capsys.readouterr().out
    for name in available_views(X):
        assert name in shown
        assert f'"{name}"' in HybridClassifier.__doc__


def test_the_common_checks(make_trials):
    model = automatic(views=["alpha", "haemodynamic"], align=Align("subject"), cv=2)
    check_step(model, *make_trials(15))


def test_one_fit_gives_the_scores_of_all_three_decoders(make_trials):
    X, y = make_trials(24, eeg_effect=0.2, fnirs_effect=0.3)
    views = ["alpha", "beta", "haemodynamic"]
    shared = evaluate_by_modality(automatic(views=views), X, y, progress=False)
    decoders = {name: automatic(modality=name, views=views) for name in ("eeg", "fnirs", "hybrid")}
    separate = evaluate(decoders, X, y, progress=False)
    assert shared.scores.equals(separate.scores)
    assert_allclose(shared.predictions["p_left"], separate.predictions["p_left"])
    alone = evaluate(automatic(views=["beta"]), X, y, progress=False).predictions
    table = shared.tables["views"].set_index("view")
    expected = balanced_accuracy_score(alone["y_true"], alone["y_pred"])
    assert table.loc["beta", "balanced_accuracy"] == pytest.approx(expected)
    assert table["weight"].sum() == pytest.approx(1)
    assert table["modality"].tolist() == ["eeg", "eeg", "fnirs"]


def test_a_view_is_scored_as_its_modality_is_when_people_are_pooled():
    rng, rows = np.random.default_rng(0), np.arange(48)
    y = (rows % 16 < 4 * (rows // 16 + 1)).astype(int)  # the people have unlike shares
    data = 1e-6 * (rng.normal(size=(48, 2, 8)) + 0.3 * y[:, None, None])
    X = PairedTrials.from_arrays(fnirs=data, fnirs_sfreq=1, metadata={"subject": rows // 16})
    decoder = automatic(views=["haemodynamic"])
    result = evaluate_by_modality(decoder, X, y, pooled=True, progress=False)
    people = result.predictions.groupby(result.predictions["row"] // 16)
    expected = np.mean([balanced_accuracy_score(own["y_true"], own["y_pred"]) for _, own in people])
    assert result.tables["views"]["balanced_accuracy"].item() == pytest.approx(expected)


def test_own_views_of_any_kind(make_trials):
    X, y = make_trials(60, fnirs_effect=0)
    views = {
        "power": make_pipeline(EEGBandPower(), LogisticRegression()),
        "means": make_pipeline(FNIRSWindowMean(), GaussianNB()),
        "both": make_pipeline(make_union(EEGBandPower(), FNIRSWindowMean()), RidgeLDA()),
    }
    model = HybridClassifier(views=views).fit(X[:40], y[:40])
    assert model.view_modalities_ == {"power": "eeg", "means": "fnirs", "both": "hybrid"}
    assert model.view_weights_["means"] < 0.05
    assert model.score(X[40:], y[40:]) == model.score(X[40:].pick("eeg"), y[40:]) == 1
    assert list(model.predict_proba_by_view(X.pick("fnirs"))) == ["means"]
    del views["both"]
    assert list(HybridClassifier("fnirs", views=views).fit(X, y).estimators_) == ["means"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"views": ["mu"]}, "no view 'mu'"),
        ({"views": []}, "No view"),
        ({"views": 3}, "must be 'auto'"),
        ({"views": {"power": EEGBandPower()}}, "must be a classifier"),
        ({"views": "auto", "eeg_estimator": GaussianNB()}, "cannot be combined"),
        ({"views": ["alpha"], "eeg_band": (7, 20)}, "wideband"),
        ({"views": "auto", "eeg_band": (7, 200)}, "Nyquist"),
        ({"views": "auto", "eeg_band": (0.1, 0.5)}, "wideband"),
        ({"views": ["alpha", ("alpha", make_pipeline(EEGBandPower(), RidgeLDA()))]}, "Two views"),
        ({"views": [RidgeLDA()]}, "pairs of"),
        ({"align": Align()}, "needs built-in views"),
        ({"class_weight": "equal"}, "class_weight must be"),
    ],
)
def test_bad_settings_are_named(make_trials, settings, message):
    with pytest.raises(ValueError, match=message):
        HybridClassifier(**settings).fit(*make_trials(12))


@pytest.mark.parametrize("told_by", ["block", "onset", "trial"])
def test_a_view_gets_no_credit_for_recognising_groups(told_by):
    """Each group has one label and its own fNIRS offset. Only the EEG carries the label."""
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(12), 10)
    y = groups % 2
    eeg = rng.normal(size=(120, 2, 100)) * (1 + 0.15 * y[:, None, None])
    fnirs = rng.normal(size=(12, 40, 1))[groups] + 0.1 * rng.normal(size=(120, 40, 6))
    metadata = {told_by: 20.0 * np.arange(120) if told_by == "onset" else groups}
    X = PairedTrials.from_arrays(
        1e-5 * eeg, 1e-6 * fnirs, eeg_sfreq=100, fnirs_sfreq=2, metadata=metadata
    )
    views = ["wideband", "haemodynamic"]
    assert automatic(views=views).fit(X, y).weights_["fnirs"] < 0.15
    X.metadata = None  # the same rows, with nothing to tell the groups
    assert automatic(views=views).fit(X, y).weights_["fnirs"] > 0.7


@pytest.mark.parametrize("unit", ["run", "subject"])
def test_inner_folds_hold_out_whole_units(make_task, unit):
    X, y = make_task(None, 48, **{unit: np.arange(48) % 12})
    y = np.arange(48) // 24
    splits = splits_of(X, inner_folds(Design.of(X.metadata, y))[1])
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(48))
    assert not any(set(train % 12) & set(test % 12) for train, test in splits)


def test_the_posterior_of_a_skill_equals_numerical_integration():
    skills = np.linspace(0, 20, 200001)
    for estimate, error in [(-0.5, 0.2), (0.1, 0.3), (0.6, 0.2), (3, 0.05)]:
        joint = stats.expon.pdf(skills) * stats.norm.pdf(estimate, skills, error)
        log_factor = np.log(joint.sum() * 1e-4) - stats.norm.logpdf(estimate, 0, error)
        expected = log_factor, skills @ joint / joint.sum()
        assert _if_useful(estimate, error) == pytest.approx(expected, rel=2e-3, abs=2e-3)


def test_forty_views_get_the_weights_of_non_negative_least_squares():
    rng = np.random.default_rng(0)
    correlation = np.corrcoef(rng.normal(size=(40, 200)) + 0.5 * rng.normal(size=200))
    root, skills = np.linalg.cholesky(correlation), rng.uniform(0, 1, 40)
    expected = optimize.nnls(root.T, np.linalg.solve(root, skills))[0]
    assert_allclose(_non_negative_solution(correlation[None], skills[None])[0], expected, atol=1e-5)


def test_the_hybrid_is_the_product_of_its_modalities(make_trials):
    X, y = make_trials(40, classes=list("abc"), eeg_effect=0.3, fnirs_effect=0.4)
    model = automatic().fit(X[:30], y[:30])
    product = np.prod([model.predict_proba(X[30:].pick(name)) for name in X.modalities], axis=0)
    assert_allclose(model.predict_proba(X[30:]), product / product.sum(axis=1, keepdims=True))


def test_twenty_trials_cannot_make_a_modality_certain(make_trials):
    X, y = make_trials(40, eeg_effect=5)
    model = automatic(views=["alpha"]).fit(X[:20], y[:20])
    assert model.score(X[20:], y[20:]) == 1
    assert model.predict_proba(X[20:]).max() == pytest.approx(21 / 22, abs=1e-3)


def test_balanced_weights_only_take_the_class_shares_out(make_trials):
    X, y = make_trials(36, classes=list("abb"), eeg_effect=0.3)
    plain, balanced = (
        HybridClassifier(views=["alpha"], class_weight=weights).fit(X, y).predict_proba(X)
        for weights in (None, "balanced")
    )
    restored = balanced * np.unique(y, return_counts=True)[1]
    assert_allclose(plain, restored / restored.sum(axis=1, keepdims=True))


def test_a_decoder_of_several_people_counts_people_when_it_shrinks(make_trials):
    X, y = make_trials(36)
    mixed = X.fnirs.data + X.fnirs.data[:, :1]
    X, shrinkage = X.pick("fnirs").replace({"fnirs": X.fnirs.replace(mixed)}), {}
    for n_people in (1, 18, 2):
        X.metadata = {"subject": np.arange(36) % n_people}
        model = automatic(views=["haemodynamic"]).fit(X, y)
        shrinkage[n_people] = model.estimators_["haemodynamic"][-1].shrinkage_
    assert shrinkage[18] == pytest.approx(2 * shrinkage[1])
    assert shrinkage[2] == 0.95


@pytest.mark.parametrize("as_dict", [False, True])
def test_built_in_and_own_views_can_be_mixed(make_trials, as_dict):
    X, y = make_trials(24)
    own = make_pipeline(FNIRSWindowMean(), RidgeLDA())
    views = {"mu": "alpha", "own": own} if as_dict else ["alpha", ("own", own)]
    model = HybridClassifier(views=views, align=Align()).set_params(views__own__ridgelda__clip=2)
    first, second = model.fit(X, y).estimators_.values()
    assert list(model.view_modalities_.values()) == ["eeg", "fnirs"]
    assert "align" in first.named_steps
    assert (len(second), second[-1].clip) == (2, 2)
    assert len(HybridClassifier(views=["auto", ("own", own)]).get_parts(X)) == 11


def test_a_training_set_is_prepared_once(make_trials, monkeypatch):
    X, y = make_trials(24)
    expected = automatic(views=["alpha"]).fit(X[:18], y[6:]).predict_proba(X[18:])
    X, calls, transform = memoized(X), [], TangentVectors.transform
    monkeypatch.setattr(TangentVectors, "transform", lambda *a: calls.append(1) or transform(*a))
    automatic(views=["alpha", "haemodynamic"]).fit(X[:18], y[:18]).predict(X[18:])
    actual = automatic(views=["alpha"]).fit(X[:18], y[6:]).predict_proba(X[18:])
    assert len(calls) == 2  # the training trials and the test trials
    assert_allclose(actual, expected)
    automatic(views=["alpha"]).fit(X[1:19], y[:18]).predict(X[18:])
    assert len(calls) == 4


def _noise(eeg_sfreq=100, fnirs_sfreq=5, fnirs_tmin=-2):
    rng = np.random.default_rng(0)
    X = PairedTrials.from_arrays(
        1e-5 * rng.normal(size=(12, 2, eeg_sfreq)),
        1e-6 * rng.normal(size=(12, 2, 10)),
        eeg_sfreq=eeg_sfreq,
        fnirs_sfreq=fnirs_sfreq,
        fnirs_tmin=fnirs_tmin,
    )
    return X, np.arange(12) % 2


@pytest.mark.parametrize(
    ("sfreq", "tmin", "baseline"), [(0.5, -4, (-2, 0)), (2, -6, None), (2, -5, (-1, 0))]
)
def test_the_fnirs_baseline_suits_low_rates_and_early_windows(sfreq, tmin, baseline):
    model = automatic(modality="fnirs").fit(*_noise(fnirs_sfreq=sfreq, fnirs_tmin=tmin))
    assert model.estimators_["haemodynamic"][0].baseline_ == baseline


def test_a_modality_without_any_view_is_pointed_out():
    with pytest.warns(UserWarning, match="The EEG is not used"):
        assert automatic().fit(*_noise(eeg_sfreq=4)).weights_ == pytest.approx({"fnirs": 1})


def test_a_missing_fnirs_channel_is_named_if_a_view_reads_it():
    X, y = _noise()
    data = X.fnirs.data.copy()
    data[:4, 0] = np.nan
    X = X.replace(X.signals | {"fnirs": X.fnirs.replace(data)})
    with pytest.raises(ValueError, match="fNIRS channel S1_D1 hbo is NaN"):
        automatic().fit(X, y)
    assert automatic(views=["beta"]).fit(X, y).weights_ == {"eeg": 1}


def test_a_search_reaches_into_a_dict_of_views():
    views = {"power": make_pipeline(EEGBandPower(), LogisticRegression())}
    grid = {"views__power__logisticregression__C": [3]}
    search = GridSearchCV(HybridClassifier(views=views), grid, cv=2).fit(*_noise())
    assert search.best_estimator_.estimators_["power"][-1].C == 3

    model = HybridClassifier(views=views)
    model.set_params(views__power__clip=2, views__power=RidgeLDA())
    assert model.get_params()["views__power__clip"] == 2
    assert views["power"][-1].C == 1
    with pytest.raises(ValueError, match="Invalid parameter 'views__alpha__clip'"):
        automatic().set_params(views__alpha__clip=2)
