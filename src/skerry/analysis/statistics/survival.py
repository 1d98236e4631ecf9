"""Survival and the time to extinction. Runs are censored only at the end, so the Kaplan-Meier
curve is the plain share still alive."""

import math
from bisect import bisect_left

import numpy as np
from scipy import optimize, special

from skerry.analysis.meanfield.mean_field import MeanField
from skerry.analysis.statistics.ensemble import Ensemble
from skerry.analysis.statistics.estimate import CONFIDENCE, FEWEST_RUNS, Estimate, student
from skerry.analysis.statistics.quasi_stationarity import has_settled
from skerry.analysis.statistics.reference import Reference
from skerry.expressions.arrays import Floats
from skerry.system.system import STOP, TESTS

_TAIL = (1 - CONFIDENCE) / 2
_HIDDEN = 0.02  # the chance of a return within one interval, up to which it is ignored
_STEADY = 0.005  # the chance of taking a constant hazard to rise, or to fall
_STRAGGLERS = 3, 0.01  # runs, or that share of them
_MOST_PARTED = 12  # variables of a species, among which parts are sought
STARTS_ABSENT = (
    "The species is absent at the start, which is its first absence. To count only a loss after it "
    'has come, state a test such as extinct_when = "time() >= 2 and total(N) == 0".'
)


def share_interval(count: Floats, total: int) -> tuple[Floats, Floats]:
    """Clopper and Pearson's interval."""
    low = special.betaincinv(np.maximum(count, 1), total - count + 1, _TAIL)
    high = special.betaincinv(count + 1, np.maximum(total - count, 1), 1 - _TAIL)
    return np.where(count > 0, low, 0.0), np.where(count < total, high, 1.0)


def extinction_time(ensemble: Ensemble, limit: Reference) -> tuple[Estimate, tuple[str, ...]]:
    """The mean time until the species is first absent, and a note if the samples are too sparse."""
    if not ensemble.survival.unbroken[0] and ensemble.survival.present.any():
        return Estimate(), (STARTS_ABSENT,)
    seen = _first_seen_absent(ensemble, limit)
    if seen.low is None or not _absence_can_hide(ensemble):
        return seen, ()
    note = (
        "The species can return, so an absence between two samples may go unseen, and the time to "
        'its first absence has at most an upper bound. A shorter "every" may mend that.'
    )
    return Estimate(high=seen.high), (note,) * bool(ensemble.survival.lost.any())


def _absence_can_hide(ensemble: Ensemble) -> bool:
    system = ensemble.system
    unseen = np.diff(ensemble.times).max() - (not system.model.continuous)
    if not unseen or ensemble.deaths is not None:
        return False
    returns = ensemble.survival.returns
    if (returns and system.agent) or not (rate := _return_rate(ensemble)):
        return returns
    return not rate * unseen < _HIDDEN


def _return_rate(ensemble: Ensemble) -> float:
    """The fastest that the species comes from nothing, by the rules, with all else at its mean."""
    samples = np.unique(np.geomspace(1, len(ensemble.times), 12).round().astype(int)) - 1
    gains = _gains(_limit_of(ensemble), ensemble.mean[samples], ensemble.species)
    gain = float(gains.sum(axis=0).max())
    return gain if gain > 1e-9 else 0.0


def _limit_of(ensemble: Ensemble, sample: int = -1) -> MeanField:
    limit = MeanField(ensemble.system)
    limit.timeline.cover(ensemble.times[sample])
    return limit


def _gains(limit: MeanField, means: Floats, absent: list[int], since: float = 0.0) -> Floats:
    """[absent variable, mean]: how fast each comes from nothing, in the whole landscape."""
    system = limit.system
    others = [v for v in range(len(system.model.states)) if v not in absent]
    points = np.repeat(means.T[..., None], limit.width, axis=2)
    points[absent] = 0.0
    points[others] += (1 - points[others].sum(axis=0)) / max(len(others), 1)
    gains = limit.highest(points, since)[absent].mean(axis=2) * len(system.landscape)
    return np.fmax(gains, 0.0)  # a ratio may have no value at zero


