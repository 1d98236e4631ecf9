"""Check an experiment and expand its sweep into jobs, before anything is simulated."""

import itertools
import math
import secrets
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from skerry.analysis.meanfield.observation import has_limit
from skerry.analysis.verdict.stopping import looks_up_to
from skerry.errors import SkerryError, suggest
from skerry.experiments.experiment import OF_MODEL, ONLY_IF_USED, Experiment
from skerry.experiments.users.code import CODE_KEYS, Code
from skerry.landscapes.context import Context
from skerry.landscapes.edits import GivenGraph, Kind
from skerry.landscapes.kinds import parse_landscape
from skerry.landscapes.landscape import Landscape
from skerry.rules.documents import PerPatch, Table, check, is_number
from skerry.rules.model import Model, parse_model
from skerry.rules.timing import rounded
from skerry.system.batch import Plan
from skerry.system.building import build_system
from skerry.system.names import attributes_read
from skerry.system.periodicity import check_period
from skerry.system.schedule import check_series, for_runs
from skerry.system.system import System

MAX_POINTS = 10_000
MAX_SAMPLES = 1_000_000
MAX_VALUES = 2_000_000_000  # recorded numbers, 8 bytes each in a temporary file


def _replicates(value: Any) -> Any:
    if isinstance(value, dict) and value.keys() == {"standard_error"}:
        valid = is_number(value["standard_error"]) and value["standard_error"] > 0
    else:
        valid = value == "decided" or (type(value) is int and value >= 1)
    if not valid:
        raise ValueError(
            'must be a whole number of 1 or more, "decided", or a table such as '
            "{ standard_error = 0.001 }"
        )
    return value


class RunTable(Table):
    until: float = Field(gt=0, examples=[20])
    every: float | None = Field(None, gt=0)
    replicates: Annotated[Any, PlainValidator(_replicates)] = 1000
    max_replicates: int = Field(100_000, ge=2)
    seed: int = Field(ge=0, lt=2**63)
    engine: Literal["compiled", "mesa"] = "compiled"
    per_patch: bool = False
    redraw: bool = False
    max_events: int = Field(Plan.max_events, ge=1, lt=2**63)
    stop_when: str | None = None

    @property
    def looks(self) -> list[int]:
        """The numbers of replicates at which the run may end."""
        fixed = isinstance(self.replicates, int)
        return [self.replicates] if fixed else looks_up_to(self.max_replicates)

    @property
    def most(self) -> int:
        return self.looks[-1]


class CompareTable(Table):
    tolerance: float = Field(0.02, gt=0)
    explain: bool = True
    variable: str | None = None
    variables: list[str] | None = Field(None, min_length=1)


class _StartTable(Table):
    initial: dict[str, PerPatch]


@dataclass(frozen=True, eq=False)
class Job:
    """One point of a sweep, ready to run."""

    settings: dict[str, Any]
    system: System
    plan: Plan
    run: RunTable
    compare: CompareTable
    notes: tuple[str, ...]
    redraw: Callable[[int], System] | None  # the system of replicate k, if each has its own
    drawn: bool  # whether the landscape depends on the seed
    agent: Code | None
    limit: Code | None
    judged: tuple[str, ...] | None = None  # the variables and observables, if not the former all

    @property
    def patch_class(self) -> Any:
        """The custom agent, or None."""
        return self.agent.value if self.agent else None

    @property
    def values(self) -> int:
        """How many numbers the job records."""
        width = 1 + self.plan.per_patch * len(self.system.landscape)
        row = len(self.system.model.variables) * width + len(self.system.observables)
        return self.run.most * len(self.plan.times) * row


def seeded(experiment: Experiment, drawn: int | None = None) -> Experiment:
    """Draw a seed if there is none, so that it is stored with the rest."""
    if "seed" in experiment.tables["run"]:
        return experiment
    return experiment.overlay({"run": {"seed": secrets.randbits(32) if drawn is None else drawn}})


