"""The formats that MNE reads: rare ones, missing packages, pauses and unit overrides."""

import struct
import sys

import mne
import numpy as np
import pytest
from scipy.io import savemat

from skbimod import pair_recordings, read_recording
from skbimod._cli._inspect import describe_recordings

pytestmark = pytest.mark.filterwarnings("error")


def annotations(raw):
    return [(round(a["onset"], 2), a["duration"], a["description"]) for a in raw.annotations]


def export(lab, suffix, raw=None):
    pytest.importorskip("pybv" if suffix == ".vhdr" else "edfio")
    (lab.eeg() if raw is None else raw).export(path := lab.folder / f"run{suffix}", verbose="error")
    return path


def eeglab(lab, events=(), scale=1e6):
    fields = [("type", object), ("latency", object), ("duration", object)]
    content = {
        "data": lab.eeg().get_data() * scale,
        "nbchan": 3.0,
        "pnts": 16_000.0,
        "trials": 1.0,
        "srate": 100.0,
        "xmin": 0.0,
        "chanlocs": np.array([("C3",), ("C4",), ("Cz",)], dtype=[("labels", object)]),
        "event": np.array(list(events), dtype=fields),
    }
    savemat(path := lab.folder / "run.set", {"EEG": content}, appendmat=False)
    return path


@pytest.mark.parametrize(
    ("name", "package", "shape"),
    [
        ("test_egi.raw", "mne", (262, 77)),
        ("sample_MES_Probe1.csv", "mne", (48, 4135)),
        ("scan41_short.cnt", "mne", (128, 3070)),
        ("testdata.nedf", "defusedxml", (33, 32_538)),
        ("test_raw_h5.set", "pymatreader", (32, 30_504)),
    ],
)
def test_vendor_files_open_by_path(data_dir, name, package, shape):
    pytest.importorskip(package)
    raw = read_recording(data_dir / "formats/vendor" / name)
    assert raw.get_data(start=3).shape == (shape[0], shape[1] - 3)


@pytest.mark.parametrize(("mode", "n_pairs"), [("3x3", 24), ("3x5", 22), ("4x4", 24), ("3x11", 52)])
def test_hitachi_pairs_are_30_mm_apart_and_stay_excluded(lab, mode, n_pairs):
    names = ",".join(f"CH{n + 1}({nm})" for n in range(n_pairs) for nm in (695.0, 830.0))
    lines = ["Header", f"Mode,{mode}", "Wave[nm],695,830", f"Wave Length,{names}"]
    lines += ["Sampling Period[s],0.1", "Exception Ch,0,1" + ",0" * (n_pairs - 2)]
    lines += ["Data", f"Probe1,{names},Mark,PreScan"]
    lines += [f"{row},{'1.5,' * 2 * n_pairs}0,1" for row in range(5)]
    (path := lab.folder / "run.csv").write_text("\n".join(lines))
    raw = read_recording(path)
    assert raw.info["bads"] == raw.ch_names[2:4]
    assert raw.get_channel_types()[-2:] == ["stim", "misc"]
    lengths = mne.preprocessing.nirs.source_detector_distances(raw.info)[: 2 * n_pairs]
    np.testing.assert_allclose(lengths, 0.03)


