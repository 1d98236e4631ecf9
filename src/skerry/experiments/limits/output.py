"""A limit's results as text and as JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from skerry.analysis.meanfield.attractor_summary import Attractor
from skerry.analysis.meanfield.equilibrium_summary import Equilibrium
from skerry.analysis.meanfield.mean_field import is_uniform
from skerry.analysis.meanfield.next_generation import Invasion
from skerry.analysis.meanfield.synchrony import SynchronousState
from skerry.analysis.theory.linear_noise.stationary import Fluctuations

_STABILITY = {True: "stable", False: "unstable", None: "undecided"}
_KINDS = {"fixed_point": "a fixed point", "cycle": "a cycle", "quasiperiodic": "quasi-periodic"}


def plain(value: Any) -> Any:
    """What strict JSON can hold. A complex number becomes its `real` and `imag` parts."""
    if is_dataclass(value):
        names = [field.name for field in fields(value) if not field.name.startswith("_")]
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, float | complex) and not np.isfinite(value):
        return None
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag}
    return value.item() if isinstance(value, np.generic) else value


def _number(value: complex) -> str:
    return f"{value:.7g}" if abs(value.imag) > 1e-12 * abs(value) else f"{value.real:.7g}"


def _state(state: Mapping[str, Any]) -> str:
    def shown(values: Any) -> str:
        if is_uniform(values):
            return f"{np.mean(values):.8g}"
        if len(values) > 6:
            return f"{np.mean(values):.8g} on average"
        return f"({', '.join(f'{value:.8g}' for value in values)})"

    return ", ".join(f"{name} {shown(values)}" for name, values in state.items())


def as_text(
    equilibria: Sequence[Equilibrium],
    invasion: Invasion,
    species: Sequence[str],
    attractor: Attractor,
    predicted: Fluctuations,
) -> str:
    lines = ["Equilibria:" if equilibria else "Equilibria: none found"]
    for each in equilibria:
        if each.ends:
            ends = ("no end" if end is None else _state(end) for end in each.ends)
            lines.append(f"  {'line':9}  from {' to '.join(ends)}")
        else:
            leading = [f"; leading eigenvalue {_number(v)}" for v in each.eigenvalues[:1]]
            label = "surface" if each.dimension else _STABILITY[each.stable]
            lines.append(f"  {label:9}  {_state(each.patches)}{''.join(leading)}")
        lines += [f"{'':13}{each.note}"] * bool(each.note)
    whose = f", with all of {', '.join(species)} rare" * (len(species) > 1)
    lines.append(
        "Threshold: "
        + ("none" if invasion.threshold is None else f"{invasion.threshold:.8g}{whose}")
    )
    if invasion.growth is not None:
        lines.append(f"Growth when rare: {invasion.growth:.8g}")
    lines.append(attractor_text("Attractor", attractor))
    if attractor.kind == "fixed_point":
        why = f" nothing. {predicted.note}" if predicted.note else ""
        lines.append(f"At this size, predicted:{why}")
        sd = predicted.sd
        lines += [f"  {k} mean {v:.6g}, sd {sd[k]:.4g}" for k, v in predicted.mean.items()]
    return "\n".join(lines)


def attractor_text(title: str, found: Attractor) -> str:
    if found.kind is None:
        return f"{title}: unknown. {found.note}"
    head = f"{title}: {_KINDS.get(found.kind, found.kind)}"
    head += f" of period {found.period:.8g}" if found.period else ""
    lines = [head + ("" if found.stable is None else f", {_STABILITY[found.stable]}")]
    if found.kind == "fixed_point":
        lines.append(_state(found.mean))
    else:
        lines += [
            f"{name} from {low:.8g} to {high:.8g}" for name, (low, high) in found.range.items()
        ]
    if found.lyapunov_error is not None:
        lines.append(
            f"Lyapunov exponent {found.lyapunov_exponent:.4g} +- {found.lyapunov_error:.1g}"
        )
    elif found.lyapunov_exponent is not None:
        lines.append(f"Lyapunov exponent {found.lyapunov_exponent:.7g}")
    if found.multipliers:
        shown = [*map(_number, found.multipliers[:6]), *["..."] * (len(found.multipliers) > 6)]
        lines.append(f"Floquet multipliers {', '.join(shown)}")
    if found.transverse_exponent is not None:
        lines.append(f"Exponent of differences between patches {found.transverse_exponent:.4g}")
    return "\n  ".join(filter(None, [*lines, found.note]))


def synchrony_text(scales: Mapping[str, SynchronousState]) -> str:
    lines = []
    for scale, found in scales.items():
        line = f"{scale.capitalize()} synchrony: {'exists' if found.exists else 'does not exist'}"
        if found.lyapunov_number is not None:
            line += f", {_STABILITY[found.stable]}; transverse Lyapunov number "
            line += f"{found.lyapunov_number:.4g}"
        lines.append(f"{line}. {found.note}".strip())
    return "\n".join(lines)
