import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

from skbimod.viz import plot_curve, plot_scores


def test_points_are_subject_means(scores):
    (axes,) = plot_scores(scores.iloc[1:], chance=0.5, threshold=0.6).axes
    means = scores.iloc[1:].groupby(["modality", "subject"])["accuracy"].mean()
    for modality, points, label in zip(
        ["eeg", "fnirs", "hybrid"], axes.collections[::2], axes.get_yticklabels(), strict=True
    ):
        assert_allclose(points.get_offsets()[:, 0], means[modality])
        assert label.get_text().lower() == f"{modality}  {means[modality].mean():.3f}"
    assert axes.lines[0].get_xdata()[0] == 0.5
    assert_allclose(axes.patches[0].get_bbox().intervalx, [0.5, 0.6])


def test_one_subject_shows_folds(scores, words):
    figure = plot_scores(scores.query("subject == 'a' and k == 5"))
    assert len(figure.axes[0].collections[0].get_offsets()) == 2
    assert "Fold" in words(figure)


def test_protocols_are_never_averaged_together(scores):
    both = pd.concat([scores.assign(protocol="paper", accuracy=1), scores.assign(protocol=None)])
    (axes,) = plot_scores(both).axes
    assert axes.texts[0].get_text() == "paper"
    assert [label.get_text()[-5:] == "1.000" for label in axes.get_yticklabels()] == [
        True, True, True, False, False, False,
    ]  # fmt: skip
    assert len(plot_curve(both, "k").axes[0].lines) == 6
    assert len(plot_scores(scores, by="k").axes[0].get_yticks()) == 6


def test_a_modality_keeps_its_colour(scores):
    alone = plot_scores(scores.query("modality == 'hybrid'")).axes[0].collections[0]
    colours = [line.get_color().lower() for line in plot_curve(scores, "k").axes[0].lines]
    assert colours.index(to_hex(alone.get_facecolor()[0])) == 2


def test_curve_has_the_standard_error_over_subjects(scores):
    (axes,) = plot_curve(scores, "k").axes
    table = scores.query("modality == 'eeg'").pivot_table("accuracy", "subject", "k").to_numpy()
    mean, error = table.mean(axis=0), table.std(axis=0, ddof=1) / np.sqrt(3)
    assert_allclose(axes.lines[0].get_xydata().T, [[5, 10], mean])
    edges = np.unique(axes.collections[0].get_paths()[0].vertices[:, 1])
    assert_allclose(edges, np.sort([*(mean - error), *(mean + error)]))
    assert not plot_curve(scores.query("subject == 'a'"), "k").axes[0].collections


def test_bad_tables(scores):
    with pytest.raises(ValueError, match="no column 'step'"):
        plot_curve(scores, "step")
    with pytest.raises(ValueError, match="no rows"):
        plot_scores(scores.iloc[:0])
    with pytest.raises(ValueError, match="Divide percentages"):
        plot_scores(scores.assign(accuracy=75), chance=0.5)


def test_the_overall_score_replaces_the_mean_of_the_points(scores):
    (axes,) = plot_scores(scores.assign(pooled=0.933), overall="pooled").axes
    assert {label.get_text()[-5:] for label in axes.get_yticklabels()} == {"0.933"}