def absorbing_sets(ensemble: Ensemble, sample: int) -> list[tuple[list[int], float]]:
    """What can be lost for good, as far as that sample: the species, and the smallest parts of it
    that the rest cannot bring back, such as the exposed with the infectious. Each comes with the
    time from which no release brings it back either."""
    limit, levels = _limit_of(ensemble, sample), ensemble.mean.mean(axis=0, keepdims=True)
    levels = np.maximum(levels, 1e-3 * ensemble.peak)

    system, stops = ensemble.system, limit.timeline.schedule.times
    earlier = np.union1d(ensemble.times[:sample], stops[stops < ensemble.times[sample]])
    times = earlier.tolist() if system.is_forced and sample else [0.0]

    def closed(absent: list[int], since: float = times[-1]) -> list[int]:
        while absent and not ensemble.system.agent:
            stays = _gains(limit, levels, absent, since)[:, 0] * ensemble.times[-1] < _HIDDEN
            if stays.all():
                break
            absent = [v for v, kept in zip(absent, stays, strict=True) if kept]
        return absent

    whole = closed(ensemble.species)
    found = [whole]
    for variable in whole if len(whole) <= _MOST_PARTED else ():
        least = whole
        for other in whole:
            if other in least and variable in (rest := closed([v for v in least if v != other])):
                least = rest
        found += [least] * (least not in found)
    sets = []
    for each in filter(None, found):
        first = bisect_left(times, True, hi=len(times) - 1, key=lambda t: closed(each, t) == each)
        may_return = system.is_forced and not system.agent  # before that time, or after the sample
        sets += [(each, times[first])] * (may_return or not ensemble.absence(each).returns)
    return sets


