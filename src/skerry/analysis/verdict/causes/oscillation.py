"""Runs that swing as the limit does, but not at the same times.

Loss of phase and chaos do not open a gap, but they widen one until it says little of how it began.
So their part is measured in the runs themselves.
"""

from typing import Any

import numpy as np
from scipy import fft

from skerry.analysis.meanfield.tolerances import SAME
from skerry.analysis.statistics import spectra
from skerry.analysis.statistics.estimate import FEWEST_RUNS, median_time
from skerry.analysis.statistics.swing import Swing
from skerry.analysis.verdict.causes.measured import Jackknife, Measured
from skerry.analysis.verdict.causes.sampling import Sample
from skerry.expressions.arrays import Floats, Integers

_AMPLIFIED = 10  # how much chaos must have enlarged an error before it can be blamed
_LAGS, _FEWEST_LAGS = 32, 8
_LAGS_PER_SWING = 8.7  # not whole, so that they fall on ever other phases
_FINEST = 8  # times as many
_COARSEST = 1.5  # times the space between two lags
_NEARLY = 1.25  # times the runs' swing
_MOST_SERIES = 4000


def window(swing: Swing | None, variable: int) -> Floats:
    """The lags at which runs are looked at before a time, to tell how they swing then."""
    if swing is None:
        return np.zeros(1)
    # A spike needs closer samples, or it would look like noise.
    track = swing.motion.track[:, variable, swing.column]
    frequencies, (density,) = spectra.power((track - track.mean())[None])
    fastest = (
        frequencies[np.searchsorted(density.cumsum(), 0.9 * density.sum())] / swing.motion.step
    )
    finer = int(np.clip(np.ceil(3 * fastest * swing.period / _LAGS_PER_SWING), 1, _FINEST))
    span = _LAGS * swing.period / _LAGS_PER_SWING
    stride = span / _LAGS / finer
    stride = stride if swing.continuous else max(round(stride), 1)
    return stride * np.arange(max(_LAGS, round(span / stride)), dtype=float)


def part_of_gap(
    swing: Swing, samples: list[tuple[Sample, Any]], windows: Floats, variable: int, gap: Measured
) -> tuple[str, Measured, list[str]]:
    """The cause, its part of the survivors' gap at the end of each window, and the evidence.

    Each sample comes with [run, time] that is true once a run is dead. Costly runs make the first
    small. A further one then takes its place, where its times are close enough and it tells more.
    """
    cause, measure = ("chaos", chaos) if swing.motion.kind == "chaos" else ("dephasing", dephasing)
    track, rows = swing.motion.track[:, variable, 0], []
    swings = np.ptp(track) > SAME * track.max()
    for k, times in enumerate(windows):
        (sample, dead), *others = samples
        at = sample.at(times)
        best = measure(swing, sample, ~dead[:, at[-1]], at, variable, gap[k])
        for sample, dead in others if cause == "dephasing" else ():
            if best and sample.times[1] <= _COARSEST * (times[-1] - times[-2]):
                at = np.flatnonzero((sample.times >= times[0]) & (sample.times <= times[-1]))
                found = measure(swing, sample, ~dead[:, at[-1]], at, variable, gap[k])
                if found and found[1] == best[1] and found[0].margin < best[0].margin:
                    best = found
        # However far the runs part, that moves their mean by no more than the limit swings.
        own = samples[0][0]
        most = max(np.ptp(own.limit[own.at(times), variable, 0]), np.ptp(track)) * swings
        part, words = best or (Measured(0.0, 0.0), "")
        rows.append((part * min(most / (abs(part.value) + 1e-300), 1), words))
    return cause, Measured.stack([part for part, _ in rows]), [words for _, words in rows]


