import tracemalloc

import numpy as np
import pytest
from scipy import signal, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold, cross_val_score

from skbimod.datasets import simulate_trials

PRESETS = ["hons2026", "chiarelli2018", "cooney2022", "ghonchi2020"]
SMALL = {"n_eeg_channels": 8, "eeg_sfreq": 80}


def features(X, modality):
    if modality == "eeg":
        sos = signal.butter(4, (8, 30), "bandpass", fs=X.eeg.sfreq, output="sos")
        return np.log(signal.sosfiltfilt(sos, X.eeg.data)[..., X.eeg.times > 0].var(axis=2))
    parts = np.array_split(1e6 * X.fnirs.data, 5, axis=2)
    return parts[-1].mean(axis=2) - parts[0].mean(axis=2)


def accuracy(X, y, values, cv=None):
    groups = X.metadata.get("block", X.metadata["trial"])
    folds = list(cv.split(values, y) if cv else StratifiedGroupKFold(4).split(values, y, groups))
    model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    return cross_val_score(model, values, y, cv=folds).mean()


@pytest.mark.parametrize(
    ("preset", "n_classes", "eeg", "fnirs", "rates"),
    [
        ("hons2026", 4, (45, 3000), (36, 62), (500, 10.17)),
        ("chiarelli2018", 2, (123, 1500), (16, 60), (250, 10)),
        ("cooney2022", 4, (64, 625), (16, 1000), (250, 250)),
        ("ghonchi2020", 4, (30, 2000), (72, 100), (200, 10)),
    ],
)
def test_presets_have_their_studys_shape(preset, n_classes, eeg, fnirs, rates):
    X, y = simulate_trials(preset, n_trials=16, random_state=0)
    assert (X.eeg.shape[1:], X.fnirs.shape[1:]) == (eeg, fnirs)
    assert (X.eeg.sfreq, X.fnirs.sfreq) == rates
    assert np.unique(y, return_counts=True)[1].tolist() == [16 // n_classes] * n_classes
    assert X.simulated
    assert y.dtype.kind == "U"
    assert {"trial", "label", "subject", "session", "run", "onset"} <= set(X.metadata)
    for part, low, high in ((X.eeg, 3e-6, 5e-5), (X.fnirs, 5e-8, 3e-6)):
        assert part.data.dtype == np.float32
        assert low < part.data.std() < high
        assert (np.linalg.norm(part.positions - [0, 0.015, 0.04], axis=1) < 0.125).all()


@pytest.mark.parametrize(("n_trials", "sizes"), [(None, {20}), (32, {2}), (50, {3, 4})])
def test_hons_has_four_single_class_blocks_a_class(n_trials, sizes):
    X, _ = simulate_trials("hons2026", n_trials=n_trials, n_eeg_channels=1, eeg_sfreq=25)
    blocks = X.metadata.groupby("block")
    assert set(blocks.size()) == sizes
    assert (blocks["label"].nunique() == 1).all()
    assert (X.metadata.groupby(["session", "label"])["block"].nunique() == 2).all()
    assert set(X.metadata["session"]) == {1, 2}


def test_cooney_tasks():
    X, _ = simulate_trials("cooney2022", n_tasks=6, n_trials=96, **SMALL)
    tasks = X.metadata.groupby(["task", "word_type", "stimulus", "label"]).size()
    assert tasks.tolist() == [4] * 24
    assert X.metadata["task"].nunique() == 6
    assert X.fnirs.sfreq == X.eeg.sfreq


@pytest.mark.parametrize("preset", ["chiarelli2018", "ghonchi2020"])
def test_few_electrodes_still_cover_the_head(preset):
    X, _ = simulate_trials(preset, n_trials=4, n_eeg_channels=4, eeg_sfreq=25)
    assert (np.ptp(X.eeg.positions[:, :2], axis=0) > 0.07).all()


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(("informative", "other"), [("eeg", "fnirs"), ("fnirs", "eeg")])
def test_an_effect_is_found_in_its_modality_alone(preset, informative, other):
    scores = []
    for seed in range(3):
        effects = {f"{informative}_effect": 1, f"{other}_effect": 0}
        X, y = simulate_trials(preset, n_trials=64, random_state=seed, **SMALL, **effects)
        scores.append([accuracy(X, y, features(X, name)) for name in (informative, other)])
    found, null = np.mean(scores, axis=0)
    chance = 1 / len(set(y))
    limit = stats.binom.ppf(0.999, 3 * 64, chance) / (3 * 64)
    assert null < limit < found < 0.97


def test_a_large_effect_shows_in_ten_samples():
    X, y = simulate_trials(n_trials=80, eeg_effect=6, random_state=0, **SMALL)
    assert accuracy(X, y, 1e6 * X.eeg.data[:, :, 300:310].mean(axis=2)) > 0.85


def test_drift_inflates_a_shuffled_split_of_blocks():
    scores = []
    for drift in (0, 1):
        options = {"eeg_effect": 0, "drift": drift, "random_state": 0}
        X, y = simulate_trials("hons2026", eeg_sfreq=80, **options)
        shuffled = StratifiedKFold(4, shuffle=True, random_state=0)
        scores.append([accuracy(X, y, features(X, "eeg"), cv) for cv in (shuffled, None)])
    (steady, _), (drifting, grouped) = scores
    assert max(steady, grouped) < 0.36 < 0.45 < drifting


def test_seeds_fix_the_noise_whatever_the_effects_and_subjects():
    options = {"n_trials": 8, "random_state": 3, **SMALL}
    one, y = simulate_trials(**options)
    two, y_two = simulate_trials(n_subjects=2, fnirs_effect=5, **options)
    np.testing.assert_array_equal(one.eeg.data, two.eeg.data[:8])
    np.testing.assert_array_equal(y, y_two[:8])
    assert not np.array_equal(one.fnirs.data, two.fnirs.data[:8])
    assert not np.array_equal(two.eeg.data[:8], two.eeg.data[8:])
    assert two.metadata["trial"].is_unique


def test_subject_variability_moves_the_alpha_peak():
    spreads = []
    for variability in (0, 3):
        options = {"n_trials": 10, "n_runs": 1, "subject_variability": variability}
        X, _ = simulate_trials(n_subjects=6, random_state=0, **options, **SMALL)
        frequencies, power = signal.welch(X.eeg.data[:, :2], 80, nperseg=80)
        power = power.reshape(6, -1, len(frequencies)).mean(axis=1)
        spreads.append(np.ptp(power[:, 6:16].argmax(axis=1)))
    assert spreads[0] <= 1 < spreads[1]


def test_overlapping_windows_share_their_samples():
    X, _ = simulate_trials("cooney2022", n_trials=8, n_runs=1, eeg_window=(-15, 30), **SMALL)
    shift = round(np.diff(X.metadata["onset"])[0] * 80)
    np.testing.assert_array_equal(X.eeg.data[0, :, shift:], X.eeg.data[1, :, :-shift])


def test_many_subjects_are_not_held_twice():
    simulate_trials(n_trials=2, **SMALL)
    tracemalloc.start()
    X, _ = simulate_trials("cooney2022", n_subjects=16, n_trials=24, eeg_sfreq=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * (X.eeg.data.nbytes + X.fnirs.data.nbytes)


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "smith2020"},
        {"n_subjects": 0},
        {"n_trials": 8, "preset": "hons2026"},
        {"n_classes": 5},
        {"n_tasks": 2},
        {"n_runs": 41},
        {"n_eeg_channels": 31, "preset": "ghonchi2020"},
        {"eeg_sfreq": 0},
        {"eeg_effect": -1},
        {"drift": np.nan},
        {"eeg_window": (2, 1)},
        {"fnirs_window": 5},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        simulate_trials(**options)
