import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat
from scipy.stats import spearmanr
from sklearn import config_context
from sklearn.model_selection import train_test_split

from skbimod import PairedTrials, ScalpTensorizer

SHIN_EEG = (
    "F7 AFF5h F3 AFp1 AFp2 AFF6h F4 F8 AFF1h AFF2h Cz Pz FCC5h FCC3h CCP5h CCP3h T7 P7 P3 PPO1h "
    "POO1 POO2 PPO2h P4 FCC4h FCC6h CCP4h CCP6h P8 T8"
)


def zeros(eeg_channels, **options):
    data = np.zeros((2, len(eeg_channels), 3))
    return PairedTrials.from_arrays(data, eeg_sfreq=10, eeg_channels=eeg_channels, **options)


def side(name):
    """Read -1 (left), 0 or 1 from 10-5 names: odd numbers lie left and even ones right."""
    numbers = re.findall(r"\d+", name)
    return (-1) ** int(numbers[0]) if numbers else 0


@pytest.mark.parametrize("frame", ["unit sphere", "head"])
def test_shin_montage(data_dir, frame):
    montage = loadmat(data_dir / "shin2017-meta/S1/MI_mnt.mat", simplify_cells=True)["MNT"]
    pairs, positions = list(montage["clab"]), montage["pos_3d"].T
    if frame == "head":
        # A pair's name joins the 10-5 sites of its source and its detector.
        sites = [re.findall(r"\D+?[\dz]", pair) for pair in pairs]
        positions = [zeros(two).eeg.positions.mean(axis=0) for two in sites]
    X = zeros(
        SHIN_EEG.split(),
        fnirs=np.zeros((2, 72, 3)),
        fnirs_sfreq=10,
        fnirs_channels=[f"{pair} {wavelength}" for wavelength in (760, 850) for pair in pairs],
        fnirs_positions=np.tile(positions, (2, 1)),
    )
    tensorizer = ScalpTensorizer().fit(X)
    layout = tensorizer.layout_
    assert tensorizer.planes_ == ["760", "850"]
    assert list(layout) == SHIN_EEG.split() + pairs
    assert len(set(layout.values())) == 66
    assert all(0 <= index < 17 for cell in layout.values() for index in cell)
    assert [np.sign(column - 8) for _, column in layout.values()] == [side(n) for n in layout]
    front_to_back = ["FpzFp1 AF3AFz FC3FC1 C1C3 CP3CP1 OzPOz OzO1", "AFp1 F3 FCC3h Cz Pz POO1"]
    if frame == "head":
        front_to_back.append("FpzAFz AFF1h FC3FC1 FCC3h C1C3 CCP3h CP3CP1 Pz POO1 OzO1")
    for names in front_to_back:
        assert (np.diff([layout[name][0] for name in names.split()]) > 0).all()
    left_to_right = ["T7", "C5C3", "C1C3", "Cz", "C2C4", "C6C4", "T8"]
    assert (np.diff([layout[name][1] for name in left_to_right]) > 0).all()


