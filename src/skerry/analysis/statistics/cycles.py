"""Decide whether the runs oscillate, and measure what their length and sampling allow."""

from dataclasses import asdict, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from skerry.analysis.statistics import phases, spectra, stationary
from skerry.analysis.statistics.estimate import FEWEST_RUNS, Estimate, beside, margin, median_time
from skerry.analysis.statistics.findings import CycleKind, CycleStatistics, table
from skerry.analysis.statistics.motion import Motion
from skerry.analysis.statistics.runs import Runs
from skerry.analysis.statistics.swing import SAMPLES_PER_CYCLE, preferred, swing_of
from skerry.analysis.statistics.waveform import Waveform, phase_average, waveform_of
from skerry.analysis.theory.linear_noise.stationary import Linearised, linearise
from skerry.analysis.theory.scope import NoNumber
from skerry.expressions.arrays import Floats

# The limit's sd in the window, as a share of the runs', that adds up to 3% to an amplitude.
_LEFT_OF_START = 0.25
_OPENINGS = {
    "cycle": "The limit cycles.",
    "chaos": "The limit is chaotic.",
    "irregular": "The limit keeps swinging, and was not seen to be chaotic. It may be "
    "quasi-periodic, or slow to settle.",
    "quasi_cycle": "The limit comes to rest, but noise keeps the runs oscillating.",
}


def find_cycles(
    runs: Runs, limit: Floats, motion: Motion | None, variable: str | None
) -> CycleStatistics | None:
    """`limit` is [time, variable]. None where neither the limit nor the runs oscillate."""
    if len(runs.times) < 2:
        return None
    if (swing := swing_of(runs.system.model, motion, variable)) is None:
        return _quasi_cycles(runs, limit[: len(runs.times)], motion, variable)
    wave, kind = waveform_of(runs, swing), cast(CycleKind, swing.motion.kind)
    draft = _CycleMeasures(kind, runs, wave.series, wave.lead, wave.patch)
    draft.set("period", beside(Estimate(), wave.period))
    draft.notes += wave.notes
    if len(wave.series) < FEWEST_RUNS:
        draft.notes.append(
            f"Measuring takes {FEWEST_RUNS} runs or more that keep their species, and there "
            f"{'is' if len(wave.series) == 1 else 'are'} {len(wave.series)}."
        )
    elif kind == "chaos":
        _chaos(draft, wave, limit[: len(runs.times)])
    elif draft.resolves(wave.period):
        _cycle(draft, wave, limit[: len(runs.times)])
    return draft.finish()


