import csv
import shutil
from html.parser import HTMLParser

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skbimod import HybridClassifier, PairedTrials, Preprocessing, decode_over_time, pair_recordings

EVENTS = ["--event", "left=T1,1", "--event", "right=T2,2"]
QUICK = ["--views", "wideband", "haemodynamic", "--permutations", 19]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_decode_then_predict(skbimod, recordings, tmp_path):
    eeg, fnirs = recordings
    status, out, _ = skbimod(
        "decode", "--eeg", *eeg[:2], "--fnirs", *fnirs[:2], *EVENTS, "--eeg-window", -1, 5,
        "--set", "eeg_reference=average", "--set", "fnirs_band=0.02,0.5", "--save-trials",
        "--out", tmp_path,
    )  # fmt: skip
    assert status == 0
    assert "Above chance?      Yes" in out
    assert "From the brain?    No other source was found." in out
    controls = pd.read_csv(tmp_path / "controls.csv").set_index("control")
    assert controls.index[~controls["checked"]].tolist() == ["muscle"]
    (test,) = pd.read_csv(tmp_path / "tables" / "permutation-test.csv").itertuples()
    assert f"balanced accuracy of {test.accuracy:.1%}" in out
    assert f"(p = {test.p:.3f})" in out
    scores = pd.read_csv(tmp_path / "scores.csv")
    assert {"subject", "classifier", "protocol", "fold", "accuracy"} <= set(scores)
    assert scores.groupby("modality")["n_test"].agg(list).to_dict() == {
        name: [12, 12] for name in ("eeg", "fnirs", "hybrid")
    }
    page = Page(tmp_path / "report.html")
    order = ["Is it above chance?", "Does it come from the brain?", "Simulated data", "Figures",
             "Accuracy over time", "What the views", "Scores", "Details", "Corrected p",
             "Scalp coupling index",
             "placed at", "Leakage audit", "eeg_reference", "Methods",
             "We analysed 24 simulated trials", "The software was skbimod", "Versions"]  # fmt: skip
    assert "not drawn" not in page.text
    assert sorted(order, key=page.text.index) == order
    assert "0.02-0.5 Hz" in page.text.partition("We analysed")[2]
    assert len(page.links) >= 7
    assert all(link.startswith("data:image/png") for link in page.links)

    assert f"Hybrid{test.accuracy:.3f}" in page.text  # the table has the number of the answer
    assert "z test" not in page.text
    assert "cross-validated in windows of 1 s" in page.text
    course = pd.read_csv(tmp_path / "time_course.csv")
    assert course.groupby("modality")["time"].max().tolist() == [5, 10, 10]
    patterns = pd.read_csv(tmp_path / "patterns.csv")
    assert set(patterns["view"]) == set(pd.read_csv(tmp_path / "tables" / "views.csv")["view"])

    new = ["--eeg", eeg[2], "--fnirs", fnirs[2], "--out", tmp_path / "new"]
    assert skbimod("predict", tmp_path, *new)[0] == 0
    model = HybridClassifier(views="auto", class_weight="balanced")
    model.fit(*PairedTrials.load(tmp_path / "trials.npz", return_y=True))
    X, _ = pair_recordings(
        eeg[2], fnirs[2], {"left": ("T1", "1"), "right": ("T2", "2")}, (-1, 5),
        preprocessing=Preprocessing(eeg_reference="average", fnirs_band=(0.02, 0.5)),
    )  # fmt: skip
    predicted = pd.read_csv(tmp_path / "new" / "predictions.csv")
    assert_allclose(predicted[["p_left", "p_right"]], model.predict_proba(X))
    _, out, _ = skbimod("predict", tmp_path / "model.npz", *new[:2], "--out", tmp_path / "eeg")
    assert "decoded from EEG." in out

    assert "holds the results" in skbimod("predict", tmp_path, *new[:2], "--out", tmp_path)[2]


