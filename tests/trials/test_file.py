import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skbimod import FNIRSWindowMean, PairedTrials, sliding_windows
from skbimod._trials import write_archive


def test_round_trip_is_whole(make_trials, tmp_path):
    X, y = make_trials()
    table = X.metadata.assign(
        subject="007",
        note=["é", None] * 18,
        kind=pd.Categorical(y, ordered=True),
        day=pd.Timestamp("2020-01-02 03:04"),
        score=np.r_[np.nan, np.arange(35) / 7],
        count=pd.array([1, None] * 18, dtype="Int64"),
    )
    log = [("dropped trial", "eeg", "3", "too large", "007", None, 2)]
    X = PairedTrials(X.eeg, X.fnirs, metadata=table, log=log, simulated=True)[[9, 2, 30]]
    X.save(tmp_path / "trials", y[[9, 2, 30]])
    back, labels = PairedTrials.load(tmp_path / "trials", return_y=True)
    pd.testing.assert_frame_equal(back.metadata.drop(columns="label"), X.metadata)
    pd.testing.assert_frame_equal(back.log, X.log)
    assert_array_equal(labels, y[[9, 2, 30]])
    assert repr(back) == repr(X)
    for name in ("data", "times", "positions", "ch_names", "ch_types"):
        assert_array_equal(getattr(back.eeg, name), getattr(X.eeg, name))
        assert_array_equal(getattr(back.fnirs, name), getattr(X.fnirs, name))


def test_windows_keep_their_trials_baseline(make_trials, tmp_path):
    windows, _ = sliding_windows(*make_trials(), length=1)
    windows.save(tmp_path / "windows.npz")
    mean = FNIRSWindowMean([(0, 1)], (-1, 0)).fit(windows)
    back = PairedTrials.load(tmp_path / "windows.npz")
    assert_array_equal(mean.transform(back), mean.transform(windows))


def test_bad_files_are_named(make_trials, tmp_path):
    path = tmp_path / "trials.npz"
    with pytest.raises(FileNotFoundError, match=r"trials\.npz"):
        PairedTrials.load(path)
    make_trials()[0].save(path)
    with pytest.raises(ValueError, match="holds no labels"):
        PairedTrials.load(path, return_y=True)
    for content in (path.read_bytes()[:5000], b"", b"text"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged or truncated"):
            PairedTrials.load(path)
    np.savez(path, header=np.array([print], dtype=object))  # needs pickle
    with pytest.raises(ValueError, match="not a skbimod trials file"):
        PairedTrials.load(path)
    write_archive(path, "trials", 99, {}, {})
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        PairedTrials.load(path)


def test_a_failed_save_keeps_the_old_file(make_trials, tmp_path):
    X, _ = make_trials()
    X.save(tmp_path / "trials.npz")
    X.metadata["odd"] = object()
    with pytest.raises(TypeError, match="Cannot store"):
        X.save(tmp_path / "trials.npz")
    assert len(PairedTrials.load(tmp_path / "trials.npz")) == 36
