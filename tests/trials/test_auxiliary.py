import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbimod import EEGBandPower, PairedSMOTE, PairedTrials, sliding_windows

Y = np.array(["a"] * 5 + ["b"] * 3)


def build(seed=0, keys=("eog", "emg", "short"), sfreq=100):
    """Build trials whose auxiliary signals repeat the first channel of their modality."""
    rng = np.random.default_rng(seed)
    eeg, fnirs = rng.normal(0, 1e-5, (8, 3, 2 * sfreq)), rng.normal(0, 1e-6, (8, 2, 20))
    copies = {"eog": eeg[:, :1], "emg": eeg[:, :1], "short": fnirs[:, :1]}
    auxiliary = {key: copies[key] for key in keys}
    return PairedTrials.from_arrays(
        eeg, fnirs, eeg_sfreq=sfreq, fnirs_sfreq=10, auxiliary=auxiliary, metadata={"label": Y}
    )


def assert_aligned(X):
    assert set(X.auxiliary) == {"eog", "emg", "short"}
    for part in X.auxiliary.values():
        assert_allclose(part.data[:, 0], X.signals[part.modality].baseline((0, 2)).data[:, 0])


def reorder(X):
    rows = [7, 0, 1, 2, 3, 6, 5, 4]
    return X.replace({name: part[rows] for name, part in X.signals.items()}, X.metadata.take(rows))


def windows(X):
    return sliding_windows(X, Y, length=0.5)[0]


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X[[5, 1, 1]],
        lambda X: X.pick(channels=["EEG001"]),
        lambda X: pickle.loads(pickle.dumps(X[:2])),
        lambda X: PairedSMOTE(random_state=0).fit_resample(X, Y)[0],
        lambda X: PairedTrials.concatenate([X[::-1], build(1)]),
        lambda X: PairedTrials.concatenate([windows(X)[::3], windows(build(1))]),
        reorder,
        windows,
    ],
)
def test_auxiliary_rows_stay_with_their_trials(change, tmp_path):
    X = change(build())
    assert_aligned(X)
    X.save(tmp_path / "trials.npz")
    loaded = PairedTrials.load(tmp_path / "trials.npz")
    assert_aligned(loaded)
    assert loaded.auxiliary["eog"].ch_types == ["eog"]


def test_no_feature_reads_them():
    assert_array_equal(*(EEGBandPower().fit_transform(X) for X in (build(), build(keys=()))))


def test_they_leave_with_their_modality():
    assert list(build().pick("fnirs").auxiliary) == ["short"]


def test_a_part_that_lacks_them_is_nan():
    with_eog = build(1, ["eog"])
    eog = PairedTrials.concatenate([build(keys=()), with_eog]).auxiliary["eog"].data
    assert np.isnan(eog[:8]).all()
    assert_array_equal(eog[8:], with_eog.auxiliary["eog"].data)


def test_parts_at_different_rates_lose_them_and_say_so():
    first, second = build(keys=["eog"]), build(1, ["eog"], sfreq=50)
    joined = PairedTrials.concatenate([first, second.replace(first.signals)])
    assert not joined.auxiliary
    assert joined.log[["item", "reason"]].to_numpy().tolist() == [["eog", "unequal_times"]]


def test_epochs_give_their_eog_emg_and_short_channels():
    eeg, fnirs = build().to_epochs()
    eeg.set_channel_types({"EEG001": "eog", "EEG002": "emg"}, verbose="error")
    for channel, distance in zip(fnirs.info["chs"], (0.008, 0.03), strict=True):
        channel["loc"][3:9] = [0, 0, 0, distance, 0, 0]
    X = PairedTrials.from_epochs(eeg, fnirs[::-1])
    assert X.eeg.ch_names == ["EEG003"]
    assert_array_equal(X.auxiliary["emg"].data, eeg.get_data("emg"))
    assert_array_equal(X.auxiliary["short"].data, fnirs.get_data([0]))


def test_the_quality_table_is_joined_and_stored(tmp_path):
    quality = pd.DataFrame({"modality": "eeg", "channel": ["C3"], "kept": True, "amplitude": 1e-5})
    parts = [
        PairedTrials(**build().signals, metadata={"subject": [name] * 8}, quality=quality)
        for name in "AB"
    ]
    PairedTrials.concatenate([parts[0][:4], parts[0][4:], parts[1]]).save(tmp_path / "trials.npz")
    loaded = PairedTrials.load(tmp_path / "trials.npz").quality
    assert loaded.drop(columns=["session", "run"]).to_dict("records") == [
        {**quality.iloc[0].to_dict(), "subject": name} for name in "AB"
    ]


@pytest.mark.parametrize(
    ("auxiliary", "message"),
    [
        ({"eyes": np.zeros((2, 1, 9))}, "must be eog, emg, short"),
        ({"eog": np.zeros((2, 1, 8))}, r"shape \(2, n_channels, 9\)"),
        ({"eog": np.full((2, 1, 9), np.nan)}, "without NaN"),
        ({"short": np.zeros((2, 1, 9))}, "fNIRS, which is absent"),
        ({"eog": build().eeg}, "8 rows for 2 trials"),
    ],
)
def test_mistakes_are_named(auxiliary, message):
    with pytest.raises(ValueError, match=message):
        PairedTrials.from_arrays(np.zeros((2, 1, 9)), eeg_sfreq=9, auxiliary=auxiliary)


@pytest.mark.parametrize(
    "relabel",
    [
        lambda X, y: (PairedTrials.from_epochs(*X.to_epochs(y)), y),
        lambda X, y: sliding_windows(X, y, length=1),
        lambda X, y: PairedSMOTE(random_state=0).fit_resample(X, y),
    ],
)
def test_the_metadata_takes_the_labels_that_were_passed(relabel):
    X, y = relabel(build(), pd.Series([1, 2, 2, 1, 2, 2, 1, 2], index=range(8, 0, -1)))
    assert X.metadata["label"].tolist() == list(y)


def test_windows_survive_a_trip_through_epochs():
    X = windows(build())
    back = PairedTrials.from_epochs(*X.to_epochs())
    assert_array_equal(back.metadata[["trial", "window"]], X.metadata[["trial", "window"]])


@pytest.mark.parametrize("date", [None, 1e9])
def test_onsets_are_in_seconds_after_resampling(date):
    data = np.random.default_rng(0).normal(0, 1e-5, (1, 3000))
    raw = mne.io.RawArray(data, mne.create_info(1, 100, "eeg"), first_samp=50, verbose="error")
    events = np.array([[200, 0, 1], [950, 0, 1], [2100, 0, 1]])
    epochs = mne.Epochs(raw.set_meas_date(date), events, preload=True, verbose="error")
    X = PairedTrials.from_epochs(epochs.resample(50, verbose="error"))
    assert_allclose(X.metadata["onset"], [2, 9.5, 21])
