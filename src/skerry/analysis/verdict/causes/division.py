"""Work out the budget of a gap.

1. The runs that died out make their part of the gap directly.
2. Of the survivors' part, some may be a loss of phase, or chaos.
3. The rest is divided as Jensen's gap is, once that has been carried forward.
4. All this is done again without each kind of noise, which gets what the smooth rules lose by that.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from skerry.analysis.meanfield.field import Field
from skerry.analysis.meanfield.mean_field import MeanField
from skerry.analysis.statistics.ensemble import Ensemble
from skerry.analysis.statistics.reference import Reference
from skerry.analysis.statistics.survival import absorbing_sets
from skerry.analysis.statistics.swing import Swing
from skerry.analysis.verdict.causes import counterfactuals, oscillation
from skerry.analysis.verdict.causes.accumulation import Accumulation
from skerry.analysis.verdict.causes.budget import CAUSES, SUBSTANTIAL, Budget
from skerry.analysis.verdict.causes.drift import Drift
from skerry.analysis.verdict.causes.extinction import Extinction, Fates, Loss
from skerry.analysis.verdict.causes.independence import independent_paths
from skerry.analysis.verdict.causes.jensen_gap import SELECTION, JensenGap
from skerry.analysis.verdict.causes.measured import USUAL, Measured
from skerry.analysis.verdict.causes.sampling import (
    SECOND_EFFORT,
    Sample,
    Sampler,
    Simulate,
    stop_times,
)
from skerry.analysis.verdict.causes.structure import has_kink, has_lasting_noise, is_linear
from skerry.analysis.verdict.causes.words import died_out, stopped_apart
from skerry.system.system import STOP, System

_OF_DRIFT = ("spatial_correlation", "kink", "finite_size", "extinction")  # for Jensen's `PARTS`
_OF_NOISE = ("spatial_correlation", "finite_size")  # which declared or regional noise may be behind
_NEGLIGIBLE = 0.02  # of the gap


@dataclass(frozen=True, eq=False)
class _Parts:
    """Of one system's gap, at the times that are shown."""

    system: System
    gap: Measured
    parts: dict[str, Measured]
    fates: Fates
    evidence: dict[str, str]
    doubt: float = 0.0  # how much of the worst gap may stay with extinction for want of runs
    is_divided: bool = True  # if not, its kink is counted as finite size

    def unless_linear(self) -> "_Parts":
        """Under linear rules, what the dead runs lack the others have in excess."""
        if self.system.beyond_rules or not is_linear(self.system):
            return self
        return replace(self, parts={name: part * 0.0 for name, part in self.parts.items()})

    def total(self, causes: tuple[str, ...]) -> Measured:
        return reduce(add, (self.parts[name] for name in causes))