def build_jobs(experiment: Experiment, stored: Mapping[int, Landscape] | None = None) -> list[Job]:
    """`stored` has the random landscapes of a result, by the number of the point."""
    place, sweep = f"{experiment.place}, sweep", experiment.tables["sweep"]
    for key, values in sweep.items():
        if key in CODE_KEYS:
            raise SkerryError(f'{place}: "{key}" cannot be swept. Sweep a parameter that it reads.')
        if not isinstance(values, list) or not values or key.startswith("sweep."):
            raise SkerryError(f'{place}: "{key}" needs a list of one or more values.')
    if (points := math.prod(map(len, sweep.values()))) > MAX_POINTS:
        raise SkerryError(f"{place}: {points:,} points is over the limit of {MAX_POINTS:,}.")
    landscapes: dict[str, Landscape] = {}
    jobs: list[Job] = []
    recorded = 0
    for settings in sweep_settings(sweep):
        jobs.append(build_job(experiment, settings, landscapes, (stored or {}).get(len(jobs))))
        if (recorded := recorded + jobs[-1].values) > MAX_VALUES:
            raise SkerryError(
                f"{experiment.place}: the run would record over {MAX_VALUES:,} numbers. Use fewer "
                'replicates or points, a longer "every", or no "per_patch".'
            )
    return jobs


def sweep_settings(sweep: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(sweep, each, strict=True)) for each in itertools.product(*sweep.values()))


def model_document(experiment: Experiment) -> dict[str, Any]:
    """The model file with what the experiment adds to its tables written in."""
    tables = {key: experiment.model.get(key, {}) | experiment.tables[key] for key in OF_MODEL}
    return experiment.model | {k: x for k, x in tables.items() if x or k not in ONLY_IF_USED}


def build_job(
    experiment: Experiment,
    settings: dict[str, Any],
    built: dict[str, Landscape],
    stored: Landscape | None = None,
    *,
    timed: bool = True,
) -> Job:
    """`built` keeps landscapes from one call to the next. Unless it is `timed`, the job's "until"
    is only a stand-in."""
    experiment = experiment.with_settings(settings, f"{experiment.place}, sweep")
    place, tables = experiment.place, experiment.tables
    model = parse_model(model_document(experiment), _model_place(experiment))
    agent, limit = experiment.code.get("agent"), experiment.code.get("limit")
    run = check(RunTable, ({"engine": "mesa"} if agent else {}) | tables["run"], f"{place}, run")
    if agent and run.engine != "mesa":
        raise SkerryError(
            f"{place}, run: the compiled engine runs only what the rules say, and would leave out "
            f'the Python of the custom agent {agent.name}. Set engine to "mesa", or leave it out.'
        )
    compare = check(CompareTable, tables["compare"], f"{place}, compare")
    if compare.variable not in (None, *model.variables):
        hint = suggest(str(compare.variable), model.variables)
        raise SkerryError(f'{place}, compare: unknown variable "{compare.variable}". {hint}')
    initial = check(_StartTable, {"initial": tables["initial"]}, place).initial
    times = _times(run, model, f"{place}, run")
    in_kernel = landscape_names(experiment)
    landscape = stored or _landscape(experiment, model, run.seed, in_kernel, built)
    names = (agent.name if agent else "", limit.name if limit else "")
    system = build_system(model, landscape, initial, place, *names, run.stop_when)
    plan = Plan(system.all_aligned(np.array(times)), run.seed, run.per_patch, run.max_events)
    judged = _judged(compare.variables, system, f"{place}, compare")
    if timed:
        check_series(system, plan.times[-1])
        for_runs(system, plan.times[-1])  # which refuses too many set times
    check_period(system)
    notes = landscape.notes + system.notes + _unused(experiment, system.read | in_kernel)
    redraw = partial(_redrawn, experiment, model, initial, run, names) if run.redraw else None
    drawn = landscape_kind(experiment).is_random
    if redraw and not drawn:
        raise SkerryError(f'{place}, run: "redraw" needs a random landscape. Remove it.')
    return Job(settings, system, plan, run, compare, notes, redraw, drawn, agent, limit, judged)


def _redrawn(
    experiment: Experiment,
    model: Model,
    initial: dict[str, PerPatch],
    run: RunTable,
    names: tuple[str, str],
    replicate: int,
) -> System:
    landscape = _landscape(experiment, model, run.seed, set(), {}, replicate)
    return build_system(model, landscape, initial, experiment.place, *names, run.stop_when)


