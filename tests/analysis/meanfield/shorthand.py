"""The limits of small models, written in a line or two."""

import skerry

ONE_PATCH = {"kind": "well_mixed", "patches": 1}


def model(time, rules, initial, landscape=ONE_PATCH, **more):
    names = {} if "states" in more else {"counts": list(initial)}
    document = {"time": time, "rule": rules, "initial": initial, **names, **more}
    return skerry.limit(document, landscape=landscape)


def flow(rates, initial, landscape=ONE_PATCH, extra=(), **more):
    """Each count has a rate of gain and a rate of loss."""
    rules = [
        {"change": {name: step}, "rate": rate}
        for name, both in rates.items()
        for step, rate in zip((1, -1), both, strict=True)
    ]
    return model("continuous", [*rules, *extra], initial, landscape, **more)


def recurrence(values, initial, **more):
    return model("discrete", [{"set": values}], initial, **more)


def occupancy(gain, loss, landscape):
    rules = [{"from": "e", "to": "o", "rate": gain}, {"from": "o", "to": "e", "rate": loss}]
    return model("continuous", rules, {"o": 0.5}, landscape, states=["e", "o"], species=["o"])