class Division:
    """`worst` is the sample to be explained, and `field` the limit's."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        ensemble: Ensemble,
        reference: Reference,
        variable: int,
        worst: int,
        field: Field,
        swing: Swing | None,
        simulate: Simulate,
    ) -> None:
        self._ensemble, self._variable, self._field, self._swing = ensemble, variable, field, swing
        limit, system = reference.values, ensemble.system
        gap = (ensemble.mean - limit)[: reference.trusted, variable]
        times = ensemble.times[: np.isfinite(gap).sum()]
        lags, events = oscillation.window(swing, variable), reference.events / ensemble.times[-1]
        self._sampler = Sampler(
            simulate,
            system,
            field,
            times,
            gap,
            worst,
            lags,
            events,
            len(ensemble),
            stop_times(ensemble.ends),
        )
        shown = self._sampler.shown
        self._times, self._worst = times[shown], int(np.searchsorted(shown, worst))
        self._sign = np.sign(gap[worst])
        self._gap = Measured.of(gap, ensemble.sd[: len(gap), variable], len(ensemble))[shown]
        self._size = abs(gap[worst])
        self._calmer, self._paths = counterfactuals.ever_calmer(system), dict[System, Any]()
        # Dead runs that do not pull the mean the way of the gap are runs like any other.
        for sets in (absorbing_sets(ensemble, worst), []):
            self._extinction = Extinction(system, sets)
            self._fates = self._extinction.fates(
                ensemble.times, ensemble.blocks(), limit, variable
            )[shown]
            self._fading = self._extinction.faded(limit)[:, shown]
            self._faded = self._fading.any(axis=0)
            lost = [ensemble.absence(each) for each, _ in sets if variable not in each]
            unseen = self._faded[self._worst] and any(each.lost[worst] for each in lost)
            if unseen or self._fates.of_dead.value[self._worst] / gap[worst] > _NEGLIGIBLE:
                break
        self._own = Sample.of(ensemble, limit)
        self._own_dead = self._extinction.dead(ensemble.times, self._own.means, limit)

    @np.errstate(all="ignore")
    def budget(self) -> Budget:
        budget, doubt = self._try(1)
        is_open = max(abs(budget.shares["unexplained"]), doubt / self._size) > SUBSTANTIAL
        if is_open and self._sampler.could_grow and not self._ensemble.system.beyond_rules:
            return self._try(SECOND_EFFORT)[0]
        return budget

    def _try(self, effort: float) -> tuple[Budget, float]:
        """With that many times the usual number of runs. Also returns the parts' `doubt`."""
        system, worst = self._ensemble.system, self._worst
        effort /= 1 + bool(system.groups) + bool(system.noises)
        first = last = self._divide(system, effort, observed=True)
        parts, behind = dict(first.parts), {}
        behind["extinction"] = _given_sum([first.fates.of_dead, first.fates.of_living])[0]
        for cause, calmer in self._calmer.items():
            theirs = self._divide(calmer, effort)
            # The ensemble's own error is that of the gap, and not of a share in it.
            gap = Measured.exact(last.gap.value) if last is first else last.gap
            behind[cause] = gap - theirs.gap
            if cause == "environmental_noise":
                self._add_sharing(behind, last, effort)
            through = _OF_NOISE + ("kink",) * (not last.is_divided)
            parts[cause] = last.total(through) - theirs.total(through)
            parts |= {name: theirs.parts[name] for name in through}
            last = theirs
        rows = [parts[name] for name in CAUSES]
        rest = self._gap.value - sum(row.value for row in rows)
        # What is left over leaves each part's error as it was.
        whole = _given_sum([*rows, Measured(rest, np.abs(rest))])[:-1]
        gap, losses = self._gap.value, self._losses(first.fates[worst])
        evidence = first.evidence | {"extinction": died_out(system.model, losses)}
        evidence |= {"kink": stopped_apart(system)} if STOP in system.tests else {}
        budget = Budget(
            len(self._ensemble),
            self._variable,
            self._times,
            worst,
            gap,
            np.where(whole.is_clear, whole.value, 0.0),
            {k: float(x.value[worst] / gap[worst]) for k, x in behind.items() if x.is_clear[worst]},
            evidence,
            dict(zip(CAUSES, (USUAL * whole.margin[:, worst] / self._size).tolist(), strict=True)),
        )
        return budget, first.doubt

    def _losses(self, sampled: Fates) -> list[Loss]:
        """At the worst time, with those first that pull the mean most the way of the gap."""
        counted, losses = self._fates[self._worst], []
        for k, variables in enumerate(self._extinction.sets):
            is_early = self._fading[k, self._worst]
            fates = sampled if is_early else counted
            loss = Loss(frozenset(variables), fates.lost[k], int(fates.runs) if is_early else None)
            losses.append((self._sign * fates.pull[k], loss))
        return [loss for _, loss in sorted(losses, key=lambda each: -each[0]) if loss.share]

    def _add_sharing(self, behind: dict[str, Measured], noisy: _Parts, effort: float) -> None:
        """Declared noise has one share, shared or not. But its being shared may be behind that."""
        if unshared := counterfactuals.with_independent_noise(noisy.system):
            effect = noisy.gap - self._gap_of(self._sampler(unshared, effort, detailed=False))
            behind["shared_noise"] = behind.get("shared_noise", effect * 0.0) + effect

    def _gap_of(self, sample: Sample) -> Measured:
        ends, variable = sample.at(self._times), self._variable
        return Measured.mean(sample.means[:, ends, variable] - sample.limit[ends, variable, 0])

    def _divide(self, system: System, effort: float, *, observed: bool = False) -> _Parts:
        """Of the ensemble itself if `observed`, and otherwise of a sample."""
        nothing = Measured.exact(np.zeros(len(self._times)))
        parts, fates, gap = dict.fromkeys(CAUSES, nothing), self._fates, self._gap
        explicable = not (system.beyond_rules or is_linear(system))
        jensen = JensenGap(MeanField(system)) if explicable else None
        has_corner, is_lasting = has_kink(system) or STOP in system.tests, has_lasting_noise(system)
        selects = self._extinction.sets and not is_lasting
        if jensen and not (jensen.is_coupled or has_corner or selects):
            jensen = None  # there is only the variance, and so nothing to divide
        if observed and not (jensen or self._swing or self._faded.any()):
            parts["extinction"] = fates.of_dead
            parts["finite_size"] = fates.of_living if explicable else nothing
            return _Parts(system, gap, parts, fates, {}).unless_linear()
        sample = self._sampler(system, effort, detailed=bool(jensen) or bool(self._faded.any()))
        limit, ends = sample.limit[..., 0], sample.at(self._times)
        dead = self._extinction.dead(sample.times, sample.means, limit)
        own = self._extinction.fates(sample.times, [sample.means], limit, self._variable)[ends]
        if not observed:
            fates, gap = own, self._gap_of(sample)
        elif self._faded.any():  # the ensemble's samples may be too coarse to tell when a run died
            is_dead = own.of_dead.margin < own.of_living.margin  # whichever is better known
            of_dead = own.of_dead.where(is_dead, gap - own.of_living)
            of_living = (gap - own.of_dead).where(is_dead, own.of_living)
            fates = replace(own, of_dead=of_dead, of_living=of_living).where(self._faded, fates)
        alive = 1 - fates.dead
        living = fates.of_living * np.where(alive > 0, 1 / alive, 0.0)
        cause, phase, evidence = "dephasing", living * 0.0, {}
        if self._swing:
            own_runs = [(self._own, self._own_dead)] * observed
            cause, phase, words = oscillation.part_of_gap(
                self._swing,
                [(sample, dead), *own_runs],
                self._sampler.windows,
                self._variable,
                living,
            )
            evidence = {cause: words[self._worst]}
        parts[cause], parts["extinction"] = phase * alive, fates.of_dead
        doubt, is_divided = 0.0, True
        if jensen:
            if system not in self._paths:
                self._paths[system] = independent_paths(jensen.limit, sample.times[sample.nodes])
            dead, rest, rows = dead[:, sample.nodes], living - phase, []
            paths, variable = self._paths[system], self._variable
            sums = Accumulation(jensen, self._field, sample, dead, variable, between=bool(paths))
            drift = Drift(sums, sample, variable, paths)
            for k, node in enumerate(np.searchsorted(sample.nodes, ends)):
                lost = self._before_death(drift, dead[:, : node + 1], fates[k])
                if k == self._worst:
                    is_divided = not is_lasting or drift.can_carry(node, self._size / alive[k])
                    doubt = float((np.abs(lost.value) + lost.margin)[~lost.is_clear].sum())
                drifted = drift.divide(node, rest[k], self._size / alive[k], phase.value[k])
                rows.append(drifted * alive[k] + _from_extinction(lost, fates.of_dead.value[k]))
            for part, name in enumerate(_OF_DRIFT):
                parts[name] = parts[name] + Measured.stack(rows)[:, part]
        elif explicable:
            parts["finite_size"] = fates.of_living - parts[cause]
        return _Parts(system, gap, parts, fates, evidence, doubt, is_divided).unless_linear()

    def _before_death(self, drift: Drift, dead: Any, fates: Fates) -> Measured:
        """What the dead runs had lost before they died, by the parts of Jensen's gap. They are
        taken to have been like the survivors of their time. `dead` is [run, node]."""
        deaths = np.maximum(np.diff(dead.sum(axis=0), prepend=0), 0)
        value, margin = np.zeros((2, len(_OF_DRIFT)))
        if self._swing or not fates.dead or not drift.gaps:
            return Measured(value, margin)
        deaths[-1] += not deaths.any()
        for node in np.flatnonzero(deaths).tolist():
            lost = drift.shortfall(node, self._size) * (fates.dead * deaths[node] / deaths.sum())
            value, margin = value + lost.value, margin + lost.margin
        return Measured(value, margin)


def _from_extinction(lost: Measured, most: float) -> Measured:
    """Move what is clear of those parts out of extinction, which has the `most` to give. One that
    is large but not clear is no more extinction's than its own cause's, and goes to neither."""
    value, margin = np.where(lost.is_clear, [lost.value, lost.margin], 0.0)
    taken = lost.value[lost.is_clear | (lost.value * most > SUBSTANTIAL * most**2)].sum()
    value[SELECTION], margin[SELECTION] = -taken, np.linalg.norm(margin)
    return Measured(value, margin) * (1 / max(taken / most if most else 0.0, 1))


def _given_sum(parts: list[Measured]) -> Measured:
    """A part of a known sum is as well known as all the others together."""
    stacked = Measured.stack(parts)
    others = [np.linalg.norm(np.delete(stacked.margin, k, 0), axis=0) for k in range(len(parts))]
    return Measured(stacked.value, np.fmin(stacked.margin, others))
