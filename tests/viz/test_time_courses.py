import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import sem

from skbimod import PairedTrials, sliding_windows
from skbimod.viz import plot_erd, plot_haemoglobin


def noise(n_trials=40, n_channels=6, n_times=400, seed=0):
    return np.random.default_rng(seed).normal(0, 1e-6, (n_trials, n_channels, n_times))


def half_width(band, time):
    vertices = band.get_paths()[0].vertices
    return np.ptp(vertices[vertices[:, 0] == time, 1]) / 2


def test_halving_the_amplitude_is_minus_75_per_cent():
    times = np.arange(600) / 100 - 2
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (40, 1, 1))
    eeg = 1e-5 * np.sin(2 * np.pi * 12 * times + phases)
    eeg[::2, :, times > 1] /= 2
    eeg += 1e-5 * (times > 1) * np.sin(2 * np.pi * 45 * times)
    X = PairedTrials.from_arrays(eeg, eeg_sfreq=100, eeg_tmin=-2)
    active, rest = plot_erd(X, ["active", "rest"] * 20).axes[0].lines[:2]
    assert_allclose(active.get_ydata()[[100, 450]], [0, -75], atol=1.5)
    assert_allclose(rest.get_ydata()[[100, 450]], 0, atol=1.5)


def test_a_steady_difference_survives_without_a_time_before_onset():
    eeg = np.tile(1e-5 * np.sin(2 * np.pi * 12 * np.arange(400) / 100), (4, 1, 1))
    eeg[2:] *= np.sqrt(3)
    X = PairedTrials.from_arrays(eeg, eeg_sfreq=100)
    weak, strong = plot_erd(X, [0, 0, 1, 1]).axes[0].lines[:2]
    assert_allclose([weak.get_ydata()[250], strong.get_ydata()[250]], [-50, 50], atol=4)


def test_noise_shows_no_change_even_at_the_edges():
    X = PairedTrials.from_arrays(noise(2000, 1, 300).cumsum(axis=2), eeg_sfreq=100, eeg_tmin=-0.5)
    assert np.abs(plot_erd(X, np.zeros(2000)).axes[0].lines[0].get_ydata()).max() < 8


def test_haemoglobin_equals_numpy(make_trials):
    X, y = make_trials()
    figure = plot_haemoglobin(X, y, channels="S2_D2")
    assert [axes.get_title() for axes in figure.axes] == ["S2_D2 HbO", "S2_D2 HbR"]
    trials = 1e6 * X.fnirs.data[y == "right", 3]
    trials = trials - trials[:, :10].mean(axis=1, keepdims=True)
    assert_allclose(figure.axes[1].lines[1].get_ydata(), trials.mean(axis=0))
    assert_allclose(half_width(figure.axes[1].collections[1], 2), sem(trials[:, 30]))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_subjects_count_equally_and_may_lack_a_channel(make_trials, words):
    parts, labels = zip(*(make_trials(n, seed=n) for n in (8, 30, 12)), strict=True)
    for subject, part in enumerate(parts):
        part.metadata["subject"] = subject
    lacking = parts[2].pick(channels=["C4", "S2_D2 hbo"])
    X, y = PairedTrials.concatenate([*parts[:2], lacking], join="outer"), np.concatenate(labels)
    for plot, channel in ((plot_erd, "C3"), (plot_haemoglobin, "S1_D1 hbo")):
        figure = plot(X, y, channels=channel)
        singles = [plot(parts[n], labels[n], channels=channel).axes[0].lines[0] for n in (0, 1)]
        curves = np.array([line.get_ydata() for line in singles])
        assert_allclose(figure.axes[0].lines[0].get_ydata(), curves.mean(axis=0), atol=1e-9)
        assert_allclose(half_width(figure.axes[0].collections[0], -1), sem(curves[:, 0]))
        assert "over subjects" in words(figure)


def test_a_choice_by_labels_finds_the_effect_and_is_declared(words):
    data, y = noise(), np.arange(40) % 2
    data[y == 1, 4, 200:] = 3 * data[y == 1, 4, 200:] + 5e-6
    X = PairedTrials.from_arrays(
        data, data, eeg_sfreq=100, fnirs_sfreq=100, eeg_tmin=-1, fnirs_tmin=-1
    )
    for plot, expected in ((plot_erd, "EEG005"), (plot_haemoglobin, "S5_D5 HbO")):
        figure = plot(X, y)
        assert len(figure.axes) == 3
        assert expected in words(figure)
        assert "chosen using the labels" in words(figure)


def test_motor_channels_are_found_despite_their_spelling(words):
    names = ["Fz..", "C4..", "Oz..", "EEG C3-REF", "Pz..", "T7.."]
    X = PairedTrials.from_arrays(noise(), eeg_sfreq=100, eeg_channels=names)
    figure = plot_erd(X, np.arange(40) % 2)
    assert [axes.get_title() for axes in figure.axes] == ["EEG C3-REF", "C4.."]
    assert "labels" not in words(figure)
    assert "Baseline: 0 to 1 s" in words(figure)
    assert plot_erd(X, np.arange(40) % 2, channels="Oz").axes[0].get_title() == "Oz.."


def test_memory_does_not_grow_with_the_trials():
    X = PairedTrials.from_arrays(noise(8, 16, 1000), eeg_sfreq=250, eeg_tmin=-1)
    peaks = []
    for n_trials in (200, 800):
        rows = np.arange(n_trials) % 8
        tracemalloc.start()
        plot_erd(X[rows], rows % 2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_bad_input(make_trials):
    X, y = make_trials()
    light = PairedTrials.from_arrays(
        fnirs=noise(36, 1), fnirs_sfreq=9, fnirs_channels=["S1_D1 760"]
    )
    for call, message in [
        (lambda: plot_erd(X, y, band=(30, 90)), "Nyquist frequency of 80"),
        (lambda: plot_erd(X, y, baseline=(-3, 0)), "outside the EEG trial"),
        (lambda: plot_erd(X, y, channels=["Oz"]), "missing channel Oz"),
        (lambda: plot_erd(X, y, channels=[]), "empty"),
        (lambda: plot_erd(X, y, smoothing=-1), "smoothing"),
        (lambda: plot_erd(X, y[1:]), "35 labels"),
        (lambda: plot_erd(X.pick("fnirs"), y), "EEG"),
        (lambda: plot_erd(*sliding_windows(X, y, length=1)), "sliding windows"),
        (lambda: plot_haemoglobin(X, y, channels="S9_D9"), "S9_D9.*S1_D1 hbo"),
        (lambda: plot_haemoglobin(light, y), "not haemoglobin"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="PairedTrials"):
        plot_erd(X.eeg.data, y)
