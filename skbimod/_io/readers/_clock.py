"""What time stamps say about a recording: its rate, and where its clock jumps."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from ._recording import Recording

_SMOOTHING = 5.0  # seconds over which the jitter of stamps is averaged
_LASTING = 1.0  # seconds for which a shift of the stamps must last to be a jump
_SMALLEST_JUMP = 0.01  # seconds; a smaller shift moves no trial noticeably
_SMALLEST_STEP_BACK = 0.05  # seconds; the stamps of chunks overlap by less


def rough_period(stamps: np.ndarray) -> float:
    """Estimate the seconds between samples, despite gaps and stamps that come in chunks."""
    # A lag of hundreds of samples spans several chunks, but few gaps.
    lag = int(np.clip(len(stamps) // 8, 1, 512))
    average = float(np.median(stamps[lag:] - stamps[:-lag])) / lag
    steps = np.diff(stamps)
    usual = float(np.median(steps))
    regular = np.mean(np.abs(steps - usual) <= 0.2 * usual) > 0.6  # most steps are alike
    # Frequent gaps inflate the average, and within a chunk the usual step is nearly zero.
    return usual if regular and usual > average / 10 else average


def repair_strays(stamps: np.ndarray, period: float) -> np.ndarray:
    """Replace single stamps that lie far from the stamps on both sides of them."""
    before, own, after = stamps[:-2], stamps[1:-1], stamps[2:]
    between, limit = (before + after) / 2, _LASTING + 2 * period
    stray = (np.abs(own - between) > limit) & (np.abs(after - before) <= limit)
    return np.r_[stamps[0], np.where(stray, between, own), stamps[-1]]


def _lasting_rise(values: np.ndarray, width: int) -> np.ndarray:
    """Return, for each step, the lowest of the next values less the highest of the last."""
    trailing = (width - 1) // 2  # so that each window ends at its own sample
    before = maximum_filter1d(values, width, mode="nearest", origin=trailing)
    after = minimum_filter1d(values[::-1], width, mode="nearest", origin=trailing)[::-1]
    return after[1:] - before[:-1]


def find_jumps(stamps: np.ndarray, period: float) -> np.ndarray:
    """Return the samples at which the stamps jump forward or back, and stay there.

    Jitter, chunks and late delivery also make long and short steps. But only after a jump is
    every stamp later, or every stamp earlier, than the stamps before it predict.
    """
    delays = stamps - stamps[0] - period * np.arange(len(stamps))
    steps = np.diff(delays)
    width = max(round(_LASTING / period), 10)
    forward = np.minimum(steps, _lasting_rise(delays, width)) > max(period / 2, _SMALLEST_JUMP)
    falls = np.minimum(-steps, _lasting_rise(-delays, width))
    back = falls > max(1.5 * period, _SMALLEST_STEP_BACK)
    for row in np.flatnonzero(forward & (steps > _LASTING / 2)):
        # After a long stall, the delayed samples need longer than one window to arrive.
        backlog = delays[row + 1 : row + 1 + 3 * round(steps[row] / period)]
        caught_up = np.abs(backlog - delays[row]).min(initial=np.inf) < steps[row] / 10
        forward[row] = not caught_up or back[row : row + len(backlog)].any()
    return np.flatnonzero(forward | back) + 1


def remove_jitter(stamps: np.ndarray, jumps: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the stamps, smoothed between their jumps, and the rate in Hz."""
    smooth, span, n_steps = [], 0.0, 0
    for part in np.split(stamps - stamps[0], jumps):
        if len(part) > 1:
            count = np.arange(len(part)) - (len(part) - 1) / 2
            period = count @ (part - part.mean()) / (count @ count)
            line = part.mean() + period * count
            width = int(np.clip(_SMOOTHING / max(period, 1e-9), 1, len(part)))
            part = line + uniform_filter1d(part - line, width, mode="reflect")
            span, n_steps = span + period * (len(part) - 1), n_steps + len(part) - 1
        smooth.append(part)
    return stamps[0] + np.concatenate(smooth), float(f"{n_steps / span:.11g}")


def check_rate(recording: Recording, stated: float) -> None:
    """Log a rate in a header that is further from the time stamps than a clock can drift."""
    measured = recording.raw.info["sfreq"]
    if abs(stated / measured - 1) > 0.01:
        detail = (
            f"the header says {stated:.4g} Hz, but the rate of the time stamps, "
            f"{measured:.4g} Hz, was used"
        )
        recording.note("warning" if stated else "step", "rate", detail, "rate_from_stamps")
