import shutil
import sys

import h5py
import mne
import numpy as np
import pytest
from scipy.io import savemat

from skbimod import pair_recordings, read_recording
from skbimod._io import require

pytestmark = pytest.mark.filterwarnings("error")

FORMATS = {
    "nirx-aurora": (44, 10),
    "nirx-aurora.snirf": (44, 10),
    "nirx-short": (26, 3),
    "snirf-sample.snirf": (18, 6),
    "homer-tapping.nirs": (102, 12),
    "eeglab/test_raw.set": (32, 154),
    "brainvision/test.vhdr": (32, 13),
}


def fnirs_trials(lab, path, **options):
    events = {"left": 1, "right": 2}
    return pair_recordings(None, path, events=events, preprocessing=lab.plain, **options)[0]


@pytest.mark.parametrize("name", FORMATS)
def test_real_files_open_in_silence(data_dir, name, capsys):
    raw = read_recording(data_dir / "formats" / name)
    assert (len(raw.ch_names), len(raw.annotations)) == FORMATS[name]
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["nirx-aurora.snirf", "snirf-sample.snirf"])
def test_snirf_agrees_with_mne(data_dir, name):
    ours = read_recording(data_dir / "formats" / name)
    theirs = mne.io.read_raw_snirf(data_dir / "formats" / name, verbose="error")
    assert ours.ch_names == theirs.ch_names
    assert ours.info["sfreq"] == pytest.approx(theirs.info["sfreq"])
    np.testing.assert_array_equal(ours.get_data(), theirs.get_data())
    for a, b in zip(ours.info["chs"], theirs.info["chs"], strict=True):
        np.testing.assert_allclose(a["loc"][:10], b["loc"][:10])


def test_aurora_is_the_same_from_its_folder_and_its_snirf(data_dir, lab):
    folder, snirf = (
        fnirs_trials(lab, data_dir / "formats" / name)
        for name in ("nirx-aurora", "nirx-aurora.snirf")
    )
    assert folder.fnirs.ch_names == snirf.fnirs.ch_names
    assert folder.metadata["label"].tolist() == snirf.metadata["label"].tolist()
    np.testing.assert_allclose(folder.metadata["onset"], snirf.metadata["onset"], atol=1e-3)
    np.testing.assert_allclose(folder.fnirs.data, snirf.fnirs.data, rtol=1e-4, atol=1e-12)


def test_a_wrong_length_unit_is_named_and_overridden(data_dir):
    path = data_dir / "formats" / "homer-2mm.snirf"
    with pytest.raises(ValueError, match=r"measures 2 mm.*length_unit='cm'"):
        read_recording(path)
    raw = read_recording(path, length_unit="cm")
    assert np.median(mne.preprocessing.nirs.source_detector_distances(raw.info)) == pytest.approx(
        0.02
    )
    assert len(raw.annotations) == 8


@pytest.mark.parametrize(("stated", "true"), [("m", "mm"), ("cm", "mm"), ("mm", "cm")])
def test_the_length_override_restores_haemoglobin(lab, stated, true):
    wrong = lab.snirf("wrong.snirf", length_unit=stated, distance={"mm": 30, "cm": 3}[true])
    with pytest.raises(ValueError, match=f"length_unit='{true}'"):
        fnirs_trials(lab, wrong)
    np.testing.assert_allclose(
        fnirs_trials(lab, wrong, length_unit=true).fnirs.data,
        fnirs_trials(lab, lab.snirf()).fnirs.data,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"start": 30},
        {"start": 1.7e9},
        {"start": 30, "time": [30, 0.1]},
        {"start": 30, "time_unit": "ms"},
        {"wavelengths": (850, 690, 780)},
        {"flat": True},
    ],
    ids=str,
)
def test_snirf_events_fall_on_their_samples(lab, options):
    X = fnirs_trials(lab, lab.snirf(**options))
    assert X.fnirs.shape == (10, 4, 120)
    np.testing.assert_allclose(lab.spikes(X.fnirs), 0, atol=1e-9)


def test_lost_snirf_samples_cost_only_their_trial(lab):
    kept = np.delete(np.arange(1900), range(400, 430))
    with pytest.warns(UserWarning, match="BAD_gap"):
        X = fnirs_trials(lab, lab.snirf(data=lab.light()[:, kept], time=kept / 10))
    assert len(X) == 9
    np.testing.assert_allclose(lab.spikes(X.fnirs), 0, atol=1e-9)


