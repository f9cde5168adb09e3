import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skbimod import PairedTrials
from skbimod.viz import plot_patterns, plot_scalp


def blank(eeg_channels):
    return PairedTrials.from_arrays(
        np.zeros((1, len(eeg_channels), 4)),
        np.zeros((1, 1, 4)),
        eeg_sfreq=4,
        fnirs_sfreq=4,
        eeg_channels=eeg_channels,
    )


def test_left_is_left_and_front_is_up(make_trials):
    scores = pd.Series({f"eeg:{name}:alpha": n for n, name in enumerate(["Pz", "C4", "C3", "Fz"])})
    discs = plot_scalp(scores, make_trials()[0]).axes[0].collections[0]
    places = np.asarray(discs.get_offsets())[np.argsort(discs.get_array())]
    directions = places / np.linalg.norm(places, axis=1, keepdims=True)
    assert_allclose(directions, [[0, -1], [1, 0], [-1, 0], [0, 1]], atol=0.15)


def test_a_panel_for_each_measure_and_chromophore_on_one_scale(make_trials):
    X, _ = make_trials()
    names = [f"mean__fnirs:{name}:mean 0-1s" for name in X.fnirs.ch_names] + ["a__eeg:C3:beta"]
    figure = plot_scalp(pd.Series([1, 2, 3, 4, -5], names), X)
    titles = [axes.get_title() for axes in figure.axes]
    assert titles == ["EEG beta", "HbO mean 0-1s", "HbR mean 0-1s"]
    assert figure.axes[2].collections[0].get_array().tolist() == [3, 4]
    assert {axes.collections[0].get_clim() for axes in figure.axes} == {(-5, 5)}
    assert not any(axes.images for axes in figure.axes)


def test_a_full_cap_is_interpolated_and_a_selection_is_not():
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    scores = pd.Series({f"eeg:{name}:alpha": float(name == "FC3") for name in names})
    (axes,) = plot_scalp(scores, blank(names)).axes
    field = axes.images[0].get_array()
    row, column = np.unravel_index(field.argmax(), field.shape)
    peak = 2 * np.array([column, row]) / (len(field) - 1) - 1
    assert_allclose(peak, axes.lines[0].get_xydata()[names.index("FC3")], atol=0.02)
    assert axes.get_xlabel() == "Peak: FC3"
    assert not plot_scalp(scores.iloc[:40], blank(names)).axes[0].images


def test_says_what_it_cannot_show(words):
    X = blank(["C3", "C4", "AUX"])
    names = ["eeg:C3:alpha", "eeg:C4:alpha", "eeg:AUX:alpha", "fnirs:S1_D1 hbo:mean"]
    scores = pd.Series([1, np.nan, 1, 1], names)
    text = words(plot_scalp(scores, X))
    assert "not shown: AUX" in text
    assert "fNIRS has no positions" in text
    assert "without a finite score, not shown: 1" in text
    with pytest.raises(ValueError, match="needs positions"):
        plot_scalp(scores.iloc[2:], X)


def test_a_flat_probe_is_drawn_in_its_own_layout(words):
    info = mne.create_info([f"S{n}_D{n} hbo" for n in (1, 2, 3)], 4, "hbo")
    for channel, (x, y) in zip(info["chs"], [(0, 0), (0.1, 0), (0.1, 0.05)], strict=True):
        channel["loc"][:9] = [x, y, 0, x - 0.015, y, 0, x + 0.015, y, 0]
    X = PairedTrials.from_epochs(fnirs=mne.EpochsArray(np.zeros((1, 3, 4)), info, verbose="error"))
    figure = plot_scalp(pd.Series([1, 2, 3], [f"fnirs:{name}:mean" for name in info.ch_names]), X)
    assert_allclose(figure.axes[0].collections[0].get_offsets(), [[-1, -0.5], [1, -0.5], [1, 0.5]])
    assert not figure.axes[0].lines  # no head
    assert "own layout" in words(figure)


def test_patterns_show_the_views_with_weight_and_average_the_subjects(words):
    rows = [
        (view, weight, label, "eeg", "C3", measure, sign * size)
        for view, weight in (("twin", 0.2), ("alpha", 0.75), ("beta", 0.05))
        for label, sign in (("left", -1), ("right", 1))
        for measure, size in (("10.256 Hz", 0.2), ("10.256 Hz", 0.4), ("12 Hz", -0.5))
    ]
    columns = ["view", "weight", "label", "modality", "channel", "measure", "correlation"]
    patterns, X = pd.DataFrame(rows, columns=columns), blank(["C3"])
    figure = plot_patterns(patterns, X)
    (axes,) = figure.axes
    assert_allclose(axes.collections[0].get_array(), [0.3])
    assert "alpha 75%" in words(figure)
    assert "favours right" in words(figure)
    (axes,) = plot_patterns(patterns, X, views=["beta"]).axes
    assert axes.get_title() == "EEG 10.3 Hz\nbeta 5%"
    with pytest.raises(ValueError, match="no view gamma"):
        plot_patterns(patterns, X, views=["gamma"])


def test_prefixes_tell_equal_features_apart():
    scores = pd.Series({"early__eeg:C3:alpha": 1, "late__eeg:C3:alpha": 2})
    titles = [axes.get_title() for axes in plot_scalp(scores, blank(["C3"])).axes]
    assert titles == ["EEG alpha (early)", "EEG alpha (late)"]


@pytest.mark.parametrize(
    ("scores", "error", "message"),
    [
        (np.ones(2), TypeError, "pandas Series"),
        (pd.Series([], dtype=float), ValueError, "empty"),
        (pd.Series({"x0": 1}), ValueError, "not a feature name"),
        (pd.Series({"eeg:Oz:alpha": 1}), ValueError, "missing channel Oz"),
        (pd.Series({"eeg:C3:alpha": np.nan}), ValueError, "NaN"),
        (pd.Series(1, ["eeg:C3:alpha"] * 2), ValueError, "repeats"),
    ],
)
def test_bad_scores(scores, error, message):
    with pytest.raises(error, match=message):
        plot_scalp(scores, blank(["C3"]))
