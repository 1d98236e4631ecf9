"""Choose an algorithm from the structure of the rules and the landscape."""

from skerry.kernels.paths.census import CensusKernel
from skerry.kernels.paths.contact import ContactKernel
from skerry.kernels.paths.continuous import ContinuousKernel, DirectKernel
from skerry.kernels.paths.discrete import DenseKernel, DiscreteKernel, LanesKernel
from skerry.kernels.paths.kernel import Kernel
from skerry.system.system import System

_WORTH_LANES = 24  # replicates


def choose(system: System, replicates: int) -> Kernel:
    """Only a path that changes no draw may depend on the number of replicates."""
    kinds: list[type[Kernel]] = [CensusKernel, DirectKernel, ContactKernel, ContinuousKernel]
    if not system.model.continuous:
        lanes = [LanesKernel] * (replicates >= _WORTH_LANES)
        kinds = [CensusKernel, DenseKernel, *lanes, DiscreteKernel]
    return next(kernel for kind in kinds if (kernel := kind(system)).fits())


def general(system: System) -> Kernel:
    """The path with no shortcut, against which the others are tested."""
    if system.model.continuous:
        return ContinuousKernel(system, split=False)
    return DiscreteKernel(system, tables=False)