def _first_seen_absent(ensemble: Ensemble, limit: Reference) -> Estimate:
    """If all runs died, this is their plain mean. Otherwise the later half of the run is described
    by one constant hazard, as it is once the survivors have settled, and the runs alive at the end
    are censored. If they have not, or that hazard is unknown or still changing, only a bound
    remains. But a few stragglers add so little that it is enough if their hazard is not falling.
    """
    alive, continuous = (
        ensemble.survival.unbroken,
        ensemble.system.model.continuous,
    )
    if not alive[0] or len(ensemble) < FEWEST_RUNS:
        return Estimate()
    last = len(alive) - 1
    area, margin = _mean_life(ensemble, last, 0.0)
    if not alive[-1]:
        return Estimate(area, max(area - margin, 0.0), area + margin)

    if STOP in ensemble.system.tests:
        return _until_stopped(ensemble)
    if ensemble.system.is_forced:  # the risk to come is unknown
        return Estimate(low=max(area - margin, 0.0))

    def left(rate: float) -> float:
        return 1 / rate if continuous else float(-1 / np.expm1(-rate))

    def since(sample: int) -> tuple[Floats, Floats, Floats]:
        return np.diff(ensemble.times)[sample:], alive[sample:-1], -np.diff(alive)[sample:]

    late = since(middle := last // 2)
    if not (
        min(_hazard_changes(*late, len(late[0]) // 2)) > _STEADY and has_settled(ensemble, limit)
    ):
        middle = int((alive > alive[0] / 2).sum()) - 1
        late, share = since(middle), alive[-1] / len(ensemble)
        most_dead = int((late[1][:-1] > alive[0] / 6).sum())
        falling = _hazard_changes(*late, most_dead)[1] < 10 * _STEADY
        if falling or not _are_stragglers(ensemble, middle):
            return Estimate(low=max(area - margin, 0.0))
        hazard, least, _ = _hazard(*late)
        value, margin = _mean_life(ensemble, last, left(hazard))
        return Estimate(value, max(area - margin, 0.0), area + margin + share * left(least))
    hazard, least, most = _hazard(*late)
    if not hazard:
        survivors = float(share_interval(alive[-1], len(ensemble))[0])
        return Estimate(low=area - margin + survivors * left(most))
    # The earlier half and the hazard rest on different deaths, so their errors are independent.
    value, margin = _mean_life(ensemble, middle, left(hazard))
    share = alive[middle] / len(ensemble)
    down, up = (math.hypot(margin, share * (left(rate) - left(hazard))) for rate in (most, least))
    return Estimate(value, max(value - down, 0.0), value + up)


def _until_stopped(ensemble: Ensemble) -> Estimate:
    """A run that was stopped is only known to have lived until then."""
    assert ensemble.ends is not None
    times, lives = ensemble.times, ensemble.deaths
    if lives is None:
        seen = [np.logical_and.accumulate(x, axis=1).sum(axis=1) for _, x in ensemble.living()]
        lives = times[np.concatenate(seen) - 1]
    lives = np.minimum(lives, ensemble.ends[:, TESTS.index(STOP)]).clip(max=times[-1])
    margin = student(len(lives)) * lives.std(ddof=1) / np.sqrt(len(lives))
    return Estimate(low=max(float(lives.mean() - margin), 0.0))


def _are_stragglers(ensemble: Ensemble, first: int) -> bool:
    """Whether the last survivors are few, and hold nothing that runs which died after the sample
    `first` did not hold as well. Otherwise they may be of a kind that lasts, as in a seed bank."""
    if ensemble.survival.unbroken[-1] > max(_STRAGGLERS[0], _STRAGGLERS[1] * len(ensemble)):
        return False
    ends, peaks = [], []
    for block, living in ensemble.living():
        present = np.logical_and.accumulate(living, axis=1)
        ends.append(block[present[:, -1], -1])
        doomed = present[:, first] & ~present[:, -1]
        peaks.append((block * present[..., None])[doomed, first:].max(axis=1))
    # For each survivor, the runs that died although they had as much of every variable.
    own = ensemble.species
    alike = (np.vstack(peaks)[None, :, own] >= np.vstack(ends)[:1000, None, own] / 2).all(axis=2)
    return bool((alike.sum(axis=1) >= 2 * len(alike)).all())


def _mean_life(ensemble: Ensemble, sample: int, beyond: float) -> tuple[float, float]:
    """The mean with its margin, if the runs alive at that sample live `beyond` longer."""
    times, runs = ensemble.times[: sample + 1], len(ensemble)
    if (deaths := ensemble.deaths) is not None:  # which are known exactly
        lives = np.where(deaths <= times[-1], deaths, times[-1] + beyond)
        return float(lives.mean()), float(student(runs) * lives.std(ddof=1) / np.sqrt(runs))
    alive = ensemble.survival.unbroken[: sample + 1]
    unseen = np.diff(times) - (not ensemble.system.model.continuous)  # when between two samples
    lives = np.concatenate([[0], times[1:] - unseen / 2, times[-1:] + beyond])
    shares = -np.diff([runs, *alive, 0]) / runs
    mean = float(shares @ lives)
    error = np.sqrt(shares @ (lives - mean) ** 2 / (runs - 1))
    return mean, float(student(runs) * error + shares[1:-1] @ unseen / 2)


def _exposure(steps: Floats, at_risk: Floats, deaths: Floats) -> float:
    return float(steps @ (at_risk - deaths / 2))


def _hazard(steps: Floats, at_risk: Floats, deaths: Floats) -> tuple[float, float, float]:
    """The maximum-likelihood constant hazard, with a Poisson interval for the number of deaths."""
    total, spared = deaths.sum(), steps @ (at_risk - deaths)
    if not total:
        return 0.0, 0.0, float(-np.log(_TAIL) / spared)

    def score(rate: float) -> float:
        return float(deaths @ (steps * np.exp(-rate * steps) / -np.expm1(-rate * steps)) - spared)

    rate = optimize.brentq(score, total / (steps @ at_risk) / 2, 2 * total / spared, xtol=1e-300)
    low, high = special.gammaincinv([total, total + 1], [_TAIL, 1 - _TAIL]) / total
    return rate, rate * low, rate * high


def _hazard_changes(
    steps: Floats, at_risk: Floats, deaths: Floats, half: int
) -> tuple[float, float]:
    """The chances that a constant hazard puts so few of the deaths before the step `half`, and so
    few from it on."""
    if not half:
        return 0.0, 0.0
    share = _exposure(steps[:half], at_risk[:half], deaths[:half]) / _exposure(
        steps, at_risk, deaths
    )
    early, total = int(deaths[:half].sum()), int(deaths.sum())
    return special.bdtr(early, total, share), special.bdtr(total - early, total, 1 - share)