class _CycleMeasures:
    """The findings so far. `series` is [run, variable, time]."""

    def __init__(self, kind: CycleKind, runs: Runs, series: Floats, lead: int, patch: Any) -> None:
        self.kind, self.runs, self.series, self.lead, self.patch = kind, runs, series, lead, patch
        self.late = series[..., runs.late]
        self.names = runs.system.model.variables
        self.notes = list(runs.notes)
        self.estimates: dict[tuple[str, int], Estimate] = {}
        self.parts: dict[str, list[dict[str, Any]]] = {}

    def set(self, measure: str, estimate: Estimate, variable: int | None = None) -> None:
        self.estimates[measure, self.lead if variable is None else variable] = estimate

    def get(self, measure: str) -> Estimate:
        return self.estimates.get((measure, self.lead), Estimate())

    def add(self, name: str, **columns: Any) -> None:
        self.parts.setdefault(name, []).append(columns)

    def resolves(self, period: float) -> bool:
        if not self.runs.skips or period >= SAMPLES_PER_CYCLE * self.runs.step:
            return True
        every = period / (2 * SAMPLES_PER_CYCLE)
        every = every if self.runs.system.model.continuous else max(int(every), 1)
        self.notes.append(
            f"Samples {self.runs.step:g} apart are too coarse for a swing that takes {period:.4g}, "
            f'so it is not measured. Set "every" to {every:.2g}.'
        )
        return False

    def lasts(self, period: float) -> bool:
        frequency = self.runs.step / period
        needed = max(spectra.FEWEST_CYCLES / frequency, 2 * phases.reach(frequency) + 1 / frequency)
        if self.late.shape[2] >= max(needed + 1, 8):
            return True
        self.notes.append(
            f"The later half of the run is too short to measure a swing that takes {period:.4g}. "
            f'Set "until" to {np.ceil(3 * max(needed, 8) * self.runs.step):g} or more.'
        )
        return False

    def is_settled(self, series: Floats) -> bool:
        if not stationary.is_drifting(series):
            return True
        self.notes.append(
            "The runs' mean or spread is still changing in the later half, so no period, "
            'amplitude, spectrum or stationary distribution is given. Set a later "until".'
        )
        return False

    def is_at_rest(self, limit: Floats, centred: Floats) -> bool:
        """Runs that drift apart on a shared spiral differ from their mean by up to its size."""
        theirs = stationary.moments(limit[None])[1].value or 0.0
        if not theirs > _LEFT_OF_START * np.sqrt(stationary.time_mean(centred**2).mean()):
            return True
        self.notes.append(
            "The limit is still on its way to rest in the later half, and that cannot be told from "
            'the work of noise. No period, amplitude or spectrum is given. Set a later "until".'
        )
        return False

    def add_spectra(
        self,
        centred: Floats,
        period: float,
        wave: Waveform | None = None,
        theory: Linearised | None = None,
    ) -> None:
        step = self.runs.step
        length = min(spectra.segment_for(step / period), centred.shape[2])
        copies = predicted = None
        if wave is not None:
            copies = wave.sampled(step, 8 * length) - wave.track.mean(axis=1, keepdims=True)
        for v in self.runs.variables:
            frequencies, density = spectra.power(centred[:, v], length)
            mean, theirs = density.mean(axis=0) * step, np.full(len(frequencies), np.nan)
            factor = np.exp(margin(density) * step / np.where(mean > 0, mean, 1))
            if copies is not None and copies.shape[2] >= length:
                theirs = spectra.power(copies[:, v], length)[1].mean(axis=0) * step
            if theory is not None and predicted is None:
                predicted = theory.power(frequencies / step, step)
            self.add(
                "spectrum",
                variable=self.names[v],
                frequency=frequencies / step,
                power=mean,
                low=mean / factor,
                high=mean * factor,
                limit=theirs,
                predicted=np.nan * mean if predicted is None else predicted[:, v],
            )

    def add_distributions(self, wave: Waveform) -> None:
        grain = 1 / len(self.runs.system.landscape) if self.patch is None else 1.0
        for v in self.runs.variables:
            track = wave.track[v]
            errors = wave.moment_errors(v, self.runs.step, self.late.shape[2])
            found = zip(stationary.moments(self.late[:, v]), errors, strict=True)
            for (estimate, error), name in zip(found, ("mean", "sd"), strict=True):
                theirs = track.mean() if name == "mean" else track.std()
                self.set(name, beside(_widened(estimate, error), theirs), v)
            if wave.continuous:  # between the samples too, or the bins would be ragged
                track = np.interp(np.arange(0, len(track) - 1, 1 / 16), range(len(track)), track)
            bins = stationary.histogram(self.late[:, v], track, grain)
            self.add("distribution", variable=self.names[v], **bins)

    def finish(self) -> CycleStatistics:
        rows = [
            {"measure": measure, "variable": self.names[v], **asdict(estimate)}
            for (measure, v), estimate in self.estimates.items()
        ]
        numbers = dict.fromkeys(("value", "low", "high", "limit"), float)
        measures = pd.DataFrame(rows).astype(numbers)
        columns = {
            "spectrum": "variable frequency power low high limit predicted",
            "aligned": "variable phase mean low high limit",
            "coherence": "time coherence low high",
            "divergence": "time strayed",
            "distribution": "variable from to share limit",
        }
        return CycleStatistics(
            self.kind,
            self._sentence(),
            tuple(self.notes),
            self.names[self.lead],
            self.patch,
            len(self.series),
            self.runs.window,
            self.get("period"),
            self.get("amplitude"),
            self.get("phase_time"),
            self.get("horizon"),
            measures,
            **{name: table(names, self.parts.get(name, [])) for name, names in columns.items()},
        )

    def _sentence(self) -> str:
        words = [_OPENINGS[self.kind]]
        for measure, phrase in (
            ("period", "The runs' period is {}"),
            ("amplitude", f'The amplitude of "{self.names[self.lead]}"' + " is {}"),
            ("phase_time", "The time that the runs take to lose phase is {}"),
            ("horizon", "The predictability horizon is {}"),
        ):
            estimate = self.get(measure)
            if estimate.low is not None or estimate.high is not None:
                theirs = f", against {estimate.limit:.5g} in the limit" if estimate.limit else ""
                bound = ", which is only a bound" * (estimate.value is None)
                words.append(phrase.format(estimate) + theirs + bound + ".")
        return " ".join(words if words[1:] else [*words, "No period was measured in the runs."])


