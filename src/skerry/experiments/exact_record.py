"""What `skerry exact` prints, as JSON or as text."""

from collections.abc import Sequence
from typing import Any

from skerry.analysis.meanfield.attractor_summary import finite

# Of the largest mean. Below these, the digits are what the iteration had not yet removed.
_FLOORS = {"quasi_stationary_mean": 1e-11, "quasi_stationary_sd": 1e-5}
_LABELS = {
    "extinction_probability": "Probability of extinction",
    "mean_extinction_time": "Mean extinction time",
    "quasi_stationary_mean": "Quasi-stationary mean",
    "quasi_stationary_sd": "Quasi-stationary sd",
    "decay_rate": "Decay rate",
}


def as_record(exact: Any, times: Sequence[float] = ()) -> dict[str, Any]:
    """Of an `Exact`."""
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
        **({"at": _over_time(exact, times)} if times else {}),
        "notes": list(exact.notes),  # last, since the results add to them
    }


def _over_time(exact: Any, times: Sequence[float]) -> list[dict[str, Any]]:
    found = []
    risks = exact.extinct_by(times).itertuples()
    for risk, (time, rows) in zip(risks, exact.summary(times).groupby("time"), strict=True):
        moments = {
            key: {k: finite(v) for k, v in zip(rows["variable"], rows[key], strict=True)}
            for key in ("mean", "sd")
        }
        error = max(risk.truncation_error, rows["truncation_error"].max())
        found.append(
            {"time": time, "extinct_by": risk.probability, **moments, "truncation_error": error}
        )
    return found


def as_text(record: dict[str, Any]) -> str:
    lines = [] if record["states"] is None else [f"States: {record['states']:,}"]
    for key, label in _LABELS.items():
        if isinstance(value := record[key], dict):
            floor = _FLOORS[key] * max(record["quasi_stationary_mean"].values())
            shown = [
                f"{k} {v:.8g}" if v >= floor else f"{k} under {floor:.0e}" for k, v in value.items()
            ]
            lines.append(f"{label}: {', '.join(shown)}")
        elif value is not None:
            lines.append(f"{label}: {value:.8g}")
    if record["max_count"] is not None:
        lines.append(
            f"Truncation error: {record['truncation_error']:.2g}, the probability that a count "
            f"passes {record['max_count']:,} before extinction"
        )
    for row in record.get("at", ()):
        lines += [
            f"At time {row['time']:g}:",
            f"  Probability of extinction by then: {_fixed(row['extinct_by'])}",
        ]
        lines += [
            f"  {k}: mean {_fixed(v)}, sd {_fixed(row['sd'][k], 5)}" for k, v in row["mean"].items()
        ]
    return "\n".join([*lines, *(f"Note: {note}" for note in record["notes"])])


def _fixed(value: float | None, decimals: int = 8) -> str:
    """The errors of tables over time are absolute, so further decimals would mean nothing."""
    if value is None:
        return "undefined"
    return (
        f"{round(value, decimals):.8g}"
        if round(value, decimals) or not value
        else f"under {10**-decimals:.0e}"
    )
