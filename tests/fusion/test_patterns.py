import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline, make_union

from skbimod import (
    Align,
    BandPass,
    EEGBandPower,
    EEGCovariances,
    FNIRSWindowMean,
    HybridClassifier,
    PairedTrials,
    RidgeLDA,
    Scale,
    TangentVectors,
    activation_patterns,
)


def peaks(patterns, *keys):
    """Name the channel that rises most."""
    rows = patterns.loc[patterns.groupby([*keys])["value"].idxmax()]
    return rows.set_index([*keys])["channel"].to_dict()


def test_a_channel_that_only_cancels_noise_has_a_weight_but_no_pattern():
    rng = np.random.default_rng(0)
    y, noise = np.arange(2000) % 2, rng.normal(size=2000)
    means = np.column_stack([y + noise, noise]) + rng.normal(0, 0.1, (2000, 2))
    X = PairedTrials.from_arrays(fnirs=1e-6 * means[..., None].repeat(2, axis=2), fnirs_sfreq=1)
    model = make_pipeline(FNIRSWindowMean([(0, 2)]), LinearDiscriminantAnalysis()).fit(X, y)
    weights = model[-1].coef_[0]
    assert weights[1] == pytest.approx(-weights[0], rel=0.05)
    patterns = activation_patterns(model, X).groupby("label")["value"].agg(list)
    covariance = np.cov(means.T, bias=True)  # Haufe's equation 6, for an output of unit variance
    expected = covariance @ weights / np.sqrt(weights @ covariance @ weights)
    assert_allclose(patterns[1], expected, atol=1e-3)
    assert_allclose(patterns[0], -expected, atol=1e-3)
    assert abs(expected[1]) < 0.1 * expected[0]


@pytest.mark.parametrize(
    "decoder",
    [
        HybridClassifier(views=["haemodynamic"], align=Align()),
        make_pipeline(Align(), HybridClassifier(views=["haemodynamic"])),
        make_pipeline(Scale(), FNIRSWindowMean([(2, 8)]), RidgeLDA()),
    ],
)
def test_rescaling_changes_neither_the_unit_nor_the_place(decoder):
    rng = np.random.default_rng(0)
    y, noise = np.arange(600) % 2, rng.normal(size=600)
    means = np.column_stack([y + noise, noise]) + rng.normal(0, 0.1, (600, 2))
    data = means[..., None] * (np.arange(-1, 8) >= 2) + rng.normal(0, 0.01, (600, 2, 9))
    X = PairedTrials.from_arrays(fnirs=1e-6 * data, fnirs_sfreq=1, fnirs_tmin=-1)
    patterns = activation_patterns(decoder.fit(X, y), X).query("label == 1")
    assert_allclose(patterns["value"], [0.5, 0], atol=0.15)  # half the planted 1 µM


def test_each_kind_of_view_finds_its_planted_place_and_time(make_trials):
    X, y = make_trials(classes=("a", "b", "c"), eeg_effect=1.5, fnirs_effect=2)
    eeg = X.eeg.data.copy()
    eeg[y == "a", 3] += 4e-5 * np.exp(-(((X.eeg.times - 0.6) / 0.04) ** 2))
    X = X.replace(X.signals | {"eeg": X.eeg.replace(eeg)})
    views = ["alpha", "narrowband", "late_evoked", "haemodynamic"]
    decoder = HybridClassifier(views=views).fit(X, y)
    patterns = activation_patterns(decoder, X)
    found = peaks(patterns, "view", "label")
    for view, channels in (("alpha", X.eeg), ("narrowband", X.eeg), ("haemodynamic", X.fnirs)):
        assert [found[view, label] for label in "abc"] == channels.ch_names[:3]
    assert found["late_evoked", "a"] == "Pz"
    measures = patterns.query("label == 'a'").groupby("view")["measure"].unique()
    assert measures["narrowband"].tolist() == ["10 Hz"]
    assert float(measures["late_evoked"][0].split()[0]) == pytest.approx(600, abs=30)
    assert patterns.groupby("view")["weight"].first().to_dict() == decoder.view_weights_
    assert len(patterns) == 4 * 3 * 4
    every = activation_patterns(decoder, X, all_measures=True)
    assert every.query("view == 'haemodynamic'")["measure"].nunique() == 3
    assert len(every.merge(patterns)) == len(patterns)
    assert set(activation_patterns(decoder, X.pick("fnirs"))["view"]) == {"haemodynamic"}


@pytest.mark.parametrize(
    "decoder",
    [
        HybridClassifier(views=["wideband", "haemodynamic"], align=Align()),
        make_pipeline(BandPass(eeg=(8, 30)), HybridClassifier(views=["alpha", "haemodynamic"])),
        GridSearchCV(
            make_pipeline(make_union(EEGBandPower(), FNIRSWindowMean()), RidgeLDA()),
            {"ridgelda__scale": [True]},
            cv=2,
        ),
        make_pipeline(
            make_union(make_pipeline(EEGCovariances(), TangentVectors()), FNIRSWindowMean()),
            RidgeLDA(),
        ),
    ],
)
def test_other_decoders(make_trials, decoder):
    X, y = make_trials(fnirs_effect=2)
    patterns = activation_patterns(decoder.fit(X, y), X).query("label == 'right'")
    assert peaks(patterns, "modality") == {"eeg": "C4", "fnirs": "S2_D2 hbo"}


def test_what_cannot_be_mapped(make_trials):
    X, y = make_trials()
    decoder = HybridClassifier(views=["alpha"])
    with pytest.raises(NotFittedError):
        activation_patterns(decoder, X)
    with pytest.raises(ValueError, match="X has only fNIRS"):
        activation_patterns(decoder.fit(X, y), X.pick("fnirs"))
    with pytest.raises(ValueError, match="Pass trials of every class"):
        activation_patterns(decoder, X[:1])
