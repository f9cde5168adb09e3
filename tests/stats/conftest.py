from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

DATA = Path(__file__).parent / "data"


@pytest.fixture
def chiarelli():
    return pd.read_csv(DATA / "chiarelli2018_table1.csv")


@pytest.fixture
def hons():
    return pd.read_csv(DATA / "hons2026_table2.csv")


@pytest.fixture
def make_design():
    """Make a fully crossed table of noise, with this many levels of each column."""

    def make(seed=0, **sizes):
        table = pd.DataFrame(product(*map(range, sizes.values())), columns=list(sizes))
        return table.assign(accuracy=np.random.default_rng(seed).uniform(size=len(table)))

    return make
