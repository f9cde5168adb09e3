import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from skbimod import Align, HybridClassifier, PairedTrials
from skbimod._transformers import remembering


def whitened(trials, reference):
    """Euclidean alignment, written out."""
    covariance = np.mean([np.cov(trial, bias=True) for trial in reference], axis=0)
    centred = trials - reference.mean(axis=(0, 2))[:, None]
    return linalg.solve(linalg.sqrtm(covariance).real, np.eye(len(covariance))) @ centred


@pytest.fixture
def X():
    rng = np.random.default_rng(0)
    rows = np.arange(280)
    mixing = (np.eye(3) + 0.15 * rng.normal(size=(4, 3, 3)))[rows % 4]
    eeg, fnirs = (mixing @ rng.normal(1, size=(280, 3, n_times)) for n_times in (40, 10))
    metadata = {"subject": rows % 2, "run": rows % 4 // 2, "onset": rng.permutation(280) * 9.0}
    return PairedTrials.from_arrays(
        1e-5 * eeg, 1e-6 * fnirs, eeg_sfreq=20, fnirs_sfreq=5, metadata=metadata
    )


@pytest.mark.parametrize(("by", "n_units"), [("run", 4), ("session", 2), ("subject", 2)])
def test_each_unit_is_whitened_by_its_own_trials(X, by, n_units):
    aligned = Align(by).fit(X[:20]).transform(X)
    for name, signals in X.signals.items():
        for unit in range(n_units):
            own = signals.data[unit::n_units]
            assert_allclose(
                aligned.signals[name].data[unit::n_units], whitened(own, own), atol=1e-7
            )


def test_causal_alignment_uses_no_later_trial(X):
    aligned = Align("subject", causal=True).fit_transform(X).eeg.data
    in_time = X.metadata.query("subject == 1").sort_values(["run", "onset"]).index
    for position in (0, 5, 100):
        row, so_far = in_time[position], X.eeg.data[in_time[: position + 1]]
        assert_allclose(aligned[row], whitened(X.eeg.data[row], so_far), atol=1e-7)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_average_reference_and_a_flat_channel_stay_empty(X, dtype):
    data = X.eeg.data - X.eeg.data.mean(axis=1, keepdims=True)
    data = np.concatenate([data, 0 * data[:, :1]], axis=1).astype(dtype)
    aligned = Align().fit_transform(PairedTrials.from_arrays(data, eeg_sfreq=20)).eeg.data
    covariance = np.mean([np.cov(trial, bias=True) for trial in aligned], axis=0)
    assert_allclose(np.linalg.eigvalsh(covariance), [0, 0, 1, 1], atol=1e-4)


def test_warnings_and_errors(X):
    with pytest.warns(UserWarning, match="4 of 4 runs hold one class only"):
        Align().fit(X, X.metadata["run"])
    with pytest.warns(UserWarning, match="runs hold one class only"):
        HybridClassifier(views=["haemodynamic"], align=Align()).fit(X, X.metadata["run"])
    with pytest.warns(UserWarning, match="only 1 trial"):
        Align().fit(X).transform(X[:1])
    with pytest.raises(ValueError, match="by must be"):
        Align("block").fit(X)


def test_alignment_lets_a_decoder_serve_a_person_with_other_gains(make_trials):
    (X, y), (new, truth) = make_trials(60), make_trials(40, seed=1)
    gains = np.array([3, 0.4, 1, 0.3])[:, None]  # one loud channel alone would be bridged
    new = new.replace({name: s.replace(gains * s.data) for name, s in new.signals.items()})
    views = ["alpha", "haemodynamic"]
    assert HybridClassifier(views=views).fit(X, y).score(new.pick("eeg"), truth) < 0.7
    aligned = HybridClassifier(views=views, align=Align()).fit(X, y)
    assert min(aligned.score(new.pick(name), truth) for name in new.modalities) > 0.9


def test_one_marker_name_is_not_taken_for_a_class():
    data = 1e-5 * np.random.default_rng(0).normal(size=(8, 2, 20))
    metadata = {"run": [1] * 4 + [2] * 4, "label": ["cue"] * 8}
    X = PairedTrials.from_arrays(data, eeg_sfreq=100, metadata=metadata)
    with warnings.catch_warnings(action="error"):
        Align().fit(X)
    X.metadata["label"] = X.metadata["run"]
    with pytest.warns(UserWarning, match="2 of 2 runs hold one class"):
        Align().fit(X)


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("row", [0, 3, 20])
@pytest.mark.parametrize("fault", [100 * np.cos(np.arange(40)), 100], ids=["burst", "jump"])
def test_one_damaged_trial_leaves_the_others_as_they_were(causal, row, fault):
    data = 1e-5 * np.random.default_rng(0).normal(size=(40, 3, 40))
    others = np.delete(np.arange(40), row)
    data[row, 1] += 1e-5 * fault
    X = PairedTrials.from_arrays(data, eeg_sfreq=20)
    step = Align(causal=causal).fit(X)
    expected, actual = step.transform(X[others]).eeg.data, step.transform(X).eeg.data[others]
    assert_allclose(actual[2:], expected[2:], atol=0.02)
    del step.robust_  # as in a decoder that an earlier release saved
    assert_allclose(step.transform(X).eeg.data[-1], whitened(data[-1], data), atol=1e-7)


def test_a_remembering_copy_decides_one_trial_at_a_time(make_trials):
    X, y = make_trials(44)
    X.metadata = {"run": np.arange(44) // 22, "onset": 20.0 * np.arange(44)}
    model = HybridClassifier(views=["alpha", "haemodynamic"], align=Align(causal=True)).fit(X, y)
    live, rows, sizes = remembering(model), [], []
    for row in range(44):
        live.predict(X[row : row + 1].pick("eeg"))  # asking twice does not count a trial twice
        rows.append(live.predict_proba(X[row : row + 1]))
        sizes.append(len(pickle.dumps(live)))
    assert_allclose(np.vstack(rows), model.predict_proba(X), atol=1e-9)
    assert sizes[-1] == sizes[-4]
    with pytest.raises(ValueError, match="causal=True"):
        remembering(Align().fit(X))
    with pytest.raises(ValueError, match="Centre uses the other trials"):
        remembering([type("Centre", (), {"uses_other_trials": True})()])
