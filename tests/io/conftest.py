"""Recordings and files whose contents are known, written without skbimod."""

import struct

import h5py
import mne
import numpy as np
import pytest

ONSETS = np.array([6.0, 19.0, 35.5, 48.0, 63.0, 79.5, 92.0, 108.0, 121.5, 137.0])
CODES = np.array([1, 2, 2, 1, 2, 1, 1, 2, 1, 2])


class Lab:
    """One experiment; every trial leaves a spike at its onset in the first channel."""

    onsets, codes = ONSETS, CODES
    labels = np.where(CODES == 1, "left", "right")

    def __init__(self, folder):
        self.folder = folder
        self.events = {"left": ("T1", "1"), "right": ("T2", "2")}
        self.plain = {
            "eeg_band": (None, None),
            "fnirs_band": (None, None),
            "fnirs_short_regression": False,
        }

    def signals(self, n_channels, sfreq, seconds, onsets, scale):
        data = np.random.default_rng(0).normal(size=(n_channels, round(seconds * sfreq)))
        data *= 1 + np.arange(n_channels)[:, None] / 4
        samples = np.rint(np.asarray(onsets) * sfreq).astype(int)
        data[0, samples[(samples >= 0) & (samples < data.shape[1])]] = 40
        return data * scale

    def eeg(self, names=("C3", "C4", "Cz"), sfreq=100, lost=(), seconds=160, onsets=ONSETS):
        data = self.signals(len(names), sfreq, seconds, onsets, 1e-5)
        raw = mne.io.RawArray(data, mne.create_info(list(names), sfreq, "eeg"), verbose="error")
        markers = [f"T{code}" for code in np.delete(CODES, lost)]
        return raw.set_annotations(mne.Annotations(np.delete(onsets, lost), 0, markers))

    def fnirs(self, offset=20.0, drift=0.0, sfreq=10, lost=(), seconds=190, onsets=ONSETS):
        onsets = offset + (1 + drift) * onsets
        names = [f"S{n}_D{n} {kind}" for n in (1, 2, 10) for kind in ("hbo", "hbr")]
        info = mne.create_info(names, sfreq, ["hbo", "hbr"] * 3)
        raw = mne.io.RawArray(self.signals(6, sfreq, seconds, onsets, 1e-7), info, verbose="error")
        markers = np.delete(CODES, lost).astype(str)
        return raw.set_annotations(mne.Annotations(np.delete(onsets, lost), 0, markers))

    def light(self, n_channels=4, seconds=190):
        return np.exp(-self.signals(n_channels, 10, seconds, ONSETS + 20, 1e-3))

    def snirf(
        self,
        name="run_nirs.snirf",
        *,
        data=None,
        time=None,
        start=0.0,
        time_unit="s",
        length_unit="mm",
        distance=30.0,
        wavelengths=(760, 850),
        contents=None,
        data_unit=None,
        flat=False,
    ):
        """Write two pairs at 10 Hz, 20 s ahead of the EEG; ``contents`` makes it processed data."""
        contents = contents or [None] * len(wavelengths)
        data = self.light(2 * len(contents)) if data is None else data
        factor = 1000 if time_unit == "ms" else 1
        time = start + np.arange(data.shape[1]) / 10 if time is None else np.asarray(time)
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with h5py.File(path, "w") as file:
            file["formatVersion"] = "1.1"
            nirs = file.create_group("nirs")
            nirs["data1/dataTimeSeries"], nirs["data1/time"] = data.T, time * factor
            for tag, value in {"Time": time_unit, "Length": length_unit}.items():
                nirs[f"metaDataTags/{tag}Unit"] = value
            nirs["metaDataTags/SubjectID"] = "01"
            nirs["metaDataTags/MeasurementDate"] = "2020-01-02"
            nirs["metaDataTags/MeasurementTime"] = "03:04:05Z"
            nirs["probe/wavelengths"] = np.array(wavelengths, dtype=float)
            sources = np.array([[-2, 0, 3], [2, 1, 2.5]]) * distance
            for optode, shift in {"source": 0, "detector": distance}.items():
                positions = (sources + np.array([shift, 0, 0]))[:, : 2 if flat else 3]
                nirs[f"probe/{optode}Pos{positions.shape[1]}D"] = positions
            for column in range(len(data)):
                pair, colour = divmod(column, len(contents))
                entry = nirs.create_group(f"data1/measurementList{column + 1}")
                entry["sourceIndex"] = entry["detectorIndex"] = pair + 1
                entry["wavelengthIndex"] = colour + 1
                entry["dataType"] = 99999 if contents[colour] else 1
                entry["dataTypeLabel"] = contents[colour] or "raw"
                if data_unit:
                    entry["dataUnit"] = data_unit
            for code in (1, 2):
                onsets = (start + 20 + ONSETS[code == CODES]) * factor
                nirs[f"stim{code}/name"] = str(code)
                nirs[f"stim{code}/data"] = np.column_stack([onsets, 0 * onsets, 0 * onsets + 1])
        return path

    def xdf(self, *streams, name="run.xdf"):
        """Write streams given as (name, type, nominal rate, stamps, samples, desc XML)."""

        def chunk(tag, number, content):
            content = struct.pack("<H", tag) + (struct.pack("<I", number) * bool(number)) + content
            return struct.pack("<BI", 4, len(content)) + content

        parts = [b"XDF:", chunk(1, 0, b"<info><version>1.0</version></info>")]
        for number, (title, kind, rate, stamps, samples, desc) in enumerate(streams, 1):
            text = isinstance(samples, list)
            rows = [np.atleast_1d(row) for row in samples] if text else samples.T
            header = (
                f"<info><name>{title}</name><type>{kind}</type><channel_count>"
                f"{len(rows[0])}</channel_count><nominal_srate>{rate}"
                f"</nominal_srate><channel_format>{'string' if text else 'double64'}"
                f"</channel_format><desc>{desc}</desc></info>"
            )
            values = [
                b"".join(bytes([1, len(word)]) + word.encode() for word in row)
                if text
                else row.astype("<f8").tobytes()
                for row in rows
            ]
            body = b"".join(
                struct.pack("<Bd", 8, t) + v for t, v in zip(stamps, values, strict=True)
            )
            parts += [
                chunk(2, number, header.encode()),
                chunk(3, number, struct.pack("<BI", 4, len(stamps)) + body),
                chunk(4, number, struct.pack("<dd", stamps[0], 0)),
            ]
        (self.folder / name).write_bytes(b"".join(parts))
        return self.folder / name

    @staticmethod
    def spikes(signals):
        """Return the time of the spike in each trial."""
        return signals.times[np.abs(signals.data[:, 0]).argmax(axis=1)]


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)
