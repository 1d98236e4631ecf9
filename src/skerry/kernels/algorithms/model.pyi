# What generated code defines. A field is one near() or total(); -1 in a table means "none".

from typing import Any

from skerry.kernels.workspace import Workspace

STATES: int
COUNTS: int
RULES: int
FIELDS: int
WELL_MIXED: bool
HAS_MOVES: bool
HAS_GROUPS: bool
SOURCE: Any  # [rule]: the state it leaves
TARGET: Any  # [rule]
MOVER: Any  # [rule]: the count it moves
ALONG: Any  # [rule]: the layer it moves along
GROUPING: Any  # [rule]: its row of s.group
LAYER: Any  # [field]: none for a total
EXACT: Any  # [field]: it sums whole numbers

def term(s: Workspace, field: int, patch: int) -> float: ...
def rate(s: Workspace, rule: int, patch: int) -> float: ...
def survival(s: Workspace, rule: int, patch: int) -> float: ...
def apply(s: Workspace, rule: int, patch: int) -> None: ...

# Continuous time. A channel is one term of a rule's rate: factor(FACTOR[channel]) times own.
CHANNELS: int
FACTORS: int
RULE: Any  # [channel]
FACTOR: Any  # [channel]
FIRST: Any  # [rule]: its first channel
NESTED: Any  # [field]: its term reads other fields
FELT: Any  # [field]: a total that every patch must read again when it changes
STEPPED: Any  # [field]: it feeds a comparison, where the last digit can matter
STEP: Any  # [rule, count]
STEPS: Any  # [rule]: it is a `change`, and so in STEP

def read_all(s: Workspace, zero: int, patch: int) -> None: ...  # own parts, into s.rates
def factor(s: Workspace, k: int, any_patch: int) -> float: ...

# Discrete time.
STAGES: int
SHARED: int
NOISES: int
WIDTH: int  # the most rules that leave one state in one stage
HAS_TABLES: bool
OPENER: Any  # [stage]: its first rule
LEAVING: Any  # [stage, state, alternative]: the rule
OUTCOME: Any  # [stage, state, alternative]: the new state
READS: Any  # [stage, field]
TABLE_FIELD: Any  # [stage]

def shared(s: Workspace, k: int, any_patch: int) -> float: ...

# Fast paths.
CONTINUOUS: bool
DIRECT: bool
PICKS: Any  # [channel]: the state whose patches try it
CONTACT: Any  # [channel]: the layer that a try goes along
LISTED: Any  # [state]: it keeps a list of its patches
FINDS: bool  # a contact can take a patch off a list, so positions are kept
COUNTED: Any  # [field]: the state that it counts
PANEL: Any  # [field]: its dense matrix
