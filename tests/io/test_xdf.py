import mne
import numpy as np
import pytest

from skbimod import pair_recordings, read_recording

pytest.importorskip("pyxdf")
pytestmark = pytest.mark.filterwarnings("error")

EVENTS = {"left": "1", "right": "2"}


def describe(group, rows):
    cells = ("".join(f"<{key}>{value}</{key}>" for key, value in row.items()) for row in rows)
    return f"<{group}s>" + "".join(f"<{group}>{cell}</{group}>" for cell in cells) + f"</{group}s>"


@pytest.fixture
def streams(lab):
    """The EEG starts at 1000 s on the recorder's clock, and the fNIRS 20 s earlier."""
    electrodes = [{"label": name, "type": "EEG", "unit": "microvolts"} for name in ("C3", "C4")]
    pairs = [
        {"label": f"{n}-{nm}", "source": f"S{n}", "detector": f"D{n}", "wavelen": nm}
        for n in (1, 2)
        for nm in (760, 850)
    ]
    probes = [
        {"label": f"{kind}{n}", "location": f"<X>{x}</X><Y>{50 * n}</Y><Z>{n}</Z>"}
        for n in (1, 2)
        for kind, x in (("S", 0), ("D", 30))
    ]
    eeg, optics = lab.signals(2, 100, 160, lab.onsets, 10), describe("channel", pairs)
    return {
        "eeg": [
            "amp",
            "EEG",
            100,
            1000 + np.arange(16_000) / 100,
            eeg,
            describe("channel", electrodes),
        ],
        "fnirs": [
            "cap",
            "NIRS",
            10,
            980 + np.arange(1900) / 10,
            lab.light(),
            optics + describe("probe", probes),
        ],
        "markers": ["cues", "Markers", 0, 1000 + lab.onsets, lab.codes.astype(str).tolist(), ""],
    }


def test_the_real_recording_has_36_trials_at_its_true_rate(data_dir):
    events = {name: name.upper() for name in ("left", "right", "nothing")}
    with pytest.warns(UserWarning, match="header says 7.884 Hz"):
        X, y = pair_recordings(None, data_dir / "formats/xdf/tapping.xdf", events=events)
    assert np.unique(y, return_counts=True)[1].tolist() == [12, 12, 12]
    assert X.fnirs.sfreq == pytest.approx(9.13, abs=0.01)
    np.testing.assert_allclose(np.diff(X.metadata["onset"]), 30, atol=0.05)
    assert X.fnirs.shape[1] == 32
    sides = dict(zip(X.fnirs.ch_names, X.fnirs.positions[:, 0], strict=True))
    assert sides["S1_D1 hbo"] < 0 < sides["S2_D2 hbo"]
    with pytest.raises(ValueError, match=r"no EEG streams.*Photon_Cap"):
        read_recording(data_dir / "formats/xdf/tapping.xdf", "eeg")


def test_one_file_serves_both_modalities(lab, streams):
    path = lab.xdf(*streams.values(), ["mirror", *streams["markers"][1:]])
    X, y = pair_recordings(path, path, events=EVENTS, preprocessing=lab.plain)
    assert y.tolist() == lab.labels.tolist()
    np.testing.assert_allclose(X.eeg.data[:, 0, 100], 4e-4)
    expected, _ = pair_recordings(None, lab.snirf(), events=EVENTS, preprocessing=lab.plain)
    np.testing.assert_allclose(X.fnirs.data, expected.fnirs.data)
    with pytest.raises(ValueError, match="both EEG and fNIRS"):
        read_recording(path)


def test_stamps_in_chunks_leave_the_samples_alone(lab, streams):
    streams["eeg"][3] = 1000 + np.arange(16_000) // 8 * 0.08 + 0.035
    raw = read_recording(lab.xdf(*streams.values()), "eeg")
    assert raw.info["sfreq"] == pytest.approx(100, abs=1e-3)
    np.testing.assert_allclose(raw.get_data(), streams["eeg"][4] * 1e-6)


@pytest.mark.parametrize("n_lost", [12, 300])
def test_a_gap_costs_only_its_trial(lab, streams, n_lost):
    kept = np.delete(np.arange(16_000), 3600 + np.arange(n_lost))
    streams["eeg"][3:5] = streams["eeg"][3][kept], streams["eeg"][4][:, kept]
    with pytest.warns(UserWarning, match="BAD_gap"):
        X, _ = pair_recordings(
            lab.xdf(*streams.values()), None, events=EVENTS, preprocessing=lab.plain
        )
    assert len(X) == 9
    np.testing.assert_allclose(lab.spikes(X.eeg), 0, atol=1e-9)


def test_a_wandering_rate_keeps_markers_at_their_samples(lab, streams):
    stamps = 980 + np.arange(1900) / 10 + 1.5 * np.sin(np.arange(1900) / 300)
    streams["fnirs"][3] = stamps
    streams["fnirs"][4][0] = stamps
    with pytest.warns(UserWarning, match="header says"):
        raw = read_recording(lab.xdf(*streams.values()), "fnirs")
    events, _ = mne.events_from_annotations(raw, verbose="error")
    np.testing.assert_allclose(raw.get_data()[0, events[:, 0]], 1000 + lab.onsets, atol=0.11)


def test_streams_are_chosen_by_name(lab, streams):
    other = ["second", *streams["eeg"][1:4], 2 * streams["eeg"][4], streams["eeg"][5]]
    path = lab.xdf(*streams.values(), other, ["keys", "Markers", 0, [1050.0], ["1"], ""])
    with pytest.raises(ValueError, match=r"2 EEG streams.*eeg_stream.*'amp'.*'second'"):
        read_recording(path, "eeg")
    raw = read_recording(path, "eeg", eeg_stream="second", marker_stream="cues")
    assert (raw.get_data().max(), len(raw.annotations)) == (pytest.approx(8e-4), 10)
    with pytest.raises(ValueError, match="marker_stream"):
        read_recording(path, "fnirs", marker_stream="nothing")


def test_unmapped_columns_are_never_guessed(lab, streams):
    streams["fnirs"][5] = ""
    path = lab.xdf(*streams.values())
    with pytest.raises(ValueError, match=r"channel map in run\.json"):
        read_recording(path, "fnirs")
    path.with_suffix(".json").write_text("{}")
    with pytest.raises(ValueError, match="not a channel map"):
        read_recording(path, "fnirs")