def dephasing(
    swing: Swing, sample: Sample, alive: Any, samples: Integers, variable: int, gap: Measured
) -> tuple[Measured, str] | None:
    """The part of the survivors' `gap` at the last of the `samples`, and the evidence in words.

    The gap is a lasting shift and a swing. Of the swing, loss of phase makes as much as averaging
    cancels of the runs' own swings.
    """
    runs, samples = np.flatnonzero(alive), samples[samples > 0]
    if len(runs) < FEWEST_RUNS or len(samples) < _FEWEST_LAGS or swing.is_forced:
        return None
    limit, means = sample.limit[samples, variable], sample.means[runs[:, None], samples, variable]
    who, share = "runs", _cancelled(means[..., None], limit[:, :1])
    if patches := sample.watched.shape[3]:
        series = sample.watched[runs[: _MOST_SERIES // patches, None], samples, variable]
        if (other := _cancelled(series, limit[:, 1:])).value > 1.2 * share.value:
            who, share = "patches", other
    weights = spectra.taper(len(samples))
    shift = Measured.mean((means - limit[:, 0]) @ weights / weights.sum())
    part = share * (gap.value - shift.value) + Measured(0.0, share.value * shift.margin)
    return part, f"the {who} still cycle, but drift out of step with each other"


def _cancelled(series: Floats, limit: Floats) -> Measured:
    """For [run, lag, patch]: the amplitude that averaging the runs cancels, as a share of that by
    which their mean misses the limit. Both are taken frequency by frequency."""
    weights = spectra.taper(len(limit))[:, None]

    def swings(values: Floats) -> Any:
        centred = values - (values * weights).sum(axis=-2, keepdims=True) / weights.sum()
        return fft.rfft(centred * weights, axis=-2)[..., 1:, :]

    ours, theirs, count = swings(series), swings(limit), len(series)
    jackknife = Jackknife(np.arange(count) % 16, min(count, 16))
    mean, power = jackknife.means(ours), jackknife.means(np.abs(ours) ** 2)
    spread = (power - np.abs(mean) ** 2) * count / (count - 1)
    kept, miss = (
        np.sqrt(np.maximum(np.abs(x) ** 2 - spread / count, 0)) for x in (mean, mean - theirs)
    )
    # Noise that has no rhythm is about as strong at every frequency.
    floor = np.quantile(spread, 0.25, axis=1, keepdims=True) * (1 + 3 / np.sqrt(count))
    rhythm = np.maximum(spread - floor, 0)
    # Swings that differ only in size cancel nothing.
    lost = np.clip(jackknife.means(np.abs(ours)) - kept, 0, np.sqrt(kept**2 + rhythm) - kept)
    lost = np.minimum(lost, np.abs(theirs))  # the rest is a rhythm that the limit does not have
    apart = lost / (lost + kept + 1e-300)
    # Out of step, runs that swing nearly as far as the limit would be no nearer it if they did.
    lost *= np.clip(np.abs(theirs) / (lost + kept + 1e-300), 1, _NEARLY)
    # As they part, what phase they still share is no longer the limit's either.
    lost += np.maximum(miss - np.abs(np.abs(theirs) - kept), 0) * apart
    shares = np.fmin(
        np.linalg.norm(lost, axis=(1, 2)) / (np.linalg.norm(miss, axis=(1, 2)) + 1e-300), 1
    )
    return Measured(shares[0], min(Measured.mean(jackknife.pseudovalues(shares)).margin, 1))


def chaos(
    swing: Swing, sample: Sample, alive: Any, samples: Integers, variable: int, gap: Measured
) -> tuple[Measured, str] | None:
    """As `dephasing`. Chaos makes all of the gap but a lasting shift in the runs' average."""
    motion, end = swing.motion, samples[-1]
    runs, limit = sample.means[alive, : end + 1], sample.limit[: end + 1, :, 0]
    enough = np.log(_AMPLIFIED) / (motion.exponent or np.inf)
    strayed = np.abs(runs - limit)[..., swing.lead] > swing.stray
    horizon = median_time(sample.times[: end + 1], strayed).value
    if horizon is None or sample.times[end] < enough:
        return None
    if sample.system.beyond_equations:
        # The runs may follow another law. Chaos needs time to act, and parts them from each other.
        early = np.abs(runs.mean(axis=0) - limit)[sample.times[: end + 1] < enough, swing.lead]
        if (early > swing.stray).any() or runs[:, -1, swing.lead].std() < swing.stray:
            return None
    if motion.is_transient:  # a transient has no average to shift
        words = (
            f"the limit is chaotic for a time, and half the runs have left it by time {horizon:.3g}"
        )
        return Measured.exact(gap.value), words
    weights = spectra.taper(len(samples)) / spectra.taper(len(samples)).sum()
    levels = (motion.track[:, variable, 0].mean(), weights @ limit[samples, variable])
    shifts = (Measured.mean(runs[:, samples, variable] @ weights - level) for level in levels)
    words = f"the limit is chaotic, and half the runs have left it by time {horizon:.3g}"
    shift = min(shifts, key=lambda each: abs(each.value))
    return Measured(gap.value - shift.value, shift.margin), words
