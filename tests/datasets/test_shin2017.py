"""The loader, on files written here in the published layout and on a server on this machine."""

import functools
import http.server
import shutil
import threading
import zipfile

import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from skbimod import Preprocessing
from skbimod.datasets import _shin2017_files, load_shin2017
from skbimod.datasets._montages import SHIN_ELECTRODES, shin_probe
from skbimod.datasets._shin2017 import is_shin2017

SITES = list(shin_probe())
OFFSET = 46.0
SHORT = {"eeg_window": (0, 1), "fnirs_window": (0, 2)}


def cells(structs):
    array = np.empty((1, len(structs)), dtype=object)
    array[0] = structs
    return array


def write_subject(eeg_folder, fnirs_folder, markers=None, *, seed=0, flat=None):
    """Each trial holds its class, 1 or 2: in tens of µV on Cz, and as a dip in light on C5CP5."""
    rng = np.random.default_rng(seed)
    files = {"eeg": ([], []), "fnirs": ([], [])}
    for recording in range(6):
        onsets = OFFSET + 3 + np.cumsum(rng.integers(30, 70, 6)) / 10
        codes = np.concatenate([rng.permutation([1, 2]) for _ in range(3)])
        if markers and recording % 2 == 0:
            onsets, codes = markers[recording // 2]
        eeg = rng.normal(size=(round((onsets[-1] - OFFSET + 12) * 200), 32)).astype("f4")
        light = 1 + 1e-4 * rng.normal(size=(round((onsets[-1] + 12) * 10), 72))
        for onset, code in zip(onsets, codes, strict=True):
            eeg[round((onset - OFFSET) * 200) :][:200, 10] += 10 * code
            light[round(onset * 10) :][:20, 36 + SITES.index("C5CP5")] -= 0.01 * code
        if flat is not None:
            eeg[:, flat] = 0
        names = {
            "eeg": [*SHIN_ELECTRODES.split(), "VEOG", "HEOG"],
            "fnirs": [site + colour for colour in ("lowWL", "highWL") for site in SITES],
        }
        for side, x, fs, shift, step in (("eeg", eeg, 200, OFFSET, 16), ("fnirs", light, 10, 0, 1)):
            files[side][0].append({"clab": cells(names[side]), "fs": fs, "x": x})
            files[side][1].append({"time": (onsets - shift) * 1e3, "event": {"desc": codes * step}})
    for folder, (cnt, mrk) in zip((eeg_folder, fnirs_folder), files.values(), strict=True):
        folder.mkdir(parents=True)
        savemat(folder / "cnt.mat", {"cnt": cells(cnt)})
        savemat(folder / "mrk.mat", {"mrk": cells(mrk)})


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("shin")
    for number in (1, 7):
        name = f"subject {number:02d}"
        write_subject(
            root / "EEG" / name / "with occular artifact", root / "NIRS" / name, seed=number
        )
    return root


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Serve a folder on the loopback interface, so that no test can reach the real address."""
    served, requests = tmp_path / "served", []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *args):
            requests.append(self.path)

        def log_error(self, *args):
            pass

    handler = functools.partial(Handler, directory=served)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(_shin2017_files, "URL", f"http://127.0.0.1:{httpd.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield served, requests
        httpd.shutdown()


def test_labels_signals_and_metadata_belong_together(root):
    X, y = load_shin2017(root, preprocessing="ghonchi2020", **SHORT)
    assert (X.eeg.shape, X.fnirs.shape) == ((72, 30, 200), (72, 72, 20))
    assert X.eeg.data.dtype == X.fnirs.data.dtype == np.float32
    assert not X.simulated
    codes = np.where(np.isin(y, ["left", "arithmetic"]), 1, 2)
    cz = X.pick(channels=["Cz"]).eeg.data[:, 0]
    np.testing.assert_allclose(cz.mean(axis=1), 10e-6 * codes, atol=0.4e-6)
    hbo = X.pick(channels=["S9_D5 hbo"]).fnirs.data[:, 0].mean(axis=1)
    assert hbo[codes == 2].min() > hbo[codes == 1].max()
    table = X.metadata
    assert table["trial"].is_unique
    assert table.groupby(["subject", "session", "task"]).size().tolist() == [6] * 12
    assert set(table["subject"]) == {1, 7}
    assert set(y[table["task"] == "imagery"]) == {"left", "right"}
    assert np.isfinite(X.eeg.positions).all()
    assert np.isfinite(X.fnirs.positions).all()


def test_haemoglobin_is_mnes_at_30_mm(root):
    X, _ = load_shin2017(root, subjects=1, task="imagery", preprocessing="ghonchi2020", **SHORT)
    light = loadmat(root / "NIRS/subject 01/cnt.mat", simplify_cells=True)["cnt"][0]["x"]
    info = mne.create_info(["S9_D5 760", "S9_D5 850"], 10, "fnirs_cw_amplitude")
    for channel, wavelength in zip(info["chs"], (760, 850), strict=True):
        channel["loc"][3:10] = [0, 0, 0, 0.03, 0, 0, wavelength]
    raw = mne.io.RawArray(light[:, SITES.index("C5CP5") :: 36].T, info, verbose="error")
    nirs = mne.preprocessing.nirs
    expected = nirs.beer_lambert_law(nirs.optical_density(raw), ppf=6.0).get_data()
    first = round(X.metadata["fnirs_onset"][0] * 10)
    ours = X.pick(channels=["S9_D5 hbo", "S9_D5 hbr"]).fnirs.data[0]
    np.testing.assert_allclose(ours, expected[:, first : first + 20], rtol=1e-5)


def test_one_task_with_eog_regression(root):
    settings = Preprocessing(eeg_eog_regression=True)
    X, y = load_shin2017(root, subjects=[7], task="arithmetic", preprocessing=settings)
    assert set(y) == {"arithmetic", "rest"}
    assert X.metadata["session"].unique().tolist() == [1, 2, 3]
    assert "EOG regression" in X.log["item"].tolist()
    # The classes are planted as pulses on Cz, which two checks rightly point out.
    # These trials also follow each other more closely than the real ones.
    warned = X.log.query("kind == 'warning'")
    assert set(warned["reason"]) == {
        "pulses_in_signal",
        "trigger_crosstalk",
        "runs_into_next_class",
    }


@pytest.mark.parametrize(
    ("eeg", "fnirs"), [("EEG_01-29", "NIRS_01-29"), ("EEG/EEG_01-05", "NIRS/NIRS_01-29")]
)
def test_other_layouts(root, tmp_path, eeg, fnirs):
    assert not is_shin2017(tmp_path)
    shutil.copytree(root / "EEG/subject 01/with occular artifact", tmp_path / eeg / "subject 01")
    shutil.copytree(root / "NIRS", tmp_path / fnirs)
    assert is_shin2017(tmp_path)
    with pytest.warns(UserWarning, match="Left out subject 7"):
        X, _ = load_shin2017(tmp_path, task="imagery", **SHORT)
    assert len(X) == 18


def test_a_channel_that_one_subject_lacks_is_reported(root, tmp_path):
    for top in ("EEG", "NIRS"):
        shutil.copytree(root / top / "subject 01", tmp_path / top / "subject 01")
    write_subject(tmp_path / "EEG/subject 02", tmp_path / "NIRS/subject 02", flat=0)
    with pytest.warns(UserWarning, match="F7") as caught:
        X, _ = load_shin2017(tmp_path, task="imagery", **SHORT)
    assert "some subjects lack: F7." in str(caught[-1].message)
    assert X.eeg.shape[1] == 29


def test_real_markers(data_dir, tmp_path):
    real = loadmat(data_dir / "shin2017-meta/S1/MI_mrk.mat", simplify_cells=True)["MI_mrk"]
    markers = [(mrk["time"] / 1e3, mrk["event"]["desc"]) for mrk in real]
    write_subject(tmp_path / "EEG/subject 01", tmp_path / "NIRS/subject 01", markers)
    X, y = load_shin2017(tmp_path, task="imagery")
    np.testing.assert_array_equal(y == "left", np.concatenate([mrk["y"][0] for mrk in real]))
    onsets = np.concatenate([onsets for onsets, _ in markers])
    np.testing.assert_allclose(X.metadata["fnirs_onset"], onsets, atol=0.05)


def test_probe_is_the_real_montage(data_dir):
    real = loadmat(data_dir / "shin2017-meta/S1/MI_mnt.mat", simplify_cells=True)["MNT"]
    pairs = shin_probe()
    assert list(pairs) == real["clab"].tolist()
    assert [pair.name for pair in pairs.values()] == [f"S{s}_D{d}" for s, d in real["sd"]]
    centres = np.array([pair.centre for pair in pairs.values()])
    for axis in range(3):
        assert np.corrcoef(centres[:, axis], real["pos_3d"][axis])[0, 1] > 0.9


@pytest.mark.parametrize("damage", ["empty", "truncated", "text", "other variable", "one cell"])
def test_damaged_file_is_named(root, tmp_path, damage):
    for top in ("EEG", "NIRS"):
        shutil.copytree(root / top / "subject 01", tmp_path / top / "subject 01")
    file = tmp_path / "NIRS/subject 01/cnt.mat"
    content = {"empty": b"", "truncated": file.read_bytes()[:5000], "text": b"hello " * 100}
    if damage in content:
        file.write_bytes(content[damage])
    else:
        savemat(file, {"cnt" if damage == "one cell" else "other": {"x": 1}})
    with pytest.raises(ValueError, match=r"cnt\.mat is damaged, truncated or not"):
        load_shin2017(tmp_path)


@pytest.mark.parametrize(
    "options", [{"task": "mi"}, {"subjects": [0]}, {"subjects": 30}, {"subjects": [1, 1]}]
)
def test_bad_options(root, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        load_shin2017(root, **options)


def test_nothing_is_downloaded_without_the_licence(tmp_path, server):
    with pytest.raises(FileNotFoundError, match=r"accept_licence=True.*GPL-3\.0"):
        load_shin2017(tmp_path / "new")
    with pytest.raises(TypeError, match="True or False"):
        load_shin2017(tmp_path / "new", accept_licence="no")
    assert server[1] == []


def test_download_takes_only_what_is_missing(root, tmp_path, server, capfd):
    served, requests = server
    for top, name, prefix in (("EEG", "EEG_06-10", ""), ("NIRS", "NIRS_01-29", "NIRS_01-29/")):
        (served / top).mkdir(parents=True)
        with zipfile.ZipFile(served / top / f"{name}.zip", "w") as archive:
            archive.writestr("readme.txt", "not data")
            for file in (root / top / "subject 07").rglob("*.mat"):
                archive.write(file, prefix + file.relative_to(root / top).as_posix())
    options = {"subjects": [7], "task": "imagery", "accept_licence": True, **SHORT}
    expected, _ = load_shin2017(root, **options)
    for _ in range(2):
        X, _ = load_shin2017(tmp_path / "new", **options)
        np.testing.assert_array_equal(X.fnirs.data, expected.fnirs.data)
    assert requests == ["/EEG/EEG_06-10.zip", "/NIRS/NIRS_01-29.zip"]
    assert {file.suffix for file in (tmp_path / "new").rglob("*.*")} == {".mat"}
    assert capfd.readouterr() == ("", "")


def test_failed_downloads_say_what_to_do(tmp_path, server):
    options = {"path": tmp_path / "new", "subjects": 29, "accept_licence": True}
    with pytest.raises(ConnectionError, match=r"404.*Get EEG_26-29\.zip another way"):
        load_shin2017(**options)
    (server[0] / "EEG").mkdir(parents=True)
    (server[0] / "EEG/EEG_26-29.zip").write_text("<html>This page has moved.</html>")
    with pytest.raises(ValueError, match="damaged archive"):
        load_shin2017(**options)
    assert list((tmp_path / "new").iterdir()) == []
