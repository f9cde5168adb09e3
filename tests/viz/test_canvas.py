"""What every plot promises."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from skbimod import PairedTrials, ScalpTensorizer, viz
from skbimod.viz._canvas import wrap, wrap_distinct

ODD = ["$a_$", "_x"]
N_PANELS = {
    "plot_clock": 2,
    "plot_confusion": 1,
    "plot_controls": 1,
    "plot_curve": 1,
    "plot_erd": 2,
    "plot_evoked": 2,
    "plot_grid": 1,
    "plot_haemoglobin": 2,
    "plot_patterns": 1,
    "plot_quality": 1,
    "plot_scalp": 2,
    "plot_scores": 1,
    "plot_spectrum": 2,
    "plot_time_course": 2,
}


@pytest.fixture
def arguments():
    """The arguments of each plot, with labels that Matplotlib would parse or hide."""
    rng, y = np.random.default_rng(0), ODD * 4
    X = PairedTrials.from_arrays(
        rng.normal(0, 1e-5, (8, 2, 200)),
        rng.normal(0, 1e-6, (8, 2, 20)),
        eeg_sfreq=100,
        fnirs_sfreq=10,
        eeg_channels=ODD,
        fnirs_channels=[f"{name} hbo" for name in ODD],
        eeg_positions=[[-0.06, 0, 0.1], [0.06, 0, 0.1]],
        metadata={"run": y, "onset": np.arange(8), "fnirs_onset": np.arange(8) + 3},
    )
    quality = pd.DataFrame({"modality": "eeg", "channel": ODD, "kept": True, "amplitude": 1e-5})
    X = PairedTrials(X.eeg, X.fnirs, metadata=X.metadata, simulated=True, quality=quality)
    controls = pd.DataFrame(
        {"control": ODD, "flagged": True, "balanced_accuracy": 1, "chance": 0.5}
    )
    table = pd.DataFrame({"modality": "eeg", "classifier": y, "k": 1, "accuracy": 0.5})
    patterns = pd.DataFrame({"channel": ODD, "view": ODD[0], "label": ODD[0], "measure": ODD[0]})
    course = table.assign(subject=1, start=0, time=1, chance=0.5, p_corrected=0.01)
    return {
        "plot_clock": [X],
        "plot_confusion": [pd.DataFrame({"modality": "eeg", "y_true": y, "y_pred": y})],
        "plot_controls": [controls],
        "plot_curve": [table, "k"],
        "plot_erd": [X, y],
        "plot_evoked": [X, y],
        "plot_grid": [ScalpTensorizer(grid_size=3).fit(X.pick("eeg"))],
        "plot_haemoglobin": [X, y],
        "plot_patterns": [patterns.assign(modality="eeg", weight=1, correlation=0.5), X],
        "plot_quality": [X],
        "plot_scalp": [pd.Series(1.0, [f"eeg:{name}:{name}" for name in ODD]), X],
        "plot_scores": [table],
        "plot_spectrum": [X, y],
        "plot_time_course": [course.assign(balanced_accuracy=0.8, bits_per_minute=9)],
    }


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", viz.__all__)
def test_own_figure(name, arguments, words):
    before = dict(plt.rcParams.copy(), backend=None)
    figure = getattr(viz, name)(*arguments[name], title="$t^$")
    text = words(figure)
    assert all(label in text for label in [*ODD, "$t^$"])
    assert ("simulated" in text) == any(isinstance(a, PairedTrials) for a in arguments[name])
    assert dict(plt.rcParams.copy(), backend=None) == before
    box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(box.x0, box.y0, width - box.x1, height - box.y1) > -0.03


@pytest.mark.parametrize("name", viz.__all__)
def test_draws_only_in_the_given_axes(name, arguments, words):
    figure = plt.figure(figsize=(12, 3))
    figure.suptitle("Mine")
    spare, *axes = figure.subfigures(1, 2)[0].subplots(1, N_PANELS[name] + 1)
    ax = axes if len(axes) > 1 else axes[0]
    assert getattr(viz, name)(*arguments[name], title="$t^$", ax=ax) is figure
    assert plt.get_fignums() == [figure.number]
    assert "$t^$" in words(figure)
    assert figure.get_suptitle() == "Mine"
    assert all(panel.has_data() for panel in axes)
    assert not spare.has_data()


def test_wrong_axes(arguments):
    with pytest.raises(ValueError, match="must hold 2 axes; got 1"):
        viz.plot_clock(*arguments["plot_clock"], ax=plt.gca())
    with pytest.raises(TypeError, match="got Figure"):
        viz.plot_scores(*arguments["plot_scores"], ax=plt.gcf())


def test_wrapped_labels_fit_their_box():
    rng = np.random.default_rng(0)
    for _ in range(300):
        label = " ".join("x" * n for n in rng.integers(1, 25, rng.integers(1, 12)))
        width, n_lines = rng.integers(4, 30), rng.integers(1, 4)
        lines = wrap(label, width, n_lines).split("\n")
        assert len(lines) <= n_lines
        assert 0 < max(map(len, lines)) <= width


def test_labels_that_differ_only_in_the_middle_stay_distinct():
    labels = [f"imagined movement of the {side} hand while sitting" for side in ("left", "right")]
    assert len(set(wrap_distinct(labels, 18, 1))) == 2
