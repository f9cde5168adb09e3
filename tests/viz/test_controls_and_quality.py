import numpy as np
import pandas as pd
import pytest

from skbimod import PairedTrials, viz


def test_flagged_controls_stand_out_and_unchecked_ones_say_so(words):
    controls = pd.DataFrame({
        "control": ["eyes", "scalp"] * 2, "balanced_accuracy": [0.9, np.nan, 0.55, np.nan],
        "chance": [0.5, np.nan] * 2, "flagged": [True, False, False, False],
    })  # fmt: skip
    figure = viz.plot_controls(controls, decoder=0.8)
    points = {line.get_marker(): list(line.get_xdata()) for line in figure.axes[0].lines[:2]}
    assert points == {"D": [0.9], "o": [0.55]}
    assert "not checked" in words(figure)
    assert "Decoder, 0.800" in words(figure)
    with pytest.raises(ValueError, match="No control was checked"):
        viz.plot_controls(controls[1::2])


def test_each_channel_and_run_has_a_point(words):
    X = PairedTrials.from_arrays(fnirs=np.zeros((1, 1, 2)), fnirs_sfreq=1)
    with pytest.raises(ValueError, match="holds no measures"):
        viz.plot_quality(X)
    quality = pd.DataFrame({
        "modality": "fnirs", "channel": ["S1_D1", "S2_D1"] * 2, "kept": [True] * 3 + [False],
        "coupling": [0.9, 0.8, 0.95, 0.2], "peak_power": np.nan,
    })  # fmt: skip
    figure = viz.plot_quality(PairedTrials(fnirs=X.fnirs, quality=quality))
    (axes,) = figure.axes
    assert axes.lines[0].get_xydata().tolist() == [[0, 0.9], [1, 0.8], [0, 0.95]]
    assert axes.lines[1].get_xydata().tolist() == [[1, 0.2]]
    assert "S2_D1" in words(figure)
    assert "Left out" in words(figure)


def test_of_many_channels_the_worst_are_named():
    X = PairedTrials.from_arrays(np.zeros((1, 1, 2)), eeg_sfreq=1)
    quality = pd.DataFrame({"modality": "eeg", "channel": range(20), "amplitude": range(20)})
    figure = viz.plot_quality(PairedTrials(X.eeg, quality=quality.assign(kept=quality.index > 0)))
    assert {int(text.get_text()) for text in figure.axes[0].get_xticklabels()} == {
        0,
        *range(13, 20),
    }
