from itertools import product

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text


@pytest.fixture
def words():
    """Render a figure and give all its text, with line breaks as spaces."""

    def read(figure):
        figure.canvas.draw()
        return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())

    return read


@pytest.fixture
def scores():
    columns = {
        "subject": ["a", "b", "c"],
        "modality": ["hybrid", "fnirs", "eeg"],
        "k": [10, 5],
        "fold": [0, 1],
    }
    table = pd.DataFrame(product(*columns.values()), columns=list(columns))
    return table.assign(accuracy=np.random.default_rng(0).uniform(size=len(table)))
