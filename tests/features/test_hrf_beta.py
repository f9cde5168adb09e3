import mne
import numpy as np
import pytest
from mne_nirs.experimental_design import make_first_level_design_matrix

from skbimod import HRFBeta


@pytest.mark.parametrize("duration", [2, 10])
def test_the_response_model_equals_that_of_mne_nirs(duration):
    raw = mne.io.RawArray(np.zeros((1, 300)), mne.create_info(1, 10, "hbo"), verbose="error")
    raw.annotations.append(0, duration, "task")
    design = make_first_level_design_matrix(raw, duration, hrf_model="spm", drift_model=None)
    response = design["task"].to_numpy() / design["task"].max()
    step = HRFBeta(duration, standardize=False, sfreq=10)
    assert step.fit_transform(1e-6 * response[None, None]) == pytest.approx(1, abs=5e-3)