def _widened(estimate: Estimate, error: float) -> Estimate:
    if estimate.low is None or estimate.high is None:
        return estimate
    return replace(estimate, low=float(estimate.low - error), high=float(estimate.high + error))


def _scaled(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(*(None if x is None else float(x * factor) for x in asdict(estimate).values()))


def _centred(series: Floats) -> Floats:
    return series - stationary.time_mean(series).mean(axis=0)[..., None]


def _cycle(draft: _CycleMeasures, wave: Waveform, limit: Floats) -> None:
    runs, lead = draft.runs, wave.lead
    if not draft.lasts(wave.period):
        return
    reached = stationary.moments(limit[None, runs.late, lead])[1].value or 0.0
    if wave.patch is None and abs(reached / wave.track[lead].std() - 1) > 0.1:
        draft.notes.append(
            "The limit has not settled by the later half of the run. The numbers given for it are "
            "those of the attractor that it reaches afterwards."
        )
    centred = _centred(draft.late)
    settled = draft.is_settled(draft.late[:, lead])
    near = runs.step / wave.period
    peak = spectra.find_peak(centred[:, lead], near)
    rival = None if wave.is_forced and peak else spectra.rival_peak(centred[:, lead], near, peak)
    if rival:
        _other_period(draft, wave, centred[:, lead], rival.frequency, settled)
    elif peak:
        found = phase_average(wave, draft.late, runs.times[runs.late], peak.frequency)
        if settled:
            draft.set("period", beside(_scaled(found.period, runs.step), wave.period))
        draft.notes += found.notes
        for v in runs.variables if settled and found.amplitudes else []:
            draft.set("amplitude", found.amplitudes[v], v)
            draft.add("aligned", variable=draft.names[v], **found.curves[v])
        _add_coherence(draft, wave, found.frequency)
    else:
        draft.notes.append(
            "The runs' spectrum shows no clear peak, so no period or phase is given. Noise may "
            "have drowned the cycle, or the runs may be too few or too short to show it."
        )
    if settled:
        draft.add_spectra(
            centred, max(wave.period, runs.step / rival.frequency if rival else 0), wave
        )
        draft.add_distributions(wave)


def _other_period(
    draft: _CycleMeasures, wave: Waveform, centred: Floats, frequency: float, settled: bool
) -> None:
    draft.notes.append(
        "The runs' strongest swing is far from the limit's in its period. It is another "
        "oscillation, so only that period is given, from the top of their spectrum."
    )
    if draft.resolves(draft.runs.step / frequency) and settled:
        period = _scaled(spectra.peak_period(centred, frequency), draft.runs.step)
        draft.set("period", beside(period, wave.period))


def _add_coherence(draft: _CycleMeasures, wave: Waveform, frequency: float) -> None:
    runs, side = draft.runs, phases.reach(frequency)
    level, error = phases.coherence(phases.phasors(draft.series[:, draft.lead], frequency))
    times = runs.times[side:][: len(level)]
    low, high = np.maximum(level - error, 0), np.minimum(level + error, 1)
    draft.add("coherence", time=times, coherence=level, low=low, high=high)
    if wave.is_forced:
        draft.notes.append("The cycle follows a clock, so the runs cannot lose its phase.")
        return
    lost = phases.time_to_lose_phase(times, level, error, side * runs.step / 3)
    if lost == Estimate():
        draft.notes.append("The runs are too few to tell when they lose phase.")
    elif lost.high is not None and (
        wave.fades or phases.comes_back(level, error, len(draft.series))
    ):
        lost = Estimate()
        draft.notes.append(
            "The limit's swing fades at times, or the runs' coherence comes back after its fall, "
            "as when two periods beat. A fall then need not be a loss of phase, so no time is "
            "given for that."
        )
    draft.set("phase_time", lost)


def _chaos(draft: _CycleMeasures, wave: Waveform, limit: Floats) -> None:
    runs, lead = draft.runs, wave.lead
    # The limit's path is known for the landscape's mean, even where one patch is measured.
    strayed = np.abs(runs.means[:, :, lead] - limit[:, lead]) > wave.stray
    horizon = median_time(runs.times, strayed)
    draft.set("horizon", horizon)
    if reason := runs.system.beyond_equations:
        draft.notes.append(
            f"The horizon is only when the runs leave the limit. Since {reason}, that need not be "
            "the work of chaos."
        )
    share = np.logical_or.accumulate(strayed, axis=1).mean(axis=0)
    draft.add("divergence", time=runs.times, strayed=share)
    if wave.motion.is_transient:
        draft.notes.append(wave.motion.note)
        return
    if horizon.high is None or horizon.high > runs.window[0] / 1.5:
        draft.notes.append(
            "The runs have not parted long enough before the later half to have forgotten their "
            'start, so no spectrum or stationary distribution is given. Set a later "until"'
            + (", or use more replicates." if horizon.low is None else ".")
        )
        return
    if not draft.resolves(wave.period) or not draft.lasts(wave.period):
        return
    if not draft.is_settled(draft.late[:, lead]):
        return
    centred = _centred(draft.late)
    draft.add_spectra(centred, wave.period, wave)
    if peak := spectra.find_peak(centred[:, lead], runs.step / wave.period):
        period = spectra.peak_period(centred[:, lead], peak.frequency)
        theirs = _scaled(
            wave.spectral_period(runs.step, centred.shape[2], peak.frequency), runs.step
        )
        draft.set("period", beside(_scaled(period, runs.step), theirs.value))
        draft.notes += [
            f"The limit's period is from one stretch of its orbit, and has an error too: {theirs}."
        ] * bool(theirs.value)
    draft.add_distributions(wave)


def _quasi_cycles(
    runs: Runs, limit: Floats, motion: Motion | None, variable: str | None
) -> CycleStatistics | None:
    if len(runs.means) < FEWEST_RUNS or len(runs.times) < 16:
        return None
    series = runs.means.transpose(0, 2, 1)
    # About the ensemble's mean, so that a common spiral towards rest does not pass for a cycle.
    centred = series[..., runs.late] - series[..., runs.late].mean(axis=0)
    varying = [v for v in runs.variables if np.ptp(series[:, v, runs.late], axis=0).any()]
    peaks = {v: peak for v in varying if (peak := spectra.find_peak(centred[:, v]))}
    if not peaks:
        return None
    choices = (peaks.keys() & each for each in preferred(runs.system.model, variable))
    lead = max(sorted(next(filter(None, choices))), key=lambda v: peaks[v].prominence)
    frequency = peaks[lead].frequency
    draft = _CycleMeasures("quasi_cycle", runs, series, lead, None)
    theirs = _ringing_period(draft, motion, frequency)
    draft.set("period", beside(Estimate(), theirs))
    if not draft.resolves(min(theirs or np.inf, runs.step / frequency)):
        return draft.finish()
    if not (
        draft.is_at_rest(limit[runs.late, lead], centred[:, lead])
        and draft.is_settled(centred[:, lead])
        and draft.is_settled(draft.late[:, lead])
    ):
        return draft.finish()
    period = spectra.peak_period(centred[:, lead], frequency)
    draft.set("period", beside(_scaled(period, runs.step), theirs))
    draft.add_spectra(centred, runs.step / frequency, theory=_theory(draft, motion))
    unbiased = len(series) / (len(series) - 1)
    for v in runs.variables:
        squares = 2 * unbiased * stationary.time_mean(centred[:, v] ** 2)
        draft.set("amplitude", beside(stationary.root_mean(squares), 0), v)
    return draft.finish()


def _theory(draft: _CycleMeasures, motion: Motion | None) -> Linearised | None:
    try:
        if motion is None:
            raise NoNumber("the limit's resting point was not found")
        return linearise(draft.runs.system, motion.point)[1]
    except NoNumber as reason:
        draft.notes.append(f"No spectrum is predicted: {reason}.")
        return None


def _ringing_period(draft: _CycleMeasures, motion: Motion | None, frequency: float) -> float | None:
    """The period of the limit's damped swing that would show at this frequency when sampled."""
    modes = None if motion is None else motion.modes
    if modes is None or not len(modes):
        if draft.runs.skips:
            draft.notes.append(
                "No swing of the limit was found to check this period against, and a faster one "
                'could pass for it between the samples. Check it with a shorter "every".'
            )
        return None
    cycles = modes * draft.runs.step / (2 * np.pi)
    seen = np.abs(cycles.imag - np.rint(cycles.imag))
    mode = modes[np.hypot(seen - frequency, cycles.real).argmin()]
    if mode.real > 1e-4 * mode.imag:
        draft.notes.append(
            "The limit rests on an unstable state, which only noise makes the runs leave. "
            "Start it a little way off to compare the cycles."
        )
    return float(2 * np.pi / mode.imag)
