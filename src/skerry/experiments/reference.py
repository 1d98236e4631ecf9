"""What a job's runs are compared with: the limit of its rules, or one that the user supplies."""

import json
import zipfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from skerry.analysis.ensemble import Reference, follow_limit
from skerry.analysis.limit import Limit
from skerry.analysis.rhythms.motion import Motion, find_motion
from skerry.analysis.supplied import Supplied
from skerry.errors import SkerryError
from skerry.experiments.jobs import Job
from skerry.experiments.writing import write_atomically
from skerry.rules.arrays import Floats

_FILE = "limit.npz"


def follow(job: Job, times: Floats) -> Reference:
    reference = follow_limit(job.system, times)
    if job.limit:
        return Supplied(job.system, job.limit.value).follow(times, reference)
    return reference


def motion_of(job: Job, reference: Reference) -> Motion | None:
    flow = Supplied(job.system, job.limit.value) if job.limit else Limit(job.system)
    return find_motion(flow, job.system, job.plan.times, reference)


def store_supplied(folder: Path, reference: Reference, motion: Motion | None) -> None:
    """Keep all that a user's function gave, since opening a result must not call it."""
    found = {} if motion is None else asdict(motion)
    arrays: dict[str, Any] = {
        key: value for key, value in found.items() if isinstance(value, np.ndarray)
    }
    rest = {key: value for key, value in found.items() if key not in arrays}
    words = json.dumps({"failure": reference.failure, "motion": rest})
    arrays |= {"values": reference.values, "words": np.array(words)}
    write_atomically(folder / _FILE, lambda file: np.savez(file, **arrays))


def read_supplied(folder: Path, job: Job) -> tuple[Reference, Motion | None]:
    try:
        with np.load(folder / _FILE, allow_pickle=False) as stored:
            arrays = dict(stored)
        words, values = json.loads(arrays.pop("words").item()), arrays.pop("values")
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise SkerryError(
            f"{folder / _FILE}: the supplied limit's values are missing or damaged. Run the "
            "experiment into the same result folder to mend them."
        ) from None
    derived = follow_limit(job.system, job.plan.times)
    motion = Motion(**words["motion"], **arrays) if words["motion"] else None
    return replace(derived, values=values, failure=words["failure"]), motion
