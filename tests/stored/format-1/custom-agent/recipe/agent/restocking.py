"""A custom agent for the `disturbance` model, and its mean-field map.

The rules have no memory, so they cannot say "after three empty years".
"""

import math

import skerry


class Restocked(skerry.Patch):
    """A manager restocks the patch once it has stood empty for `wait` years in a row."""

    defaults = {"wait": 3}

    def __init__(self, model, cell):
        super().__init__(model, cell)
        self.years_empty = 0

    def step(self):
        self.years_empty = self.years_empty + 1 if self.state == "empty" else 0
        if self.years_empty >= self.parameters["wait"]:
            self.state = "occupied"
            self.years_empty = 0


def restocked_map(y, parameters):
    """Next year's shares on a well-mixed landscape, with empty patches sorted by their years."""
    d, p, alpha, beta = (parameters[name] for name in ("d", "p", "alpha", "beta"))
    occupied = y["occupied"]
    colonized = (1 - math.exp(-d * occupied)) * (1 - alpha * occupied**beta)

    names = [f"empty_for_{years}" for years in range(1, math.ceil(parameters["wait"]))]
    counted = [y[name] for name in names]
    uncounted = y["empty"] - sum(counted)  # empty from the start
    older = [p * occupied + (1 - colonized) * uncounted]
    older += [(1 - colonized) * share for share in counted]
    older.pop()  # the oldest are restocked
    return {"empty": sum(older)} | dict(zip(names, older, strict=True))
