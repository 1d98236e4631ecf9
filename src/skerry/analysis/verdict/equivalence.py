"""Does the ensemble's mean agree with the limit? An equivalence test on the band."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from skerry.analysis.meanfield.integration.trajectory import doubt
from skerry.analysis.printable import Printable
from skerry.analysis.statistics.ensemble import Ensemble
from skerry.analysis.statistics.reference import Reference
from skerry.analysis.verdict.band import Band, build_band, with_observables
from skerry.analysis.verdict.causes.budget import CAUSES, Budget
from skerry.analysis.verdict.causes.words import explanation
from skerry.analysis.verdict.prediction import Prediction
from skerry.expressions.arrays import Floats
from skerry.system.system import System

Outcome = Literal["agrees", "differs", "undecided"]
_MOST_REPLICATES = 10**8
_CASES = 7


@dataclass(frozen=True)
class Verdict(Printable):
    """Whether the ensemble's mean stays within the tolerance of the limit, and why not.

    Attributes:
        outcome: "agrees", "differs" or "undecided".
        causes: what was measured to lie behind a difference, such as "extinction".
        sentence: the verdict in plain words; also `str(verdict)`.
        variable: where it differs first.
        time: from when it differs.
        replicates_needed: a rough guess at how many would decide, if it is undecided.
        shares: each cause's signed share of the gap in `variable` where that is largest, and the
            rest as "unexplained". They add up to 1. Empty unless it differs.
    """

    outcome: Outcome
    causes: tuple[str, ...]
    sentence: str
    variable: str | None = None
    time: float | None = None
    replicates_needed: int | None = None
    shares: dict[str, float] = field(default_factory=dict, hash=False)

    def __str__(self) -> str:
        return self.sentence


class Watched(NamedTuple):
    """For the observables, what a `Comparison` holds for the variables."""

    limit: Floats
    low: Floats
    high: Floats
    tolerance: Floats


@dataclass(frozen=True, eq=False)
class Comparison:
    """A verdict with its evidence. Arrays are [time, variable]."""

    ensemble: Ensemble
    limit: Floats
    low: Floats
    high: Floats
    tolerance: Floats  # [variable]
    verdict: Verdict
    notes: tuple[str, ...]
    prediction: Prediction
    largest: tuple[int, int] | None  # if they differ: the sample and variable of the gap to explain
    observed: Watched
    budget: Budget | None = None

    def explained(self, budget: Budget) -> "Comparison":
        sentence = f"{self.verdict.sentence} {explanation(budget)}"
        verdict = replace(
            self.verdict, causes=budget.causes, sentence=sentence, shares=budget.shares
        )
        return replace(self, verdict=verdict, budget=budget)


def compare(
    ensemble: Ensemble, reference: Reference, share: float, asked: Sequence[str] | None = None
) -> Comparison:
    """`share` is the tolerance, as a share of each variable's peak in the limit. The variables and
    observables that are `asked` for are judged, or else all states and counts."""
    test, end = _Test.of(ensemble, reference, share, asked), _end(ensemble, reference)
    band, own = test.band, slice(len(ensemble.system.model.variables))
    judged = (test.scales[own] > 0) | (ensemble.peak > 0)
    names = np.array(ensemble.system.model.variables)
    notes = [
        f'"{name}" stayed at 0 in the limit and in every run, so the verdict leaves it out.'
        for name in names[~judged & (reference.jumps > 0)]
    ]
    notes += _undefined(ensemble)
    outcome, largest = test.outcome(len(ensemble)), None
    if outcome == "differs":
        verdict, largest = _differs(ensemble, test)
    elif end:
        verdict = Verdict("undecided", (), f"Undecided: {end}.")
    elif unknown := test.unknown:
        sentence = (
            f'Undecided: "{unknown}" has no value at some times, in the limit or in some runs.'
        )
        verdict = Verdict("undecided", (), sentence)
    elif not judged[ensemble.species].any() and not np.ptp(reference.values, axis=0).any():
        sentence = (
            "Undecided: the species is absent throughout, in the limit and in every run, so there "
            "is nothing to compare. Give it a start in [initial]."
        )
        verdict = Verdict("undecided", (), sentence)
    elif outcome == "agrees":
        verdict = Verdict(
            outcome,
            (),
            f"The ensemble agrees with the limit: at every sampled time, the mean of "
            f"{len(ensemble):,} runs differs from it by less than {100 * share:g}% of each "
            "variable's peak." + (f" The verdict is on {', '.join(asked)}." if asked else ""),
        )
    else:
        verdict = _undecided(len(ensemble), share, test)
    if end and outcome == "differs":
        notes.append(f"The comparison ends early: {end}.")
    notes += _beyond_rules(ensemble.system)
    low, high = band.edges(len(ensemble))
    nothing = Prediction.none(reference.values.shape)
    tolerance, others = share * test.scales, slice(own.stop, None)
    observed = Watched(test.limit[:, others], low[:, others], high[:, others], tolerance[others])
    own_band = low[:, own], high[:, own], tolerance[own]
    return Comparison(
        ensemble, reference.values, *own_band, verdict, tuple(notes), nothing, largest, observed
    )


def _undefined(ensemble: Ensemble) -> list[str]:
    found = ensemble.observations
    lacking = len(ensemble) - found.runs.min(axis=0) if found else ()
    return [
        f'"{name}" has no finite value in up to {runs:,} of {len(ensemble):,} runs at one time. '
        "Its mean and sd are those of the others."
        for name, runs in zip(ensemble.system.observables, lacking, strict=True)
        if runs
    ]


def _beyond_rules(system: System) -> list[str]:
    if not system.beyond_rules:
        return []
    what = (
        f"The limit is the function {system.supplied}."
        if system.supplied
        else f"The limit is that of the rules, and leaves out what {system.agent} does."
    )
    return [f"{what} Of the causes, only extinction, dephasing and chaos are looked for."]


def is_settled(
    ensemble: Ensemble, reference: Reference, share: float, asked: Sequence[str] | None = None
) -> bool:
    """Whether the verdict is decided, or more replicates cannot help because the limit failed."""
    test = _Test.of(ensemble, reference, share, asked)
    is_hopeless = _end(ensemble, reference) or test.unknown
    return test.outcome(len(ensemble)) != "undecided" or bool(is_hopeless)


def _end(ensemble: Ensemble, reference: Reference) -> str | None:
    """Why no verdict can rest on the limit from some time on."""
    trusted = reference.trusted
    return reference.failure if trusted is None else doubt(ensemble.times[trusted])


@dataclass(frozen=True, eq=False)
class _Test:
    """Arrays are [time, column]. The columns are the variables, and then the observables."""

    band: Band
    tolerance: Floats  # infinite for what is not judged
    names: tuple[str, ...]
    limit: Floats
    scales: Floats  # [column]: its peak in the limit

    @classmethod
    def of(
        cls, ensemble: Ensemble, reference: Reference, share: float, asked: Sequence[str] | None
    ) -> "_Test":
        system, band, limit = ensemble.system, build_band(ensemble, reference), reference.values
        names, varies = (*system.model.variables, *system.observables), ensemble.peak > 0
        judged = np.isin(names, asked or system.model.variables)
        if found := ensemble.observations:
            theirs = np.nan * found.mean if reference.observed is None else reference.observed
            band = with_observables(
                band, found, theirs, judged[len(varies) :].sum() * ensemble.looks
            )
            # The mean of only some runs is not what the limit stands for.
            band.gap[:, len(varies) :][found.runs < len(ensemble)] = np.nan
            limit = np.hstack([limit, theirs])
            varies = np.append(varies, (found.mean != 0).any(axis=0))
        scales, allowed = np.fmax.reduce(np.abs(limit)), np.full(limit.shape, np.inf)
        # A tolerance of 0 can never be shown to hold.
        judged &= (scales != 0) | varies
        allowed[: reference.trusted] = np.where(judged, share * scales, np.inf)
        return cls(band, allowed, names, limit, scales)

    @property
    def unknown(self) -> str | None:
        """The first that is judged but cannot always be compared."""
        lacking = (np.isnan(self.band.gap) & (self.tolerance != np.inf)).any(axis=0)
        return self.names[lacking.argmax()] if lacking.any() else None

    def outside(self, replicates: int) -> np.ndarray:
        low, high = self.band.edges(replicates)
        return (low > self.tolerance) | (high < -self.tolerance)

    def outcome(self, replicates: int) -> Outcome:
        low, high = self.band.edges(replicates)
        inside = (low >= -self.tolerance) & (high <= self.tolerance)
        if replicates > 1 and np.all(inside | (self.tolerance == np.inf)):
            return "agrees"
        return "differs" if self.outside(replicates).any() else "undecided"


def _differs(ensemble: Ensemble, test: _Test) -> tuple[Verdict, tuple[int, int] | None]:
    outside, limit, own = test.outside(len(ensemble)), test.limit, ensemble.mean.shape[1]
    if outside[:, :own].any():  # whose gap can be divided among its causes
        outside[:, own:] = False
    first = int(outside.any(axis=1).argmax())
    variable = min(np.flatnonzero(outside[first]), key=lambda v: v not in ensemble.species)
    worst = int(np.where(outside[:, variable], np.abs(test.band.gap[:, variable]), 0).argmax())
    name, times = test.names[variable], ensemble.times
    mean = (
        ensemble.mean[worst, variable]
        if variable < own
        else limit[worst, variable] + test.band.gap[worst, variable]
    )
    sentence = (
        f'The ensemble differs from the limit, first in "{name}" at time {times[first]:g}. '
        f"At time {times[worst]:g} its mean is {mean:.4g} against "
        f"{limit[worst, variable]:.4g}."
    )
    if ensemble.system.agent and not ensemble.system.supplied:
        sentence += f" The limit leaves out what {ensemble.system.agent} does."
    if variable >= own:
        sentence += (
            " The limit gives an observable's value at the mean, which is not the mean of its "
            "values unless it is linear. Only the gap in a state or count is divided among causes."
        )
        shares = dict.fromkeys(CAUSES, 0.0) | {"unexplained": 1.0}
        return Verdict("differs", (), sentence, name, float(times[first]), None, shares), None
    return Verdict("differs", (), sentence, name, float(times[first])), (worst, int(variable))


def _undecided(replicates: int, share: float, test: _Test) -> Verdict:
    sentence = (
        f"Undecided: {replicates:,} run{'s' * (replicates > 1)} cannot tell whether the mean is "
        f"within {100 * share:g}% of the limit. "
    )
    if replicates < 2:
        return Verdict("undecided", (), sentence + "One run shows no spread; try 100.")
    needed = _needed(replicates, test)
    if needed is None:
        advice = "The gap is too near the tolerance for any practical number to decide."
        return Verdict("undecided", (), sentence + advice)
    advice = f"About {needed:,} replicates may decide."
    return Verdict("undecided", (), sentence + advice, replicates_needed=needed)


def _needed(replicates: int, test: _Test) -> int | None:
    """How many replicates would decide in most of the cases that these runs leave open.

    In each case some of the measured gap is luck, from none to the band's width, and that part
    shrinks with more runs. Taking it all as real would ask for millions whenever luck had put the
    gap near the tolerance, and for too few where luck had put it beyond.
    """
    band, needed = test.band, replicates
    luck = np.linspace(0, -special.ndtri(band.tail), _CASES)[:, None, None] * band.sd
    real = np.maximum(np.abs(band.gap) - luck / np.sqrt(replicates), 0)
    while needed <= _MOST_REPLICATES:
        needed += max(needed // 8, 1)
        gaps = np.copysign(real + luck / np.sqrt(needed), band.gap)
        cases = (replace(test, band=replace(band, gap=gap)) for gap in gaps)
        if sum(case.outcome(needed) != "undecided" for case in cases) > 2 / 3 * _CASES:
            step = 10 ** max(len(str(needed)) - 2, 0)
            return -(-needed // step) * step
    return None