def test_a_rare_evoked_response_at_the_eyes(skbimod, tmp_path):
    rng = np.random.default_rng(0)
    y = np.concatenate([rng.permutation(np.arange(40) < 8) for _ in range(2)])
    eeg = rng.normal(size=(80, 2, 50))
    eeg[y, 0, 20:35] += 2
    X = PairedTrials.from_arrays(
        1e-5 * eeg, eeg_sfreq=50, eeg_tmin=-0.2, eeg_channels=["F7", "F8"],
        metadata={"run": np.arange(80) // 40},
    )  # fmt: skip
    X.save(tmp_path / "in.npz", np.where(y, "target", "standard"))
    command = ["decode", "--trials", tmp_path / "in.npz", "--permutations", 0, "--out", tmp_path]
    status, out, errors = skbimod(*command)
    assert status == 0, errors
    assert "Balanced accuracy, strict" in out
    assert "where chance is 50.0%" in out
    assert "In doubt. The labels can also be predicted from eye movements" in out
    assert "--views wideband" in out
    text = Page(tmp_path / "report.html").text
    assert "Evoked response of each class" in text
    assert "EEG band power over time" not in text
    assert "z test" in text
    course = pd.read_csv(tmp_path / "time_course.csv")
    assert course.loc[course["p_corrected"] <= 0.05, "time"].min() == 0.3


@pytest.mark.usefixtures("quick_report")
def test_fast_stimuli_get_a_window(skbimod, recordings, tmp_path):
    raw = mne.io.read_raw(recordings[0][0], verbose="error")
    markers = np.random.default_rng(0).permutation(["T1", "T2"] * 20)
    raw.set_annotations(mne.Annotations(5 + 1.5 * np.arange(40), 0, markers))
    raw.save(tmp_path / "fast_eeg.fif", verbose="error")
    command = ["decode", *EVENTS, *QUICK[:2], "--permutations", 0, "--out", tmp_path, "--eeg"]
    assert "--eeg-window -0.2 1.3." in skbimod(*command, tmp_path / "fast_eeg.fif")[1]
    assert "Stimuli come every 1.5 s" in Page(tmp_path / "report.html").text
    given = [tmp_path / "fast_eeg.fif", "--eeg-window", -1, 4]
    assert "Stimuli" not in skbimod(*command, *given)[1]


@pytest.mark.usefixtures("quick_report")
def test_results_are_saved_before_anything_is_printed(skbimod, recordings, tmp_path, monkeypatch):
    def fail(text):
        raise BrokenPipeError

    monkeypatch.setattr("sys.stdout.write", fail)
    assert skbimod("decode", "--fnirs", recordings[1][0], *EVENTS, "--out", tmp_path)[0] == 1
    assert {"model.npz", "report.html", "scores.csv"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.usefixtures("quick_report")
def test_a_leak_that_no_split_avoids_gets_no_answer(skbimod, recordings, tmp_path):
    raw = mne.io.read_raw(recordings[0][0], verbose="error")
    raw.set_annotations(mne.Annotations(6 * np.arange(1, 25), 0, np.repeat(["T1", "T2"], 12)))
    raw.save(tmp_path / "blocks_eeg.fif", verbose="error")
    command = [
        "decode",
        *EVENTS,
        *QUICK[:2],
        "--out",
        tmp_path,
        "--eeg",
        tmp_path / "blocks_eeg.fif",
    ]
    printed = skbimod(*command, "--causal")[1]
    assert "Above chance?      Cannot be told: a class that comes from" in printed
    assert "was causal" in printed
    assert "a live system could reach" not in printed
    assert "is given twice" in skbimod(*command, command[-1])[2]


def test_labels_and_file_names_stay_text(skbimod, recordings, tmp_path):
    odd = shutil.copy(recordings[1][0], tmp_path / "<b>&run.snirf")
    labels = ["=1+1", "<script>$\\x$"]
    events = [f"--event={label}={marker}" for label, marker in zip(labels, "12", strict=True)]
    assert skbimod("decode", "--fnirs", odd, *events, "--out", tmp_path / "out")[0] == 0
    page = Page(tmp_path / "out" / "report.html")
    assert not {"script", "b"} & page.tags
    assert "<script>" in page.text
    assert "<b>&run.snirf" in page.text
    assert "not drawn" not in page.text
    with (tmp_path / "out" / "predictions.csv").open(encoding="utf-8") as file:
        assert {row["y_true"] for row in csv.DictReader(file)} == {"'=1+1", labels[1]}


@pytest.mark.usefixtures("quick_report")
def test_earlier_results_are_set_aside(skbimod, recordings, tmp_path):
    command = ["decode", "--fnirs", *recordings[1], *EVENTS, "--out", tmp_path]
    skbimod(*command)
    first = (tmp_path / "scores.csv").read_bytes()
    assert "0 fits" in skbimod(*command)[2]
    assert not (tmp_path / "earlier").exists()
    _, out, errors = skbimod(*command, "--by", "trial", "--folds", 2, "--permutations", 3)
    assert "Earlier results were moved" in errors
    assert "Permutation test" in out
    assert (tmp_path / "earlier" / "1" / "scores.csv").read_bytes() == first
    assert len(pd.read_csv(tmp_path / "scores.csv")) == 2


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.usefixtures("quick_report")
def test_bids(skbimod, recordings, tmp_path):
    for subject, eeg, fnirs in zip("ab", *recordings, strict=False):
        path = mne_bids.BIDSPath(subject, task="imagery", root=tmp_path / "bids")
        with mne.use_log_level("error"):
            raw = mne.io.read_raw(eeg, preload=True).set_montage(None)
            mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True)
            mne_bids.write_raw_bids(mne.io.read_raw(fnirs), path.copy().update(datatype="nirs"))
    status, _, errors = skbimod(
        "decode", "--bids", path.root, *EVENTS, *QUICK, "--out", tmp_path / "out"
    )
    assert status == 0, errors
    scores = pd.read_csv(tmp_path / "out" / "scores.csv").query("modality == 'hybrid'")
    assert scores.groupby("subject")["n_test"].sum().to_dict() == {"a": 12, "b": 12}
    assert (tmp_path / "out" / "model-b.npz").exists()
    command = ["reproduce", "ghonchi2020", "--data", path.root, "--out", tmp_path / "study"]
    assert "Name each class" in skbimod(*command)[2]
    small = ["--quick", "--max-frames", 320, "--protocol", "strict", "--n-jobs", 1]
    assert skbimod(*command, *EVENTS, *small)[0] == 0


@pytest.mark.usefixtures("no_figures")
def test_one_model_per_modality_gets_the_time_course_of_the_views(skbimod, recordings, tmp_path):
    flags = [*EVENTS, "--decode-band", 8, 30, "--out", tmp_path]
    assert skbimod("decode", "--eeg", *recordings[0][:2], *flags)[0] == 0
    X, y = pair_recordings(recordings[0][:2], None, {"left": "T1", "right": "T2"})
    expected = decode_over_time(HybridClassifier(views="auto", class_weight="balanced"), X, y)
    course = pd.read_csv(tmp_path / "time_course.csv")
    assert_allclose(course["balanced_accuracy"], expected["balanced_accuracy"])


def test_inspect_suggests_the_events(skbimod, recordings):
    status, out, _ = skbimod("inspect", recordings[0][0], recordings[1][0])
    assert status == 0
    assert "=T1,1" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--event", "left=T9,1", "right=T2,2"], "T9"),
        ([*EVENTS, "--decode-band", 8, 90], "Nyquist"),
        ([*EVENTS, "--eeg-window", 3, 1], "--eeg-window"),
        ([*EVENTS, "--eeg", "absent.edf", "--fnirs", "absent.snirf"], "absent.edf"),
        ([*EVENTS, "--set", "notch=50"], "knows no notch"),
        ([*EVENTS, "--permutations", -1], "0 or more"),
        ([*EVENTS, "--by", "block"], "no blocks"),
        ([*EVENTS, "--bids", "root"], "or a data set"),
        (["--event", "left=T1,1"], "only class left"),
        ([], "--event LABEL="),
    ],
)
def test_errors_are_one_message(skbimod, recordings, tmp_path, arguments, message):
    files = ["--eeg", recordings[0][0], "--fnirs", recordings[1][0]]
    status, _, errors = skbimod("decode", *files, *arguments, "--quiet", "--out", tmp_path)
    assert status == 1
    assert message in errors.partition("skbimod: error: ")[2]
    assert "Traceback" not in errors
    assert not (tmp_path / "scores.csv").exists()


def test_a_wrong_file_for_all_studies_is_named_once(skbimod, tmp_path):
    np.save(tmp_path / "other.npy", np.zeros(3))
    status, _, errors = skbimod(
        "reproduce", "all", "--data", tmp_path / "other.npy", "--out", tmp_path
    )
    assert status == 1
    assert errors.count("not a skbimod trials file") == 1
