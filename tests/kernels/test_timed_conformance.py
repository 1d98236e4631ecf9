"""Time, two-patch rules and choosy movers on both engines, against independent chains."""

from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from test_conformance import assert_conforms, final_configurations
from test_fast_paths import job

import skerry
from checks import ALARM, fit, series
from master_equation import MIXED, column
from skerry.kernels.paths.choice import choose
from timed_master_equation import CONTEST_RULES, TIMED_CASES

pytestmark = pytest.mark.system  # each case compiles its own kernel


@cache
def exact(name):
    return TIMED_CASES[name].distribution()


def of_totals(distribution, model):
    found = defaultdict(float)
    for config, p in distribution.items():
        states = np.bincount(column(config, 0), minlength=3)[: len(model.get("states", []))]
        found[(*states.tolist(), *[column(config, 1).sum()] * ("counts" in model))] += p
    return found


@pytest.mark.parametrize("name", TIMED_CASES)
def test_the_joint_distribution_solves_the_master_equation(name, engine):
    case = TIMED_CASES[name]
    assert (
        choose(job(case.model, case.landscape, case.initial, until=1).system, 1).name == case.path
    )
    assert_conforms(case, engine, exact(name))


@pytest.mark.heavy
@pytest.mark.parametrize("name", TIMED_CASES)
def test_the_master_equation_with_many_runs(name, engine):
    replicates = 1_000_000 if engine == "compiled" else 40_000
    assert fit(final_configurations(TIMED_CASES[name], engine, replicates), exact(name)) > ALARM


def test_interchangeable_patches_are_lumped():
    case = TIMED_CASES["contest_mixed"]
    options = {"landscape": MIXED, "initial": {"rock": 0.25, "moss": 0.5}, "until": 1, "every": 1}
    for per_patch in (False, True):
        result = skerry.run(
            CONTEST_RULES, **options, replicates=100_000, seed=1, per_patch=per_patch
        )
        ends = [tuple(row) for row in (4 * series(result)[:, 1]).round().astype(int).tolist()]
        assert result.points[0].path == "lumped"
        assert fit(ends, of_totals(exact("contest_mixed"), case.model)) > ALARM
    by_patch = result.patches["value"].to_numpy().reshape(-1, 2, 3, 4).mean(axis=3)
    assert (by_patch == series(result)).all()


@pytest.mark.parametrize("name", TIMED_CASES)
def test_the_exact_chain_is_the_same(name):
    case = TIMED_CASES[name]
    chain = skerry.exact(case.model, landscape=case.landscape, initial=case.initial)
    table = chain.distribution([case.until]).drop(columns=["time", "truncation_error"]).to_numpy()
    found = {tuple((4 * row[:-1]).round().astype(int).tolist()): row[-1] for row in table}
    assert found == pytest.approx(of_totals(exact(name), case.model), abs=1e-7)
    assert chain.mean_extinction_time is None and "depend on the time" in chain.notes[-1]


@pytest.mark.parametrize(("time", "key"), [("continuous", "rate"), ("discrete", "probability")])
def test_a_fire_strikes_all_the_listed_states_of_lumped_patches_at_once(time, key):
    fire = {"from": ["grass", "wood"], "to": "bare", key: "0.2 + 0.3 * grass", "together": "all"}
    model = {"time": time, "states": ["bare", "grass", "wood"], "species": ["grass", "wood"]}
    chain = skerry.exact(
        model | {"rule": [fire]}, landscape=MIXED, initial={"grass": 0.5, "wood": 0.5}
    )
    assert chain.mean_extinction_time == pytest.approx(1 / 0.2)
