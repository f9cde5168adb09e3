"""Arrays whose axes or channel names follow another program's custom."""

import numpy as np
import pytest

from skbimod import PairedTrials

pytestmark = pytest.mark.filterwarnings("error")


def from_array(modality, data, **more):
    return PairedTrials.from_arrays(**{modality: data, f"{modality}_sfreq": 10}, **more)


@pytest.mark.parametrize(
    ("modality", "n_channels", "n_times"),
    [("eeg", 8, 400), ("eeg", 128, 160), ("fnirs", 4, 100), ("fnirs", 72, 50), ("fnirs", 50, 50)],
)
def test_swapped_axes_are_noticed(modality, n_channels, n_times):
    data = np.random.default_rng(0).normal(0, 1e-6, (6, n_channels, n_times)).cumsum(axis=2)
    from_array(modality, data)
    with pytest.warns(UserWarning, match=r"may be swapped.*transpose\(0, 2, 1\)"):
        from_array(modality, data.transpose(0, 2, 1))


def test_time_on_the_first_axis_is_noticed():
    data = np.random.default_rng(0).normal(0, 1e-6, (300, 4, 20))
    from_array("eeg", data)
    with pytest.warns(UserWarning, match=r"transpose\(2, 1, 0\)"):
        from_array("eeg", data.cumsum(axis=0), eeg_channels=["C3", "Cz", "C4", "Pz"])


def test_names_confirm_the_axes():
    data = np.random.default_rng(0).normal(0, 1e-5, (6, 64, 10))
    assert from_array("eeg", data, eeg_channels=[f"E{n}" for n in range(64)]).eeg.shape[1] == 64


def test_haemoglobin_is_typed_in_every_usual_spelling():
    oxy = ["Rx1-Tx1 O2Hb", "ch2 oxyHb", "HbO 3", "HbO2_4", "ch5(O)", "Oxy-Hb 6", "7_Oxy"]
    deoxy = ["Rx1-Tx1 HHb", "ch2 deoxyHb", "HbR 3", "Hb_4", "ch5(D)", "Deoxy-Hb 6", "7_dxy"]
    data = np.random.default_rng(0).normal(0, 1e-6, (6, 14, 100))
    X = from_array("fnirs", data, fnirs_channels=oxy + deoxy)
    assert list(X.fnirs.ch_types) == ["hbo"] * 7 + ["hbr"] * 7
    X = from_array("fnirs", data[:, :3], fnirs_channels=["1 DeoxHb", "2_HbH", "3 DOHb"])
    assert set(X.fnirs.ch_types) == {"hbr"}
    with pytest.warns(UserWarning, match="ch2 totalHb are computed"):
        from_array("fnirs", data[:, :2], fnirs_channels=["ch2 oxyHb", "ch2 totalHb"])
