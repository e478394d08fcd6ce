"""Compiled models on disk, so that a model is compiled once for a machine and not in every process.

The folder is `RUNOFF_CACHE_DIR`, or else the user's cache directory. It can be deleted at any time.
"""

import hashlib
import inspect
import logging
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from runoff.models.bayes.sampler.native import MachineCode

log = logging.getLogger(__name__)

_LIBRARIES = ("llvmlite", "numba", "numpy", "pymc", "pytensor", "scipy")
_IMPORT = re.compile(r"from runoff\.models\.bayes([\w.]*) import (\([^)]*\)|.*)")
_LONGEST_WAIT = 300
"""Seconds to wait for another process that is compiling the same model."""

_STARTED = time.time()
_loaded: dict[tuple[type, tuple[str, ...]], MachineCode] = {}
_compiling = threading.Lock()


def folder() -> Path:
    chosen = os.environ.get("RUNOFF_CACHE_DIR")
    return Path(chosen) if chosen else user_cache_path("runoff", appauthor=False)


def machine_code(
    kind: type, signature: tuple[str, ...], make: Callable[[], MachineCode]
) -> MachineCode:
    """The code of the model class `kind`: from this process, from disk, or else from `make`."""
    with _compiling:
        if (kind, signature) not in _loaded:
            key = _key(kind, signature)
            path = folder() / f"{kind.__name__}-{key}.bin"
            _loaded[kind, signature] = make() if key is None else fetch(path, make)
        return _loaded[kind, signature]


def fetch(path: Path, make: Callable[[], MachineCode]) -> MachineCode:
    """Read the code at `path`. If it is absent or damaged, make it and try to store it."""
    if code := _read(path):
        return code
    with _turn(path):
        if code := _read(path):
            return code
        model = re.sub(r"\B(?=[A-Z])", " ", path.stem.partition("-")[0]).lower()
        log.info("Compiling the %s model. This happens once, and takes up to a minute.", model)
        code = make()
        _write(path, code)
        return code


def _key(kind: type, signature: tuple[str, ...]) -> str | None:
    """A hash of all that decides the code, or None where the files do not show what is running.

    That is so for a class written in a notebook, and after an upgrade under a running process.
    """
    from numba.core.registry import cpu_target

    try:
        sources = _sources(kind)
        if any(path.stat().st_mtime > _STARTED for path in sources):
            return None
    except (OSError, TypeError):
        return None
    processor = cpu_target.target_context.codegen().magic_tuple()
    versions = [sys.version, *map(version, _LIBRARIES)]
    facts = (kind.__qualname__, signature, sorted(sources.values()), processor, versions)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


def _sources(kind: type) -> dict[Path, str]:
    """The files of the class and its bases, and those of this package that they import."""
    pending = [Path(inspect.getfile(base)) for base in kind.__mro__ if hasattr(base, "define")]
    texts: dict[Path, str] = {}
    while pending:
        path = pending.pop()
        if path not in texts:
            texts[path] = path.read_text(encoding="utf-8")
            pending += _imported(texts[path])
    return texts


def _imported(source: str) -> Iterator[Path]:
    """The files of `runoff.models.bayes` that a source imports, as modules or for their names."""
    for module, names in _IMPORT.findall(source):
        place = Path(__file__).parents[1].joinpath(*module.split("."))
        files = [place / f"{name}.py" for name in re.findall(r"\w+", names)]
        yield from (path for path in [place.with_suffix(".py"), *files] if path.is_file())


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Let one process compile while the others wait. Without the lock, each compiles for itself."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock"), timeout=_LONGEST_WAIT))
        yield


def _read(path: Path) -> MachineCode | None:
    """Damaged machine code would crash the process or miscalculate, hence the checksum."""
    with suppress(OSError, ValueError):
        checksum, _, content = path.read_bytes().partition(b"\n")
        if checksum == _checksum(content):
            return MachineCode.model_validate_json(content)
    return None


def _write(path: Path, code: MachineCode) -> None:
    """It needs no rename: a reader of half a file finds the checksum wrong, and waits its turn."""
    content = code.model_dump_json().encode()
    try:
        path.write_bytes(_checksum(content) + b"\n" + content)
    except OSError:
        log.info(
            "The compiled model cannot be kept in %s, so it will be compiled again. Set "
            "RUNOFF_CACHE_DIR to a folder that you can write to.",
            path.parent,
        )


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
