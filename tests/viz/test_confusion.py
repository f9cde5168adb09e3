from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import confusion_matrix

from skbimod.viz import plot_confusion


def predictions(classes):
    y_true, y_pred = np.random.default_rng(0).choice(classes, (2, 400))
    return pd.DataFrame({"modality": ["fnirs", "eeg"] * 200, "y_true": y_true, "y_pred": y_pred})


@pytest.mark.parametrize("classes", [[10, 2, 1], ["b", "a"], [True, False]])
def test_equals_scikit_learn(classes):
    table = predictions(classes)
    for axes, (_, rows) in zip(plot_confusion(table).axes, table.groupby("modality"), strict=True):
        expected = confusion_matrix(rows["y_true"], rows["y_pred"], normalize="true")
        assert_allclose(axes.images[0].get_array(), 100 * expected)


def test_a_class_that_was_only_predicted_has_an_empty_row():
    table = pd.DataFrame({"modality": "eeg", "y_true": ["a", "a"], "y_pred": ["a", "b"]})
    shares = plot_confusion(table).axes[0].images[0].get_array()
    assert shares.tolist() == [[50, 50], [None, None]]


def test_twelve_long_labels_neither_overlap_nor_leave_the_figure():
    table = predictions([f"imagined movement of limb no. {n} " * 2 for n in range(12)])
    figure = plot_confusion(table.assign(modality="eeg"))
    figure.canvas.draw()
    assert 0 < figure.get_tightbbox().x0 < figure.get_tightbbox().x1 < figure.get_figwidth()
    for labels in (figure.axes[0].get_xticklabels(), figure.axes[0].get_yticklabels()):
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) == 12
        assert not any(a.overlaps(b) for a, b in pairwise(boxes))


def test_too_many_panels():
    with pytest.raises(ValueError, match="400 panels"):
        plot_confusion(predictions([0, 1]).assign(classifier=range(400)))
