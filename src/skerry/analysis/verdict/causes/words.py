"""A budget in plain sentences."""

from skerry.analysis.verdict.causes.budget import SUBSTANTIAL, Budget
from skerry.analysis.verdict.causes.extinction import Loss
from skerry.analysis.verdict.causes.structure import (
    bends_neighbours,
    has_kink,
    has_patchwide_chance,
    whole_patch_events,
)
from skerry.rules.model import Model
from skerry.system.species import find_clocks
from skerry.system.system import STOP, System

_ROUGH = 0.1  # the margin from which a share is given with it
_MEANINGS = {
    "extinction": "some runs had died out",
    "spatial_correlation": "linked patches are correlated, and the limit takes them as independent",
    "finite_size": "chance shifts the mean, because the rules are not linear",
    "kink": "runs fall on both sides of a ceiling or another corner in the rules",
    "shared_noise": "chance that strikes many patches at once does not average out",
    "environmental_noise": "the declared noise shifts the mean, and the limit leaves it out",
}
_REMEDIES = {
    "spatial_correlation": "More links, or a well-mixed landscape, would remove the spatial "
    "correlation. More patches would not remove it.",
    "dephasing": "With less noise the runs would keep in step for longer, but not for ever. "
    "Compare the period and amplitude instead of the mean.",
    "chaos": "No size keeps the runs on a chaotic path for long. Compare their distribution "
    "instead of the mean.",
    "environmental_noise": "Weaker noise would shrink its part of the gap, but larger counts "
    "in each patch would not.",
}
# The meaning and the remedy of finite size, where the limit enlarges any chance.
_SENSITIVE = {
    "unstable": (
        "the limit keeps to an unstable state, which chance makes the runs leave",
        "A larger size would only delay the runs' leaving the unstable state. Start the limit a "
        "little way off that state, with the patches or species not quite equal, to see where it "
        "leads.",
    ),
    "chaotic": (
        _MEANINGS["finite_size"],
        "A larger size would shrink this gap, but the limit is chaotic, so the runs would still "
        "leave it a little later. Compare their distribution instead of the mean.",
    ),
    "transient": (
        "the limit passes through a stretch of chaos, which enlarges chance and may send the runs "
        "elsewhere",
        "A larger size helps little until it keeps the runs with the limit through its stretch of "
        "chaos. Start on the attractor that you mean to study.",
    ),
}


def percent(share: float) -> str:
    """Never rounds some to none, or most to all."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def died_out(model: Model, losses: list[Loss]) -> str:
    # A part that was only ever lost with the whole is no news.
    news = [
        a
        for a in losses
        if not any(a.variables < b.variables and a.share == b.share for b in losses)
    ]
    clauses: list[str] = []
    for loss in news[:3]:
        who = " with ".join(f'"{model.variables[v]}"' for v in sorted(loss.variables))
        who = "the species" if loss.variables == set(model.species_positions) else who
        if loss.sample:
            clauses.append(
                f"{who} had died out earlier than in the limit in {percent(loss.share)} of a "
                f"sample of {loss.sample:,} runs"
            )
        else:
            clauses.append(f"{who} had died out in {percent(loss.share)} of the runs")
    return ", and ".join(clauses)


def stopped_apart(system: System) -> str:
    words = 'runs meet "stop_when" earlier or later than the limit, and then keep their state'
    return f"{words}, or {_MEANINGS['kink']}" if has_kink(system) else words


def explanation(budget: Budget) -> str:
    shares, clauses = budget.shares, []
    for cause in budget.causes:
        share, meaning = shares[cause], budget.evidence.get(cause) or _MEANINGS[cause]
        if cause == "finite_size" and budget.sensitive:
            meaning = _SENSITIVE[budget.sensitive][0]
        if share >= SUBSTANTIAL or budget.behind.get(cause, 0) < SUBSTANTIAL:
            size = (
                f"{share:.0%} of the gap"
                if share > 0
                else f"which works against the gap by {-share:.0%}"
            )
            if (margin := budget.margins.get(cause, 0.0)) >= _ROUGH:
                size += f", give or take {margin:.0%}"
        elif cause == "extinction":
            size = "at the end of that decline"
        else:
            left = 1 - budget.behind[cause]
            size, meaning = (
                "acting through the rest",
                f"without it about {abs(left):.0%} of the gap would be left",
            )
            meaning += ", in the other direction" * (left < -0.1)
            size += f", though its own share is {share:.0%}" * (share <= -SUBSTANTIAL)
        clauses.append(f"{cause.replace('_', ' ')}, {size} ({meaning})")
    if not clauses:
        return "No cause was shown to make a substantial part of that gap."
    rest = shares["unexplained"]
    ending = (
        f" That leaves {rest:.0%} unexplained."
        if rest > 0
        else f" Something unexplained works against the gap by {-rest:.0%}."
    )
    return f"Cause: {'; '.join(clauses)}.{ending * (abs(rest) >= 0.1)}"


def remedy(budget: Budget, system: System) -> str:
    """What would close the gap."""
    own = {
        "extinction": _against_extinction,
        "finite_size": _against_finite_size,
        "shared_noise": _against_shared_noise,
        "kink": _against_kink,
    }
    fixed = _REMEDIES | (
        {"finite_size": _SENSITIVE[budget.sensitive][1]} if budget.sensitive else {}
    )
    return " ".join(fixed.get(cause) or own[cause](system) for cause in budget.causes)


def _against_extinction(system: System) -> str:
    words = (
        "The mean includes the runs that died out. Chance kills fewer runs if they are larger when "
        "they are at their smallest, which may be at the start."
    )
    if system.groups or has_patchwide_chance(system):
        words += " But size need not protect a run against noise or catastrophes."
    return words


def _against_kink(system: System) -> str:
    corner = (
        "The corner would matter less with smaller fluctuations, or if it lay further from the "
        "mean."
    )
    stop = "With smaller fluctuations the runs would stop more nearly together."
    return " ".join([corner] * has_kink(system) + [stop] * (STOP in system.tests))


def _against_shared_noise(system: System) -> str:
    sudden = any(rule.together for rule in whole_patch_events(system))
    each = "each individual" if sudden else "each patch"
    return (
        f"The shared part would go if chance struck {each} by itself, and not all at once. More "
        "patches in a region would not help."
    )


def _against_finite_size(system: System) -> str:
    model = system.model
    if set(model.counts) <= set(find_clocks(model, system.rules)):
        more = ", each with more neighbours" if bends_neighbours(system) else ""
        words = f"More patches{more}, from the same shares, would shrink the effect of finite size"
        is_even = system.interchangeable and not system.groups
        return (
            words
            + ", unless much hangs on one patch, as on a hub or mainland, or on one event"
            * (not is_even)
            + "."
        )
    size = f'"{model.size}"' if model.size else "the size"
    if not (model.states or has_patchwide_chance(system)):
        return (
            f"Larger counts in each patch would shrink the effect of finite size. Raise {size}, "
            "and the start with it, since a few founders take off at a random time in any case."
        )
    return (
        "Larger counts in each patch shrink the effect of single births and deaths, but not that "
        f"of chance which strikes a whole patch, such as a bad year. Raise {size}, and the start "
        "with it, to tell which it is."
    )
