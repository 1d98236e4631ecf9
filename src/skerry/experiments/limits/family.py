"""Build an experiment's limit, as it stands or with some settings changed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from skerry.analysis.dynamics.dynamics import Dynamics
from skerry.errors import SkerryError, suggest
from skerry.experiments.experiment import Experiment
from skerry.experiments.jobs import build_job
from skerry.experiments.result import describe
from skerry.landscapes.generators import Kind
from skerry.landscapes.kinds import parse_landscape
from skerry.landscapes.landscape import Landscape
from skerry.rules.arrays import Floats

MAX_VALUES = 2000


def without_sweep(experiment: Experiment) -> tuple[Experiment, list[str]]:
    swept = ", ".join(experiment.tables["sweep"])
    notes = [f"The sweep over {swept} is not used: this is the limit without it."] * bool(swept)
    return replace(experiment, tables=experiment.tables | {"sweep": {}}), notes


class Family:
    """The limit needs nothing of [run] but the seed, and that only for a random landscape."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        run = {"until": 1, "seed": experiment.tables["run"].get("seed", 0)}
        self._timeless = replace(experiment, tables=experiment.tables | {"run": run})
        self._built: dict[str, Landscape] = {}
        job = build_job(self._timeless, {}, self._built)
        self.base = Dynamics(job.system)
        self.notes = list(job.notes)
        if job.agent:
            self.notes.append(
                f"This is the limit of the rules, without what {job.agent.name} does."
            )
        if job.limit:
            self.notes.append(f"This is the limit of the rules, not the function {job.limit.name}.")
        if job.system.noises:
            self.notes.append("Environmental noise is set to 0 in the limit.")
        if "seed" not in experiment.tables["run"] and (kind := self._kind()) and kind.is_random:
            self.notes.append("The landscape is random, and was drawn with seed 0.")
        self.at = lru_cache(maxsize=256)(self._at)

    def _kind(self) -> Kind | None:
        table = self.experiment.tables["landscape"]
        return None if self.experiment.graph else parse_landscape(table, self.experiment.place)

    def _at(self, *settings: tuple[str, float]) -> Dynamics:
        changes = {key: float(value) for key, value in settings}
        if len(self._built) > 8:  # a parameter of the landscape makes a new one each time
            self._built.clear()
        try:
            system = build_job(self._timeless, changes, self._built).system
            same = system.model.variables == self.base.model.variables
            return Dynamics(system, self.base.scale if same else None)
        except SkerryError as error:
            raise SkerryError(f"{error} (At {describe(changes)}.)") from None

    def key(self, name: Any) -> str:
        """A parameter's name, or a setting such as "landscape.coupling", as a sweep's key."""
        known = self.base.model.parameters
        if isinstance(name, str) and name.startswith("landscape."):
            return name
        bare = str(name).removeprefix("parameters.")
        if bare not in known:
            raise SkerryError(f'Unknown parameter "{name}". {suggest(bare, known)}')
        kind = self._kind()
        if bare not in self.base.system.read | (kind.names("") if kind else set()):
            raise SkerryError(f'Nothing in these rules reads "{bare}". Choose another parameter.')
        return f"parameters.{bare}"


def numbers(values: Sequence[float] | Floats, name: str, most: int = MAX_VALUES) -> Floats:
    """Finite numbers in rising order."""
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 1 or not 0 < len(array) <= most or not np.isfinite(array).all():
        raise SkerryError(f"{name}: give 1 to {most:,} finite numbers, not {values!r:.60}.")
    if (np.diff(array) <= 0).any():
        raise SkerryError(f"{name}: give the values in rising order, without repeats.")
    return array