def test_snirf_with_optical_density(lab):
    light = lab.light()
    density = -np.log(light / light.mean(axis=1, keepdims=True))
    path = lab.snirf("od.snirf", data=density, contents=["dOD"] * 2)
    np.testing.assert_allclose(
        fnirs_trials(lab, path).fnirs.data, fnirs_trials(lab, lab.snirf()).fnirs.data, atol=1e-15
    )


def test_snirf_with_haemoglobin_with_and_without_its_unit(lab):
    options = {"data": lab.signals(6, 10, 190, [], 0.5), "contents": ["HbO", "HbR", "HbT"]}
    expected = options["data"][[0, 1, 3, 4]] * 1e-6
    raw = read_recording(lab.snirf(**options, data_unit="µmol/L"))
    np.testing.assert_allclose(raw.get_data(), expected)
    with pytest.warns(UserWarning, match="fnirs_unit='uM'"):
        read_recording(lab.snirf(**options))
    np.testing.assert_allclose(
        read_recording(lab.snirf(**options), fnirs_unit="uM").get_data(), expected
    )


def test_snirf_with_its_channel_list_in_columns(lab):
    path = lab.snirf()
    expected = read_recording(path).ch_names
    with h5py.File(path, "r+") as file:
        block = file["nirs/data1"]
        for field in ("sourceIndex", "detectorIndex", "wavelengthIndex", "dataType"):
            values = [block[f"measurementList{n}/{field}"][()] for n in range(1, 5)]
            block[f"measurementLists/{field}"] = values
        for n in range(1, 5):
            del block[f"measurementList{n}"]
    assert read_recording(path).ch_names == expected


def test_homer_gives_the_trials_of_the_same_snirf(lab):
    stimuli = np.zeros((1900, 2))
    stimuli[np.rint(10 * lab.onsets + 200).astype(int), lab.codes - 1] = 1
    probe = {
        "Lambda": [760, 850],
        "SrcPos": [[0, 0, 0], [9, 0, 0]],
        "DetPos": [[3, 0, 0], [9, 3, 0]],
        "MeasList": [[1, 1, 1, 1], [2, 2, 1, 1], [1, 1, 1, 2], [2, 2, 1, 2]],
    }
    content = {"d": lab.light()[[0, 2, 1, 3]].T, "t": 5 + np.arange(1900) / 10, "s": stimuli}
    savemat(lab.folder / "run.nirs", content | {"SD": probe}, appendmat=False)
    X = fnirs_trials(lab, lab.folder / "run.nirs")
    np.testing.assert_allclose(X.fnirs.data, fnirs_trials(lab, lab.snirf()).fnirs.data)


def write(lab, suffix):
    path = lab.folder / f"run_eeg{suffix}"
    raw = lab.eeg(("C3", "EOG left", "ECG", "EMG1", "Resp", "Cz"))
    if suffix == ".fif":
        raw.save(path, verbose="error")
    else:
        pytest.importorskip("pybv" if suffix == ".vhdr" else "edfio")
        raw.export(path, verbose="error")
    return path


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".vhdr", ".fif"])
def test_eeg_formats_give_the_same_trials(lab, suffix):
    path = write(lab, suffix)
    assert read_recording(path).get_channel_types() == ["eeg", "eog", "ecg", "emg", "misc", "eeg"]
    X, y = pair_recordings(path, None, events=lab.events, preprocessing=lab.plain)
    assert (X.eeg.ch_names, y.tolist()) == (["C3", "Cz"], lab.labels.tolist())
    np.testing.assert_allclose(X.eeg.data[:, 0, 100], 4e-4, rtol=1e-3)


