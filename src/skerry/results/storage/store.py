"""A result folder while a run works in it: who may use it, and which replicates it holds."""

import errno
import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from skerry._version import __version__
from skerry.errors import SkerryError
from skerry.results.storage.pieces import Pieces
from skerry.results.storage.writing import (
    check_destination,
    is_empty,
    replace_files,
    write_atomically,
    writing,
)

FORMAT = 1
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)
_ELSEWHERE = "Choose another folder, or replace it with --overwrite (overwrite=True in Python)."


def _read_table(path: Path) -> dict[str, Any]:
    try:
        table = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return table if isinstance(table, dict) else {}


class Store:
    """`pieces/index.json` gives the seed, and the replicates asked of each point by its key."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._root = folder / "pieces"

    @property
    def index(self) -> dict[str, Any]:
        return _read_table(self._root / "index.json")

    @property
    def record(self) -> dict[str, Any]:
        """`result.json`, which is empty until a run has finished."""
        return _read_table(self.folder / "result.json")

    @property
    def is_first_release(self) -> bool:
        """Whether its runs are from before the landscape's files were read as they are now."""
        return "readers" not in self.index

    def pieces(self, key: str) -> Pieces:
        return Pieces(self._root / key)

    def discard(self, key: str) -> None:
        shutil.rmtree(self._root / key, ignore_errors=True)

    def objection(self, points: Mapping[str, int]) -> str | None:
        """Why a run with these keys and numbers of replicates cannot carry on here."""
        index = self.index
        # A finished result's tables are worth keeping even if its pieces have been deleted.
        finished = {entry.get("key") for entry in self.record.get("points", []) if entry["verdict"]}
        held = {
            key: replicates
            for key, replicates in index.get("points", {}).items()
            if key in finished or (self._root / key).is_dir()
        }
        if held.keys() - points.keys():
            partly = held.keys() & points.keys()
            changed = "points that this sweep leaves out, or whose files have changed"
            return changed if partly else "a different experiment"
        if any(points[key] < replicates for key, replicates in held.items()):
            return f"more replicates ({max(held.values()):,}) than this run asks for"
        if held and index.get("skerry") != __version__:
            return f"replicates from Skerry {index.get('skerry')}, whose random draws may differ"
        return None

    def begin(self, points: Mapping[str, int], seed: int | None, overwrite: bool) -> None:
        if overwrite:
            replace_files(self.folder, {})
            with writing(self.folder):
                (self.folder / "result.json").unlink(missing_ok=True)
                for path in self._root.iterdir():
                    if path.is_dir():
                        shutil.rmtree(path)
        elif objection := self.objection(points):
            raise SkerryError(f"{self.folder}: the folder holds {objection}. {_ELSEWHERE}")
        index = {"format": FORMAT, "skerry": __version__, "seed": seed, "points": dict(points)}
        index["readers"] = 2
        write_atomically(self._root / "index.json", lambda f: f.write(json.dumps(index).encode()))

    @contextmanager
    def claimed(self, overwrite: bool) -> Iterator[None]:
        """Hold the folder against other runs."""
        lock_file = self._root / "skerry.lock"
        new, empty = not self.folder.exists(), is_empty(self.folder)
        if not (self.index or lock_file.exists()):
            check_destination(self.folder, overwrite)
            if self._root.exists():
                raise SkerryError(f"{self._root}: Skerry needs this name. Choose another folder.")
        with writing(self.folder):
            self._root.mkdir(parents=True, exist_ok=True)
            lock = self._lock(lock_file)
        try:
            for draft in self.folder.glob(".draft-*"):  # left by a run that was killed
                shutil.rmtree(draft, ignore_errors=True)
            yield
        finally:
            lock.release()
            if empty and not any(self._root.rglob("*.npz")):
                shutil.rmtree(self.folder if new else self._root, ignore_errors=True)

    def _lock(self, path: Path) -> filelock.BaseFileLock:
        """The system's lock ends with the process, however that ends. A marker file may not."""
        busy = f"{self.folder}: another run is using the folder. Wait for it, or choose another."
        lock: filelock.BaseFileLock = filelock.FileLock(path, preserve_lock_file=True)
        try:
            lock.acquire(timeout=0)
            return lock
        except filelock.Timeout:
            raise SkerryError(busy) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
        marker = path.with_suffix(".running")
        lock = filelock.SoftFileLock(marker)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise SkerryError(
                f"{busy} This file system has no locks, so a run that was killed can look the "
                f"same. If none is running, delete {marker}."
            ) from None
        return lock
