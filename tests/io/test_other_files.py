"""Sound files that are no continuous recordings: trials open as such, and others get a recipe."""

import pickle
import zipfile

import mne
import numpy as np
import pytest
from scipy.io import savemat

from skbimod import PairedTrials, read_recording
from skbimod._cli._inspect import describe_recordings
from skbimod._io.readers import read_trial_files

pytestmark = pytest.mark.filterwarnings("error")

DATA = np.random.default_rng(0).normal(0, 10, (8, 500))


def cut(raw, path, lost=()):
    events = mne.events_from_annotations(raw, lambda name: int(name[-1]), verbose="error")[0]
    epochs = mne.Epochs(raw, events, {"left": 1, "right": 2}, -1, 2, None, verbose="error")
    epochs.load_data().drop(list(lost), verbose="error").save(path, verbose="error")
    return path


def workbook(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")


def archive_of_a_table(path):
    lines = (f"{row / 250},{a:.2f},{b:.2f}\n" for row, (a, b) in enumerate(DATA[:2].T))
    with zipfile.ZipFile(path, "w") as archive:  # not compressed, so the text shows through
        archive.writestr("run.csv", "\ntime,C3,C4\n" + "".join(lines))


def evoked(path):
    mne.EvokedArray(DATA, mne.create_info(8, 100, "eeg")).save(path, verbose="error")


def fieldtrip_trials(path):
    pytest.importorskip("pymatreader")
    trial, time = np.empty(2, object), np.empty(2, object)
    trial[:], time[:] = [DATA, DATA], [np.arange(500) / 100] * 2
    labels = np.array(list("abcdefgh"), object)
    savemat(path, {"data": {"label": labels, "trial": trial, "time": time, "fsample": 100.0}})


SOUND = {
    "a.mat": (lambda path: savemat(path, {"x": DATA, "fs": 250}), r"x \(8x500\), fs.*RawArray"),
    "b.mat": (lambda path: savemat(path, {"cnt": {"x": DATA}}), "cnt.*RawArray"),
    "c.mat": (fieldtrip_trials, "read_epochs_fieldtrip"),
    "a.npy": (lambda path: np.save(path, DATA), "numpy.load.*RawArray"),
    "a.npz": (lambda path: np.savez(path, DATA), "numpy.load.*RawArray"),
    "a.dat": (lambda path: path.write_bytes(pickle.dumps(DATA)), "not in a format.*RawArray"),
    "a.bin": (DATA.tofile, "not in a format.*RawArray"),
    "a.asc": (lambda path: np.savetxt(path, DATA.T), "no header.*RawArray"),
    "a.xlsx": (workbook, "as CSV"),
    "a.zip": (archive_of_a_table, "Unpack it"),
    "a-ave.fif": (evoked, "evoked data"),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_file_is_never_called_broken(tmp_path, name):
    write, message = SOUND[name]
    write(tmp_path / name)
    with pytest.raises(ValueError, match=message) as as_recording:
        read_recording(tmp_path / name)
    with pytest.raises(ValueError, match="from_arrays") as as_trials:
        read_trial_files([tmp_path / name])
    for word in ("damaged", "truncated"):
        assert word not in f"{as_recording.value}{as_trials.value}"


def test_epochs_of_two_modalities_are_paired_by_identity(lab):
    eeg = cut(lab.eeg(("C3..", "C4..", "Trigger")), lab.folder / "eeg-epo.fif")
    fnirs = cut(lab.fnirs(), lab.folder / "nirs.fif.gz", lost=[1])
    with pytest.warns(UserWarning, match="Dropped 1 trial"):
        X, y = read_trial_files([fnirs, eeg])[eeg]
    assert y.tolist() == np.delete(lab.labels, 1).tolist()
    assert list(X.eeg.ch_names) == ["C3", "C4"]
    np.testing.assert_allclose([lab.spikes(X.eeg), lab.spikes(X.fnirs)], 0, atol=1e-9)


def test_trials_are_described_but_are_no_recording(lab):
    epochs = cut(lab.eeg(), lab.folder / "run-epo.fif")
    PairedTrials.from_arrays(DATA[None] * 1e-6, eeg_sfreq=100).save(
        own := lab.folder / "trials.npz"
    )
    text = describe_recordings([epochs, own])
    assert "'left' (5), 'right' (5)" in text
    assert "8 eeg" in text
    with pytest.raises(ValueError, match=r"already cut.*--trials"):
        read_recording(epochs)


def test_the_epochs_of_eeglab_open_as_trials(tmp_path):
    fields = [("type", object), ("latency", object), ("epoch", object)]
    events = [(name, 100.0 * n + 1, n + 1.0) for n, name in enumerate("ababa")]
    content = {"data": DATA.reshape(8, 100, 5), "nbchan": 8.0, "pnts": 100.0, "trials": 5.0}
    content |= {"srate": 100.0, "xmin": 0.0, "xmax": 0.99, "event": np.array(events, fields)}
    content["chanlocs"] = np.array([(f"E{n}",) for n in range(8)], [("labels", object)])
    content["epoch"] = np.array([(name,) for name in "ababa"], [("eventtype", object)])
    savemat(path := tmp_path / "run.set", {"EEG": content}, appendmat=False)
    X, y = read_trial_files([path])[path]
    assert "".join(y) == "ababa"
    np.testing.assert_allclose(X.eeg.data, content["data"].transpose(2, 0, 1) * 1e-6, rtol=1e-6)
    with pytest.raises(ValueError, match="already cut"):
        read_recording(path)
