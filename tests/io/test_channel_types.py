"""Channels that are not brain signals, and the user's choice of types and channels."""

import mne
import numpy as np
import pytest
from scipy.signal import lfilter

from skbimod import read_recording
from skbimod._io.events import read_markers
from skbimod._io.readers import ReadOptions, open_recording

pytestmark = pytest.mark.filterwarnings("error")

SFREQ, N_TIMES = 128, 128 * 120
STARTS = np.array([700, 2100, 3300, 4900, 6400, 7700, 9300, 10_900, 12_200, 14_000])
CODES = np.array([1, 2, 2, 1, 2, 1, 1, 2, 1, 2])
SAMPLES = np.arange(N_TIMES)


def noise(seed=9):
    """Return coloured noise with an SD of about 10 µV."""
    return lfilter([4e-6], [1, -0.9], np.random.default_rng(seed).normal(size=N_TIMES))


def pulses(width=10, heights=CODES):
    line = np.zeros(N_TIMES)
    for start, height in zip(STARTS, np.broadcast_to(heights, len(STARTS)), strict=True):
        line[start : start + width] = height
    return line


def eeg_with(**extra):
    lines = {"C3": noise(0), "C4": noise(1), "E3": noise(2)} | extra
    info = mne.create_info(list(lines), SFREQ, "eeg")
    return mne.io.RawArray(np.array(list(lines.values())), info, verbose="error")


def types(raw):
    return dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))


def opened(raw, **options):
    return open_recording(raw, None, ReadOptions(**options))


TRIGGERS = {
    "one sample": pulses(1),
    "microvolts": pulses() * 1e-6,
    "held for a trial": pulses(1000) * 1e-6,
    "offset": pulses() * 1e-6 + 3.3e-4,
    "active low": 5 - pulses(),
    "faint noise": pulses() * 1e-6 + noise() / 1e3,
    "volts over noise": pulses() + noise(),
    "with NaN": np.where(SAMPLES < 50, np.nan, pulses()),
}