@pytest.mark.parametrize("share", [0.001, 0.5, 0.98])
@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".vhdr", ".fif", ".snirf"])
def test_a_truncated_file_is_refused(lab, suffix, share):
    path = lab.snirf() if suffix == ".snirf" else write(lab, suffix)
    samples = path.with_suffix(".eeg") if suffix == ".vhdr" else path
    content = samples.read_bytes()
    samples.write_bytes(content[: int(share * len(content)) + 1])
    with pytest.raises(ValueError, match=rf"{path.stem}.*truncated"):
        read_recording(path)


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("eeglab/test_raw.set", "test_raw.fdt"),
        ("eeglab/test_raw.set", "test_raw.set"),
        ("nirx-aurora", "2021-10-01_002.wl1"),
        ("nirx-aurora", "2021-10-01_002.wl2"),
        ("homer-tapping.nirs", "homer-tapping.nirs"),
        ("xdf/tapping.xdf", "tapping.xdf"),
    ],
)
def test_a_truncated_real_file_is_refused(data_dir, tmp_path, name, part):
    source = data_dir / "formats" / name
    folder = source if source.is_dir() else source.parent
    for file in folder.glob("*" if source.is_dir() else f"{source.stem}.*"):
        shutil.copyfile(file, tmp_path / file.name)
    content = (tmp_path / part).read_bytes()
    (tmp_path / part).write_bytes(content[: len(content) // 2])
    with pytest.raises(ValueError, match="truncated"):
        read_recording(tmp_path if source.is_dir() else tmp_path / source.name)


@pytest.mark.parametrize(
    "suffix", ["edf", "bdf", "vhdr", "set", "fif", "snirf", "nirs", "xdf", "docx"]
)
def test_missing_empty_and_foreign_files(tmp_path, suffix, capsys):
    path = tmp_path / f"run.{suffix}"
    with pytest.raises(FileNotFoundError, match=path.name):
        read_recording(path)
    path.touch()
    with pytest.raises(ValueError, match=f"{path.name} is empty"):
        read_recording(path)
    for content in (b"<html>Not found</html>\n" * 99, np.random.default_rng(0).bytes(9999)):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=f"{path.name} (cannot be read|is not)"):
            read_recording(path)
    assert capsys.readouterr() == ("", "")


def test_the_parts_of_a_recording_are_named(lab):
    header = write(lab, ".vhdr")
    with pytest.raises(ValueError, match=r"Give run_eeg\.vhdr"):
        read_recording(header.with_suffix(".eeg"))
    header.with_suffix(".eeg").unlink()
    with pytest.raises(FileNotFoundError, match=r"run_eeg\.eeg"):
        read_recording(header)
    with pytest.raises(ValueError, match="not a NIRx recording"):
        read_recording(lab.folder)


def test_a_huge_recording_is_refused_unread(lab):
    path = lab.snirf()
    with h5py.File(path, "r+") as file:
        del file["nirs/data1/dataTimeSeries"]
        file.create_dataset("nirs/data1/dataTimeSeries", (10**11, 4), "f8", chunks=(10, 4))
    with pytest.raises(ValueError, match="4,294,967,296 values"):
        read_recording(path)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyxdf", None)
    with pytest.raises(ImportError, match=r'pip install "skbimod\[xdf\]"'):
        require("pyxdf", "xdf")


def test_a_lone_snirf_detector_may_lie_at_the_origin(lab):
    with h5py.File(path := lab.snirf(), "r+") as file:
        del file["nirs/probe/detectorPos3D"]
        file["nirs/probe/detectorPos3D"] = np.zeros((1, 3))
        file["nirs/probe/sourcePos3D"][:] = [[30, 0, 0], [0, 25, 0]]
        for column in (3, 4):
            file[f"nirs/data1/measurementList{column}/detectorIndex"][()] = 1
    distances = mne.preprocessing.nirs.source_detector_distances(read_recording(path).info)
    np.testing.assert_allclose(distances, [0.03, 0.03, 0.025, 0.025])


def test_snirf_sources_in_3d_are_not_measured_against_detectors_in_2d(lab):
    with h5py.File(path := lab.snirf(flat=True), "r+") as file:
        file["nirs/probe/sourcePos3D"] = np.c_[file["nirs/probe/sourcePos2D"][()], [50, 50]]
    distances = mne.preprocessing.nirs.source_detector_distances(read_recording(path).info)
    np.testing.assert_allclose(distances, 0.03)


def test_markers_on_another_clock_than_the_samples_are_named(lab):
    path = lab.snirf(time=5000 + np.arange(1900) / 10)
    with pytest.raises(ValueError, match="10 of 10 markers lie outside the recording"):
        fnirs_trials(lab, path)
