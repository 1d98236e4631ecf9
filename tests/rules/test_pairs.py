"""[[each]] over pairs, against equations that are written out here."""

import numpy as np
import pytest
from scipy import integrate, linalg

import skerry

ONE = {"kind": "well_mixed", "patches": 1}


def competitors(name, **more):
    block = {"first": 1, "last": 12, "counts": ["N{i}"], "initial": {"N{i}": 100}}
    block["parameters"] = {name: "1 if {i} == {j} else 0.5 * ({i} > {j})"}
    block["rule"] = [
        {"change": {"N{i}": 1}, "rate": "N{i}"},
        {"change": {"N{i}": -1}, "rate": f"{name} * N{{i}} * N{{j}} / 1000"},
    ]
    return {"time": "continuous", "landscape": ONE, "each": [block], **more}


def test_a_hierarchy_of_competitors_with_one_coefficient_stated():
    matrix = np.eye(12) + 0.5 * np.tri(12, k=-1)
    matrix[0, 10] = 2
    solved = integrate.solve_ivp(
        lambda _, n: n * (1 - matrix @ n / 1000), (0, 5), np.full(12, 100.0), rtol=1e-10
    )
    limit = skerry.limit(competitors("a{i}_{j}", parameters={"a1_11": 2}))
    assert limit.trajectory([5])["value"].to_numpy() == pytest.approx(solved.y[:, -1], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "words"),
    [("a{i}{j}", r"111 both for the pair \(1, 11\)"), ("a{j}", '"a1" would be both')],
)
def test_one_name_for_two_pairs_is_refused(name, words):
    with pytest.raises(skerry.SkerryError, match=words):
        skerry.limit(competitors(name))


@pytest.mark.parametrize("source", ["s{i}", ["s{i}"]])
def test_a_state_that_would_turn_into_itself_is_left_out(source):
    rule = {"from": source, "to": "s{j}", "rate": "{j} / {i}"}
    model = {
        "time": "continuous",
        "each": [{"first": 1, "last": 3, "states": ["s{i}"], "rule": [rule]}],
    }
    rates = np.arange(1, 4) / np.arange(1, 4)[:, None]
    exact = linalg.expm(0.3 * (rates - np.diag(rates.sum(axis=1))))[0]
    found = skerry.limit(model, landscape=ONE).trajectory([0.3])["value"].to_numpy()
    assert found == pytest.approx(exact)


def test_a_member_that_meets_itself_loses_two():
    rule = {"change": {"C{i}": -1, "C{j}": -1}, "rate": "C{i} * C{j} / 100"}
    model = {
        "time": "continuous",
        "each": [{"first": 1, "last": 1, "counts": ["C{i}"], "rule": [rule]}],
    }
    found = skerry.limit(model, landscape=ONE, initial={"C1": 100}).trajectory([1])
    assert found["value"].item() == pytest.approx(100 / 3)
