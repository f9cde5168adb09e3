import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skbimod import PairedTrials, match_markers, pair_recordings
from skbimod.viz import plot_clock

ONSETS = np.cumsum(np.random.default_rng(0).uniform(10, 20, 20))


def trials(clocks):
    runs = [
        pd.DataFrame(
            {"run": run, "onset": ONSETS, "fnirs_onset": offset + ONSETS * (1 + ppm / 1e6)}
        )
        for run, (offset, ppm) in enumerate(clocks, start=1)
    ]
    metadata = pd.concat(runs).assign(recovered="")
    return PairedTrials.from_arrays(np.zeros((len(metadata), 1, 4)), eeg_sfreq=4, metadata=metadata)


def test_runs_with_distant_offsets_share_a_scale(words):
    figure = plot_clock(trials([(-3, 100), (590, -250)]))
    assert "run 1 -3.00 s, +100 ppm" in words(figure)
    assert "run 2 +590.00 s, -250 ppm" in words(figure)
    assert np.abs(figure.axes[0].get_ylim()).max() < 100


def test_recovered_trials_are_marked_and_not_fitted(words):
    X = trials([(5, 0)])
    X.metadata.loc[3, ["recovered", "fnirs_onset"]] = ["fnirs", ONSETS[3] + 5.2]
    figure = plot_clock(X)
    marked, recovered = (points.get_offsets() for points in figure.axes[1].collections)
    assert_allclose(marked[:, 1], np.zeros(19), atol=1e-6)
    assert_allclose(recovered, [[ONSETS[3], 200]])
    assert "Recovered trial (1)" in words(figure)


def test_many_runs_are_summarised(words):
    text = words(plot_clock(trials([(n, 10 * n) for n in range(1, 31)])))
    assert "30 recordings +1.0 to +30.0 s +10 to +300 ppm" in text


def test_a_single_trial_gives_an_offset(words):
    assert "+5.00 s, +0 ppm" in words(plot_clock(trials([(5, 0)])[:1]))


def test_a_marker_match_shows_its_own_residuals():
    rng = np.random.default_rng(1)
    labels, fnirs = rng.choice(["a", "b"], 20), 40 + 1.0002 * ONSETS + rng.normal(0, 0.02, 20)
    match = match_markers(ONSETS[:-1], labels[:-1], fnirs[2:], labels[2:])
    points = plot_clock(match).axes[1].collections[0].get_offsets()
    assert_allclose(points.T, [ONSETS[2:-1], 1e3 * match.residuals], atol=1e-6)


def test_real_recordings_show_the_fit_that_paired_them(data_dir, words):
    X, _ = pair_recordings(
        data_dir / "eegmmidb/S003/S003R12.edf",
        data_dir / "paired/S003/run-3_nirs.snirf",
        events={"left": ("T1", "1"), "right": ("T2", "2")},
        eeg_window=(0, 4),
        fnirs_window=(0, 8),
    )
    (logged,) = X.log.query("kind == 'clock'")["detail"].str.extract(r"(\d+ ppm)", expand=False)
    text = words(plot_clock(X))
    assert logged in text
    assert "Recovered trial (2)" in text


def test_needs_both_clocks(make_trials):
    with pytest.raises(ValueError, match="fnirs_onset"):
        plot_clock(make_trials()[0])
    with pytest.raises(TypeError, match="MarkerMatch"):
        plot_clock(ONSETS)
