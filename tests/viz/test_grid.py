import pytest
from sklearn.exceptions import NotFittedError

from skbimod import ScalpTensorizer
from skbimod.viz import plot_grid


def test_each_sensor_is_in_its_cell_in_its_modality_s_colour(make_trials):
    tensorizer = ScalpTensorizer(grid_size=7).fit(make_trials()[0])
    (axes,) = plot_grid(tensorizer).axes
    cells = {"_".join(text.get_text().split()): text.get_position()[::-1] for text in axes.texts}
    assert cells == tensorizer.layout_
    assert axes.yaxis_inverted()
    colours = dict(zip(cells, (patch.get_facecolor() for patch in axes.patches), strict=True))
    assert colours["C3"] == colours["Fz"] != colours["S1_D1"] == colours["S2_D2"]


def test_needs_a_fitted_tensorizer():
    with pytest.raises(NotFittedError):
        plot_grid(ScalpTensorizer())
    with pytest.raises(TypeError, match="ScalpTensorizer"):
        plot_grid({"C3": (0, 0)})
