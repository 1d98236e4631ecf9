"""No wrong cause, and nearly always a right one, where the cause is known by construction."""

import pytest
from families import FAMILIES, linear, verdicts


@pytest.mark.heavy
def test_the_confusion_table():
    """A wrong cause has a chance of 1 in 1,000, and at most three can arise in a case. So three or
    more among these 156 cases have a chance of about 1%."""
    found = [each for family in FAMILIES for each in verdicts(family)]
    differing = [(each, causes) for each, causes in found if each.outcome == "differs"]
    assert len(differing) >= 100
    assert sum(bool(set(each.causes) - set(causes)) for each, causes in differing) < 3
    assert sum(bool(each.causes) for each, _ in differing) >= 0.95 * len(differing)
    assert all(sum(each.shares.values()) == pytest.approx(1) for each, _ in differing)


@pytest.mark.system
@pytest.mark.parametrize("family", [each for each in FAMILIES if each is not linear])
def test_one_case_of_each_family(family):
    verdict, causes = next(each for each in verdicts(family) if each[0].outcome == "differs")
    assert verdict.causes and set(verdict.causes) <= set(causes)