@pytest.mark.parametrize("name", ["X1", "Oz"])
@pytest.mark.parametrize("form", TRIGGERS)
def test_a_trigger_line_is_left_out_and_gives_its_markers(form, name):
    with pytest.warns(UserWarning, match=f"{name} may not be.*trigger line. It was left out"):
        raw = read_recording(eeg_with(**{name: TRIGGERS[form]}))
    assert raw.copy().pick("eeg").ch_names == ["C3", "C4", "E3"]
    markers = read_markers(raw)
    np.testing.assert_allclose(markers["onset"], STARTS / SFREQ, atol=1e-5)
    assert [int(marker.rpartition("/")[2]) for marker in markers["marker"]] == CODES.tolist()


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (SAMPLES * 1e-6, "counter"),
        (SAMPLES % 256 * 1e-6, "counter"),
        (SAMPLES % 3 * 1e-6, "counter"),
        (SAMPLES // 4 % 64 * 1e-6, "counter"),
        (1.7e9 + SAMPLES / SFREQ + noise() * 100, "counter"),
        ((100 - SAMPLES // 2000) * 1e-6, "stepwise"),
        (np.cumsum(pulses(1, 1)) * 1e-6, "stepwise"),
        (np.repeat(noise()[:120] + 97e-6, SFREQ), "stepwise"),
        (noise() * (SAMPLES % 10 == 0), "stepwise"),
        (SAMPLES % 2 * 1e-5, "stepwise"),
        (noise() * 2e4, "out_of_scale"),
        (noise() / 1e3, "out_of_scale"),
        (np.sin(SAMPLES / 80) + noise(), "out_of_scale"),
        (mne.filter.filter_data(pulses() * 1e-5, SFREQ, 1, 40, verbose="error"), "trigger_line"),
    ],
)
def test_other_lines_are_left_out_with_their_reason(line, reason):
    recording = opened(eeg_with(X1=line))
    assert types(recording.raw)["X1"] in ("misc", "stim")
    assert [(e.kind, e.item, e.reason) for e in recording.log] == [("warning", "X1", reason)]


def test_electrodes_are_found_among_more_sensors_in_volts():
    raw = opened(eeg_with(**{f"X{n}": noise(10 + n) * 1e5 for n in range(5)})).raw
    assert raw.copy().pick("eeg").ch_names == ["C3", "C4", "E3"]


@pytest.mark.parametrize(
    "line", [pulses() * 3e-4, pulses(1) * 1e-3, pulses(heights=CODES - 1.5) * 4e-4]
)
def test_an_electrode_with_trigger_pulses_is_kept_but_named(line):
    line = line + noise()
    with pytest.warns(UserWarning, match=r"Oz may not.*It was kept.*\{'Oz': 'misc'\}"):
        assert types(read_recording(eeg_with(Oz=line)))["Oz"] == "eeg"
    with pytest.warns(UserWarning, match="X1 may not.*It was left out"):
        assert types(read_recording(eeg_with(X1=line, Cz=noise(3))))["X1"] == "misc"


ARTEFACTS = {
    "blinks": noise() + np.convolve(pulses(1, 4e-4), np.hanning(40), "same"),
    "pops": noise() + lfilter([1], [1, -0.98], pulses(1, 2e-3)),
    "muscle": noise() + pulses(100, 4e-4) * np.random.default_rng(0).normal(size=N_TIMES),
    "mains": noise() + 2e-4 * np.sin(2 * np.pi * 50 / SFREQ * SAMPLES),
    "drift": noise() + 0.02 + SAMPLES * 1e-7,
    "coarse converter": np.round(noise() / 5e-6) * 5e-6,
    "flat": np.zeros(N_TIMES),
    "flat from the middle": noise() * (SAMPLES < N_TIMES / 2),
    "mostly flat": noise() * (SAMPLES < 1000),
    "clipped": np.clip(noise() + 1e-4 * np.sin(SAMPLES / 300), -5e-5, 5e-5),
    "NaN": np.full(N_TIMES, np.nan),
}


@pytest.mark.parametrize("artefact", ARTEFACTS)
def test_a_poor_electrode_is_still_an_electrode(artefact):
    raw = eeg_with(X1=ARTEFACTS[artefact])
    assert read_recording(raw) is raw


@pytest.mark.parametrize(
    "pattern",
    ["eegmmidb/S001/*", "tasks/ssvep/*/run-1*", "tasks/n170/*/run-1*", "tasks/arm*/*/run-1*"],
)
def test_real_recordings_raise_no_alarm(data_dir, pattern):
    recording = opened(min(data_dir.glob(pattern)))
    assert recording.log == []


def test_if_every_channel_is_odd_all_stay_with_a_warning():
    with pytest.warns(UserWarning, match="X1, X2 may not be a brain signal.*kept"):
        raw = read_recording(eeg_with(X1=pulses() * 1e-5, X2=pulses(5) * 1e-5).pick(["X1", "X2"]))
    assert raw.get_channel_types() == ["eeg", "eeg"]


def test_fnirs_is_judged_too(lab):
    raw = lab.fnirs().rename_channels({"S10_D10 hbo": "Column5", "S10_D10 hbr": "Accel X"})
    line = np.where(np.arange(1900) % 150 < 50, 1 + np.arange(1900) // 150 % 2, 0)
    raw[[2, 4]] = line
    with pytest.warns(UserWarning, match="S2_D2 hbo, Column5 may not be a brain signal"):
        read = read_recording(raw)
    assert read.get_channel_types()[4:] == ["stim", "misc"]
    assert (read.info["bads"], raw.info["bads"]) == (["S2_D2 hbo"], [])


def test_names_give_types():
    names = {"EEG VEOG": "eog", "EMG left": "emg", "POL ECG1": "ecg", "SaO2 X9": "misc"}
    names |= {"Right AUX": "misc", "TRG": "stim", "EXG1": "eeg", "Temporal": "eeg"}
    names |= {"HardwareMarker": "stim", "Sample Index": "misc"}
    raw = read_recording(eeg_with(**{name: noise(3 + n) for n, name in enumerate(names)}))
    assert {name: types(raw)[name] for name in names} == names


def test_given_types_are_final():
    source = eeg_with(X1=pulses() * 1e-6, EOG=noise(), X2=noise(5) + pulses(10, 4e-4))
    raw = read_recording(source, channel_types={"X1": "eeg", "eog": "eeg", "X2": "stim"})
    assert raw.get_channel_types()[3:] == ["eeg", "eeg", "stim"]
    np.testing.assert_allclose(raw.annotations.onset, STARTS / SFREQ, atol=1e-5)
    assert (set(source.get_channel_types()), len(source.annotations)) == ({"eeg"}, 0)


def test_channels_are_chosen_in_any_spelling(lab):
    source = eeg_with(**{"Fc5.": noise(), "VEOG": noise(4)})
    assert read_recording(source, channels=["FC5", "c3"]).ch_names == ["C3", "Fc5.", "VEOG"]
    assert read_recording(lab.snirf(), channels="S2_D2 hbo").ch_names == ["S2_D2 760", "S2_D2 850"]
    assert len(opened(lab.fnirs(), channels=["C3"]).raw.ch_names) == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": ["C3", "C9"]}, "names 'C9'.*are C3, C4, E3"),
        ({"channels": []}, "must list the names"),
        ({"channel_types": {"C9": "eog"}}, "channel_types names 'C9'"),
        ({"channel_types": {"C3": "eye"}}, "Use one of eeg, eog"),
        ({"channel_types": ["C3"]}, "must map channel names to types"),
    ],
)
def test_wrong_choices_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        read_recording(eeg_with(), **options)


