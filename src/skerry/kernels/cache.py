"""Compile a kernel once, and keep it on disk under a hash of all that went into it."""

import atexit
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType

import numba
import numpy as np
import platformdirs

from skerry.system import faults

_HERE = Path(__file__).parent
_LOCK = threading.Lock()
_loaded: dict[str, Callable[[np.ndarray], None]] = {}


@cache
def _fingerprint() -> bytes:
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {np.__version__}".encode())
    for path in [*sorted(_HERE.rglob("*.py")), Path(faults.__file__)]:
        digest.update(path.read_bytes())
    return digest.digest()


def load(source: str) -> Callable[[np.ndarray], None]:
    """The compiled `run` function of generated source."""
    name = "skerry_kernel_" + hashlib.sha256(_fingerprint() + source.encode()).hexdigest()[:24]
    with _LOCK:
        if name not in _loaded:
            root = os.environ.get("SKERRY_CACHE") or platformdirs.user_cache_dir("skerry")
            try:
                _loaded[name] = _compile(name, source, Path(root) / name)
            except Exception:
                # A damaged entry or a read-only folder can raise nearly anything. A real fault
                # in the kernel comes back in the second attempt.
                shutil.rmtree(Path(root) / name, ignore_errors=True)
                scratch = Path(tempfile.mkdtemp(prefix="skerry-"))
                atexit.register(shutil.rmtree, scratch, ignore_errors=True)
                _loaded[name] = _compile(name, source, scratch)
        return _loaded[name]


def _compile(name: str, source: str, folder: Path) -> Callable[[np.ndarray], None]:
    path = folder / "model.py"
    if not path.is_file() or path.read_bytes() != source.encode():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as draft:
            draft.write(source.encode())
        Path(draft.name).replace(path)

    # A package of the algorithm files, in which `.model` is the generated module.
    for stale in [module for module in sys.modules if module.startswith(name)]:
        del sys.modules[stale]
    package = sys.modules[name] = ModuleType(name)
    package.__path__ = [str(_HERE / "algorithms")]
    spec = importlib.util.spec_from_file_location(f"{name}.model", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.run.compile((numba.types.int64[:, :, ::1],))
    return module.run