def _judged(asked: list[str] | None, system: System, place: str) -> tuple[str, ...] | None:
    """An observable's own name stands for all of its groups."""
    known: dict[str, tuple[str, ...]] = {
        name: (name,) for name in (*system.model.variables, *system.observables)
    }
    for name, each in zip(system.model.observables, system.observed, strict=True):
        known[name] = each.names
        if {name, *each.names} & {*(asked or ())} and not has_limit(each.value):
            raise SkerryError(
                f'{place}: "{name}" has no value on the limit, which knows no clusters and no '
                'extremes of states. Leave it out of "variables".'
            )
    for name in asked or ():
        if name not in known:
            raise SkerryError(f'{place}: unknown variable "{name}". {suggest(name, known)}')
    return None if asked is None else tuple(each for name in asked for each in known[name])


def build_landscape(experiment: Experiment, seed: int) -> Landscape:
    """The landscape alone, as a run with this seed has it."""
    model = parse_model(model_document(experiment), _model_place(experiment))
    return _landscape(experiment, model, seed, set(), {})


def _model_place(experiment: Experiment) -> str:
    """A fault may lie in the model file or in what the experiment wrote into it."""
    changed = experiment.tables["parameters"] or experiment.tables["let"]
    if changed and experiment.place != experiment.model_place:
        return f"{experiment.place} with {experiment.model_place}"
    return experiment.model_place


def landscape_names(experiment: Experiment) -> set[str]:
    """The names that the landscape's expressions read."""
    return landscape_kind(experiment).names(f"{experiment.place}, landscape")


def landscape_kind(experiment: Experiment) -> Kind:
    table, place = experiment.tables["landscape"], f"{experiment.place}, landscape"
    if experiment.graph is not None:
        return GivenGraph.of(experiment.graph, table, place)
    return parse_landscape(table, place)


def _landscape(
    experiment: Experiment,
    model: Model,
    seed: int,
    names: set[str],
    built: dict[str, Landscape],
    replicate: int = 0,
) -> Landscape:
    place = f"{experiment.place}, landscape"
    kind, read = landscape_kind(experiment), frozenset[str]()
    if "missing_values" in getattr(kind, "drop", ()):
        read = attributes_read(model, experiment.tables["initial"])
    numbers: dict[str, Any] = {k: v for k, v in model.parameters.items() if is_number(v)}
    key = repr((kind, seed, sorted(read), [item for item in numbers.items() if item[0] in names]))
    if key not in built:
        # A stream that no replicate uses.
        graph_seed = int(
            np.random.SeedSequence(seed, spawn_key=(0, replicate)).generate_state(1)[0]
        )
        built[key] = found = kind.build(Context(place, graph_seed, numbers, read))
        if experiment.labels:
            built[key] = replace(found, labels=[experiment.labels[str(x)] for x in found.labels])
    return built[key]


def _unused(experiment: Experiment, read: frozenset[str]) -> tuple[str, ...]:
    """A new name that nothing reads is a typing mistake; a known one only earns a note."""
    notes = []
    if experiment.code:  # a user's Python may read any parameter
        read |= set(experiment.model.get("parameters", {}))
    if (agent := experiment.code.get("agent")) and agent.loaded is None:
        read |= set(experiment.tables["parameters"])  # its own are not known until it is loaded
    for table, what in zip(OF_MODEL, ("parameter", "let name", "noise", "series"), strict=False):
        declared = experiment.model.get(table, {})
        for name in experiment.tables[table]:
            if name not in read and name not in declared:
                raise SkerryError(
                    f'{experiment.place}, {table}: unknown {what} "{name}". '
                    + suggest(name, declared)
                )
            if name not in read:
                notes.append(f'The {what} "{name}" is set, but nothing in this run reads it.')
    return tuple(notes)


def _times(run: RunTable, model: Model, place: str) -> list[float]:
    every = run.every or (run.until / 100 if model.continuous else 1.0)
    if not model.continuous and (run.until % 1 or every % 1):
        raise SkerryError(f'{place}: in discrete time "until" and "every" are whole numbers.')
    if run.until / every > MAX_SAMPLES:
        raise SkerryError(
            f"{place}: {run.until / every:.3g} sample times is over the limit of "
            f'{MAX_SAMPLES:,}. Give a longer "every".'
        )
    steps = max(math.ceil(run.until / every - 1e-9), 1)
    return [*(rounded(k * every) for k in range(steps)), float(run.until)]