@pytest.mark.parametrize("marked", ["BAD_ACQ_SKIP", "BAD boundary", None])
def test_pauses_are_not_pulses_but_a_trigger_line_is_still_found(marked):
    raw = eeg_with(Cz=noise(3), Pz=noise(4), X1=pulses() * 1e-3 + 0.02 + noise() / 20)
    data, pauses = raw.get_data(), STARTS[:8] + 300
    data[:5] += [[5e-3], [-1e-5], [3e-5], [2e-5], [-4e-3]]
    for number, start in enumerate(pauses):
        if marked == "BAD boundary":  # the electrode settles at another offset after each join
            data[0, start:] += (-1) ** number * 5e-3
        else:
            data[: 6 if marked else 5, start : start + 600] = 0
    raw = mne.io.RawArray(data, raw.info, verbose="error")
    if marked:
        raw.annotations.append(pauses / SFREQ, 600 / SFREQ * (marked == "BAD_ACQ_SKIP"), marked)
    recording = opened(raw)
    assert [entry.item for entry in recording.log] == ["X1"]
    np.testing.assert_allclose(read_markers(recording.raw)["onset"] * SFREQ, STARTS)


def test_filler_on_a_stim_channel_that_rests_high_is_no_marker():
    line = np.where((SAMPLES > 1000) & (SAMPLES < 1513), 0, pulses() + 16)
    raw = mne.io.RawArray([line], mne.create_info(["STI"], SFREQ, "stim"), verbose="error")
    raw.annotations.append(1001 / SFREQ, 4, "BAD_ACQ_SKIP")
    np.testing.assert_allclose(read_markers(raw)["onset"] * SFREQ, STARTS)


def test_the_inputs_of_an_amplifier_are_no_electrodes_but_may_give_markers():
    extra = {"POL DC01": noise(5), "DC2": noise(6) + pulses(heights=3.3), "POL $A1": noise(7)}
    raw = read_recording(eeg_with(**extra, Erg1=noise(8)))
    assert raw.get_channel_types() == ["eeg"] * 3 + ["misc"] * 4
    assert set(raw.annotations.description) == {"DC2/1"}
    np.testing.assert_allclose(raw.annotations.onset * SFREQ, STARTS, atol=1e-3)


def test_a_name_corrects_the_type_of_deoxyhaemoglobin():
    info = mne.create_info(["Rx1-Tx1 O2Hb", "Rx1-Tx1 HHb"], 10, "hbo")
    raw = mne.io.RawArray([noise(1) / 10, noise(2) / 10], info, verbose="error")
    assert read_recording(raw).get_channel_types() == ["hbo", "hbr"]
