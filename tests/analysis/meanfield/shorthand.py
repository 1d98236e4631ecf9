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


def switches(rates, initial, landscape, **more):
    """The key "a>b" gives the rate of the switch from state a to state b."""
    rules = [{"from": way[0], "to": way[2], "rate": rate} for way, rate in rates.items()]
    states = sorted(
        set("".join(rates)) - {">"}, key=lambda name: (name in initial, name != "e", name)
    )
    return model("continuous", rules, initial, landscape, states=states, **more)


def occupancy(gain, loss, landscape):
    return switches({"e>o": gain, "o>e": loss}, {"o": 0.5}, landscape, species=["o"])