@pytest.mark.parametrize("stated", [0, 500, 123])
@pytest.mark.parametrize("dtype", ["<i2", "<i4"])
def test_the_sample_width_of_neuroscan_is_found(lab, dtype, stated):
    counts = np.random.default_rng(0).integers(-90, 90, (500, 4)).astype(dtype)
    header = bytearray(b"Version 3.0".ljust(900 + 4 * 75, b"\0"))
    struct.pack_into("<H4xH", header, 370, 4, 100)
    struct.pack_into("<i18xi", header, 864, stated, len(header) + counts.nbytes)
    for row, place in enumerate([(1, 2), (-3, 1), (2, -2), (0, 4)]):
        struct.pack_into("<10s9x2f32xf8xf", header, 900 + 75 * row, b"E%d" % row, *place, 204.8, 1)
    (path := lab.folder / "run.cnt").write_bytes(header + counts.tobytes() + b"\2" + bytes(8))
    np.testing.assert_allclose(read_recording(path).get_data(), counts.T * 1e-6, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "content", "package"),
    [
        ("run.cnt", b"RIFF" + bytes(999), "antio"),
        ("run.nedf", b"<nedf>" + bytes(999), "defusedxml"),
        ("run.cdt", bytes(999), "curryreader"),
        ("run.dat", bytes(999), "curryreader"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_missing_package_is_named(tmp_path, monkeypatch, name, content, package):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).write_bytes(content)
    (tmp_path / "run.dap").touch()  # Curry's header
    with pytest.raises(ImportError, match=f"{name} needs {package}.*pip install"):
        read_recording(tmp_path / name)


def test_eeglab_73_names_pymatreader(data_dir, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymatreader", None)
    with pytest.raises(ImportError, match="pip install pymatreader"):
        read_recording(data_dir / "formats/vendor/test_raw_h5.set")


def test_fieldtrip_opens_under_any_variable_name(lab):
    pytest.importorskip("pymatreader")
    source = lab.eeg(("C3", "E7", "EOG"))
    trial, time = np.empty(1, object), np.empty(1, object)
    trial[0], time[0] = source.get_data(), source.times
    content = {"label": np.array(source.ch_names, object), "trial": trial, "time": time}
    savemat(path := lab.folder / "run.mat", {"cleaned": content | {"fsample": 100.0}})
    raw = read_recording(path, "eeg")
    assert raw.get_channel_types() == ["eeg", "eeg", "eog"]
    np.testing.assert_array_equal(raw.get_data(), source.get_data())


def test_a_restart_of_an_ant_recording_is_a_boundary(lab, monkeypatch):
    """MNE's reader is replaced by one that returns what it does for a file of two segments."""
    raw = lab.eeg().apply_function(lambda values: values + 1e-3 * (np.arange(16_000) >= 5000))
    raw.set_annotations(mne.Annotations([0, 49.97, 50.01, 159.96], 0, "impedance"))
    monkeypatch.setattr(mne.io, "read_raw_ant", lambda path, preload: raw)
    (path := lab.folder / "run.cnt").write_bytes(b"RIFF" + bytes(999))
    found = annotations(read_recording(path))
    assert [row for row in found if "BAD" in row[2]] == [(50, 0, "BAD boundary")]


def test_a_table_is_not_taken_for_a_recording(tmp_path):
    (tmp_path / "events.csv").write_text("onset,trial_type\n1,left\n")
    with pytest.raises(ValueError, match=r"table of markers as eeg_events"):
        read_recording(tmp_path / "events.csv")


def test_an_eeglab_boundary_has_no_duration(lab):
    events = [("boundary", 0.5, 100.0), ("T1", 601.0, 0.0), ("boundary", 2000.5, 3000.0)]
    found = annotations(read_recording(eeglab(lab, events)))
    assert found == [(6, 0, "T1"), (pytest.approx(20, abs=0.011), 0, "BAD boundary")]


def test_a_brainvision_segment_is_a_boundary(lab):
    path = export(lab, ".vhdr")
    with path.with_suffix(".vmrk").open("a") as file:
        file.write("Mk99=New Segment,,5001,1,0,20200101120000000000\n")
    assert [row for row in annotations(read_recording(path)) if "BAD" in row[2]] == [
        (50, 0, "BAD boundary")
    ]


def test_a_pause_in_an_edf_is_cut_out_and_markers_keep_their_samples(lab):
    path = export(lab, ".edf")
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(content)
    expected = annotations(read_recording(path))
    for second in range(100, 160):  # from 100 s on, all times are 300 s later
        for follower in (b"\x14", b"\x15", b"."):
            content = content.replace(
                b"+%d%b" % (second, follower), b"+%d%b" % (second + 300, follower)
            )
    path.write_bytes(content)
    assert annotations(read_recording(path)) == sorted([*expected, (100, 0, "BAD boundary")])
    X, _ = pair_recordings(path, None, {"late": 1}, eeg_events=np.array([[10_800, 0, 1]]))
    assert X.metadata["onset"].tolist() == [108]  # samples do not count the pause


def test_a_biosemi_pause_is_a_boundary(lab):
    path = export(lab, ".bdf", lab.eeg(("C3", "Status")))
    content = np.fromfile(path, np.uint8)
    status = content[1024:].reshape(160, -1)[:, 300:600]
    status[:] = 0
    status[[0, 70], 2::3] = 1  # the third byte of each sample holds bit 16
    content.tofile(path)
    assert [row for row in annotations(read_recording(path)) if "BAD" in row[2]] == [
        (70, 0, "BAD boundary")
    ]


@pytest.mark.parametrize("suffix", [".edf", ".vhdr", ".set"])
def test_a_unit_override_replaces_the_unit_of_the_file(lab, suffix):
    """The files state microvolts, but hold millivolts."""
    expected = lab.eeg().get_data()
    shrunk = lab.eeg().apply_function(lambda values: values / 1e3)
    path = eeglab(lab, scale=1e3) if suffix == ".set" else export(lab, suffix, shrunk)
    with pytest.warns(UserWarning, match="pass eeg_unit='mV'"):
        read_recording(path)
    np.testing.assert_allclose(read_recording(path, eeg_unit="mV").get_data(), expected, atol=1e-7)


def test_naming_the_unit_that_the_file_states_changes_nothing(lab):
    path = export(lab, ".edf")
    raw = read_recording(path, eeg_unit="µV")
    np.testing.assert_array_equal(raw.get_data(), read_recording(path).get_data())


def test_microvolts_that_were_exported_as_volts_can_be_restored(lab):
    path = export(lab, ".vhdr", lab.eeg().apply_function(lambda values: values * 1e6))
    with pytest.warns(UserWarning, match="pass eeg_unit='uV'"):
        read_recording(path)
    raw = read_recording(path, eeg_unit="uV")
    np.testing.assert_allclose(raw.get_data(), lab.eeg().get_data(), rtol=1e-5)


@pytest.mark.parametrize(("name", "page"), [("左手", "gbk"), ("準備", "cp932"), ("лево", "cp1251")])
def test_brainvision_markers_may_be_in_another_code_page(lab, name, page):
    markers = (path := export(lab, ".vhdr")).with_suffix(".vmrk")
    markers.write_bytes(markers.read_bytes().replace(b"T1", name.encode(page)))
    X, y = pair_recordings(path, None, {"left": name, "right": "T2"})
    assert y.tolist() == lab.labels.tolist()
    np.testing.assert_allclose(lab.spikes(X.eeg), 0, atol=1e-9)
    assert f"'Comment/{name}'" in describe_recordings([path])


def test_a_brainvision_header_may_have_a_suffix_in_capitals(lab):
    expected = annotations(read_recording(path := export(lab, ".vhdr")))
    assert annotations(read_recording(path.rename(path.with_suffix(".VHDR")))) == expected
