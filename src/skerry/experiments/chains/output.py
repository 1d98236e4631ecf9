"""What `skerry exact` prints."""

from typing import Any

from skerry.experiments.chains.exact import Exact

# Of the largest mean. Below these, the digits are what the iteration had not yet removed.
_FLOORS = {"quasi_stationary_mean": 1e-11, "quasi_stationary_sd": 1e-5}


def as_record(exact: Exact) -> dict[str, Any]:
    settled = exact.quasi_stationary
    return {
        "states": exact.states,
        "extinction_probability": exact.extinction_probability,
        "mean_extinction_time": exact.mean_extinction_time,
        "log10_mean_extinction_time": exact.log10_mean_extinction_time,
        "quasi_stationary_mean": settled and settled.mean,
        "quasi_stationary_sd": settled and settled.sd,
        "decay_rate": settled and settled.decay_rate,
        "max_count": exact.max_count,
        "truncation_error": exact.truncation_error,
        "notes": list(exact.notes),  # last, since the results add to them
    }


def as_text(exact: Exact) -> str:
    record = as_record(exact)
    lines = [f"States: {exact.states:,}"]
    for key, label in {
        "extinction_probability": "Probability of extinction",
        "mean_extinction_time": "Mean extinction time",
        "quasi_stationary_mean": "Quasi-stationary mean",
        "quasi_stationary_sd": "Quasi-stationary sd",
        "decay_rate": "Decay rate",
    }.items():
        if isinstance(value := record[key], dict):
            floor = _FLOORS[key] * max(record["quasi_stationary_mean"].values())
            shown = [
                f"{k} {v:.8g}" if v >= floor else f"{k} under {floor:.0e}" for k, v in value.items()
            ]
            lines.append(f"{label}: {', '.join(shown)}")
        elif value is not None:
            lines.append(f"{label}: {value:.8g}")
    if exact.max_count is not None:
        lines.append(
            f"Truncation error: {exact.truncation_error:.2g}, the probability that a count passes "
            f"{exact.max_count:,} before extinction"
        )
    return "\n".join([*lines, *(f"Note: {note}" for note in record["notes"])])
