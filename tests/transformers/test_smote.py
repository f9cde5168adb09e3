import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold

from skbimod import GroupedKFold, PairedSMOTE, audit_leakage

LABELS = np.array(["a"] * 24 + ["b"] * 8 + ["c"] * 3 + ["d"])


def test_one_neighbour_and_one_weight_serve_both_modalities(make_trials):
    X, _ = make_trials()
    more, y = PairedSMOTE(random_state=0).fit_resample(X, LABELS)
    assert np.unique(y, return_counts=True)[1].tolist() == [24] * 4
    assert more.metadata["trial"].is_unique
    assert_array_equal(more.eeg.data[:36], X.eeg.data)
    a, b = more.metadata[["source_trial", "neighbour_trial"]][36:].to_numpy(dtype=int).T
    assert_array_equal(LABELS[a], y[36:])
    assert_array_equal(LABELS[b], y[36:])
    assert_array_equal(a == b, y[36:] == "d")
    step = (X.eeg.data[b] - X.eeg.data[a])[:, :1, :1]
    weights = (more.eeg.data[36:] - X.eeg.data[a])[:, :1, :1] / np.where(step == 0, 1, step)
    assert 0 <= weights.min() < weights.max() <= 1
    for new, old in ((more.eeg.data, X.eeg.data), (more.fnirs.data, X.fnirs.data)):
        assert_allclose(new[36:], old[a] + weights * (old[b] - old[a]), atol=1e-15)


def test_the_neighbour_is_the_nearest(make_trials):
    X, _ = make_trials()
    more, _ = PairedSMOTE(k_neighbors=1, random_state=0).fit_resample(X.pick("eeg"), LABELS)
    a, b = more.metadata[["source_trial", "neighbour_trial"]].iloc[36].astype(int)
    others = np.setdiff1d(np.arange(24, 32), a)
    assert b == others[((X.eeg.data[others] - X.eeg.data[a]) ** 2).sum(axis=(1, 2)).argmin()]


@pytest.mark.filterwarnings("ignore:Class .* has no training trial")
def test_oversampling_before_the_split_is_contained_or_flagged(make_trials):
    X, y = make_trials()
    more, y = PairedSMOTE(random_state=0).fit_resample(X, np.where(np.arange(36) % 4, "a", "b"))
    for train, test in GroupedKFold(3).split(more, y):
        assert test.max() < 36 <= train.max()
        parents = more.metadata[["source_trial", "neighbour_trial"]].iloc[train]
        assert not np.isin(parents, test).any()
    assert not audit_leakage(more, y, GroupedKFold(3)).leaky
    assert "synthetic" in audit_leakage(more, y, KFold(3, shuffle=True, random_state=0)).kinds