@pytest.mark.parametrize("seed", range(10))
def test_crowded_sensors_keep_their_side_and_order(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(12, 18)
    positions = rng.normal(size=(60, 3))
    positions[:, 2] = np.abs(positions[:, 2])
    positions /= np.linalg.norm(positions, axis=1, keepdims=True)
    X = zeros([f"E{n}" for n in range(60)], eeg_positions=positions / 10)
    cells = np.array(list(ScalpTensorizer(size).fit(X).layout_.values()))
    assert len(np.unique(cells, axis=0)) == 60
    lateral = np.abs(positions[:, 0]) > 0.1
    assert_array_equal(np.sign(cells[lateral, 1] - (size - 1) / 2), np.sign(positions[lateral, 0]))
    assert spearmanr(cells[:, 0], positions[:, 1]).statistic < -0.95


def test_values_land_in_their_cells_and_the_slower_modality_is_held(make_trials):
    X, _ = make_trials(3)
    tensorizer = ScalpTensorizer(7).fit(X)
    expected = np.zeros((3, 480, 2, 7, 7))
    for channel, name in enumerate(X.eeg.ch_names):
        expected[:, :, :, *tensorizer.layout_[name]] = X.eeg.data[:, channel, :, None]
    for channel, name in enumerate(X.fnirs.ch_names):
        pair, plane = name.split()
        held = np.repeat(X.fnirs.data[:, channel], 16, axis=1)[:, ::3]  # 90 samples to 480
        expected[:, :, tensorizer.planes_.index(plane), *tensorizer.layout_[pair]] = held
    tensors = tensorizer.transform(X.pick(channels=["Pz", "Fz", "C4", "C3", "hbr", "hbo"]))
    assert tensors.shape == expected.shape
    assert_array_equal(tensors, expected)


def test_planes(make_trials):
    X, _ = make_trials(3)
    both = np.asarray(ScalpTensorizer().fit_transform(X))
    assert_array_equal(ScalpTensorizer(planes="HbR").fit_transform(X), both[:, :, 1:])
    assert_array_equal(ScalpTensorizer(planes=["hbr", "hbo"]).fit_transform(X), both[:, :, ::-1])
    assert ScalpTensorizer().fit(X.pick("eeg")).planes_ == ["eeg"]
    assert ScalpTensorizer().fit_transform(X.pick("fnirs")).shape == (3, 90, 2, 17, 17)
    with pytest.raises(ValueError, match="planes must be among hbo, hbr"):
        ScalpTensorizer(planes=[760]).fit(X)


def test_output_is_lazy_and_splits_like_trials(make_trials):
    X, y = make_trials()
    with config_context(transform_output="pandas"):
        tensors = ScalpTensorizer().fit_transform(X)
    train, test, _, _ = train_test_split(tensors, y, random_state=0)
    assert (len(train), len(test)) == (27, 9)
    assert np.shares_memory(test.trials.eeg._buffer, X.eeg.data)
    rows = test.metadata["trial"].to_numpy()
    assert_array_equal(pickle.loads(pickle.dumps(test))[:2], np.asarray(tensors[rows[:2]]))
    assert repr(test) == "<ScalpTensors | 9 rows of 480 frames, 2 planes of 17 x 17>"


def test_an_explicit_layout_needs_no_positions():
    layout = {"a": (0, 1), "b": [2, 2], "unused": (0, 1)}
    assert ScalpTensorizer(3, layout=layout).fit(zeros(["a", "b"])).layout_ == {
        "a": (0, 1),
        "b": (2, 2),
    }


def test_a_pair_named_as_an_electrode_has_its_own_cell():
    fnirs = {"fnirs": np.zeros((2, 1, 3)), "fnirs_sfreq": 10, "fnirs_channels": ["C3 hbo"]}
    X = zeros(["C3"], **fnirs, fnirs_positions=zeros(["C3"]).eeg.positions)
    layout = ScalpTensorizer().fit(X).layout_
    assert layout["C3"] != layout["C3 (fNIRS)"]


@pytest.mark.parametrize(
    ("params", "channels", "message"),
    [
        ({"grid_size": 2}, ["C3", "C4", "Cz", "Fz", "Pz"], "Too many sensors.*grid_size to 3"),
        ({"grid_size": 0}, ["C3"], "grid_size must be"),
        ({}, ["a", "b"], "No position on the head is known for a, b"),
        ({}, ["C3", "b"], "No position on the head is known for b"),
        ({"layout": {"a": (0, 0)}}, ["a", "b"], "no cell for b"),
        ({"layout": {"a": (0, 17)}}, ["a"], "from 0 to 16"),
        ({"layout": {"a": (1, 1), "b": (1, 1)}}, ["a", "b"], "a and b in the same cell"),
    ],
)
def test_errors(params, channels, message):
    with pytest.raises(ValueError, match=message):
        ScalpTensorizer(**params).fit(zeros(channels))
