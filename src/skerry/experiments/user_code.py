"""Bring a custom agent or a supplied limit into an experiment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from skerry.errors import SkerryError
from skerry.experiments.code import Code, lacking
from skerry.experiments.experiment import Experiment, plain
from skerry.experiments.transcript import Transcript


def with_objects(experiment: Experiment, objects: Mapping[str, Any]) -> Experiment:
    """Put in the `agent` and `limit` that a Python call passed, where it did."""
    code = dict(experiment.code)
    for key, value in objects.items():
        if value is None:
            continue
        _check(key, value, key)
        name = getattr(value, "__name__", "")
        name = name if name.isidentifier() else key
        transcript = Transcript(name, value)
        notes = lacking(key, transcript.missing)
        code[key] = Code(name, transcript.text.encode(), given=value, notes=notes)
    return replace(experiment, code=code)


def with_python(experiment: Experiment, allowed: bool) -> Experiment:
    """Load the Python that the experiment names, and add its agent's own parameters."""
    code = {k: replace(c, allowed=c.allowed or allowed) for k, c in experiment.code.items()}
    for key, each in code.items():
        _check(key, each.value, f"{each.path}: {each.name}")
    model = experiment.model
    if "agent" in code:
        agent = code["agent"].value
        defaults: dict[str, Any] = {}
        for base in reversed(agent.__mro__):
            if not isinstance(own := vars(base).get("defaults", {}), Mapping):
                raise SkerryError(f"{base.__name__}.defaults is {own!r:.60}. Give a dictionary.")
            defaults |= plain(own)
        stated = model.get("parameters", {})
        model = model | {"parameters": stated | defaults | stated}
    return replace(experiment, code=code, model=model)


def _check(key: str, value: Any, place: str) -> None:
    if key == "limit":
        if not callable(value):
            raise SkerryError(
                f"{place} is {value!r:.60}. Give a function of the variables and the parameters."
            )
        return
    from skerry.agents.patch import Patch

    if not (isinstance(value, type) and issubclass(value, Patch)):
        raise SkerryError(f"{place} is {value!r:.60}. Give a subclass of skerry.Patch.")
