"""What the limit knows of the counts beyond a chain's bound."""

from skerry.analysis.dynamics.dynamics import Dynamics
from skerry.analysis.dynamics.equilibria import STARTS, is_searchable, search, search_field
from skerry.analysis.dynamics.lines import continuum
from skerry.analysis.dynamics.validity import fault
from skerry.errors import SkerryError
from skerry.system.system import System


def highest_rest(system: System) -> float:
    """The largest count at any isolated equilibrium that is found, or 0.

    Past an Allee threshold a population may last so long that even the faintest chance of getting
    there decides the mean time. A chain that is cut below it shows no sign of that.
    """
    try:
        dynamics = Dynamics(system)
    except SkerryError:  # the rules hold only for whole numbers
        return 0.0
    source, highest = search_field(dynamics), 0.0
    for point in search(dynamics, source, STARTS) if is_searchable(source) else ():
        values = source.values(point)
        if not fault(source.limit, values) and not continuum(source, point):
            highest = max(highest, float(values[len(system.model.states) :].max()))
    return highest
