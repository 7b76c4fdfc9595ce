"""Compiled kernels on disk, which are used only if they are whole and up to date.

numba's own cache watches only a function's own file, raises on a damaged file or a full
disk, and writes into the package, where pip leaves it behind. This one keeps numba's
way of saving machine code, which is private, so ``compiling`` does without this module
where it fails.
"""

import hashlib
import inspect
import json
import pickle
import shutil
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Self

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_SOURCES = Path(__file__).resolve().parent
_DIGITS = 16
# NUMBA_CACHE_DIR holds other packages' files too, so ours have a name of their own.
_OURS = "spregimes-" + "[0-9a-f]" * _DIGITS


def _name(content: bytes) -> str:
    return "spregimes-" + hashlib.sha256(content).hexdigest()[:_DIGITS]


@cache
def _fingerprint() -> bytes:
    """Hash all that a kernel's code depends on: it may call any file in its folder."""
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__}".encode())
    for path in sorted(_SOURCES.rglob("*.py")):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.digest()


@cache
def _folder() -> Path:
    """Name the folder of this version, which all its installations share."""
    root = getattr(numba.config, "CACHE_DIR", "") or user_cache_dir("spregimes", False)
    return Path(root).absolute() / _name(_fingerprint())


def _write(path: Path, content: bytes) -> None:
    """Write a file so that no other process sees a part of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@cache
def _claim_folder() -> None:
    """Record that this installation uses its folder, and remove those that none uses.

    An upgrade replaces the record, and it lapses when the installation is gone.
    """
    root, places = _folder().parent, [str(_SOURCES / "caching.py"), sys.prefix]
    with suppress(OSError):  # a folder that is read-only still serves
        own = root / f"{_name(json.dumps(places).encode())}.json"
        _write(own, json.dumps([_folder().name, *places]).encode())
        # Listed first, since another process writes its record before its folder.
        folders, claimed = list(root.glob(_OURS)), set()
        for record in root.glob(f"{_OURS}.json"):
            with suppress(ValueError, TypeError):
                name, *places = json.loads(record.read_bytes())
                if all(Path(place).exists() for place in places):
                    claimed.add(name)
                    continue
            record.unlink(missing_ok=True)
        for folder in folders:
            if folder.name not in claimed:
                shutil.rmtree(folder, ignore_errors=True)


class _Files:
    """A file for each signature of a function: a checksum, then the compiled code.

    The checksum covers the sources too, so that old code looks like a damaged file.
    There is no index, which a crash or another process could leave out of step.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        source = Path(inspect.getfile(function))
        self._stem = f"{source.stem}.{function.__name__}.{sys.implementation.cache_tag}"
        self._sources = _fingerprint() + source.read_bytes()

    def _path(self, key: Any) -> Path:
        # The last part of numba's key hashes the code. Without it, new replaces old.
        signature_and_machine = repr(key[:-1]).encode()
        name = hashlib.sha256(signature_and_machine).hexdigest()[:_DIGITS]
        return _folder() / f"{self._stem}.{name}.nbc"

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._sources + payload).digest()

    def load(self, key: Any) -> Any:
        _claim_folder()
        content = self._path(key).read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != self._checksum(payload):
            return None
        saved_key, code = pickle.loads(payload)
        return code if saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        payload = dumps((key, code))
        _write(self._path(key), self._checksum(payload) + payload)


class _Locator:
    """Stands in for numba's choice of a folder, which tries the package's own first."""

    @classmethod
    def from_function(cls, *_: Any) -> Self:
        return cls()

    def get_cache_path(self) -> str:
        return str(_folder())

    def _not_needed(self) -> str:
        return ""

    ensure_cache_path = get_source_stamp = get_disambiguator = _not_needed


class _Saving(CompileResultCacheImpl):
    _locator_classes: Any = [_Locator]


class _Cache(FunctionCache):
    """Whatever goes wrong in loading or saving, the kernel is compiled afresh."""

    _impl_class = _Saving

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        _replace(self, "_cache_file", _Files(function))

    def load_overload(self, *args: Any, **options: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*args, **options)
        return None

    def save_overload(self, *args: Any, **options: Any) -> None:
        with suppress(Exception):
            super().save_overload(*args, **options)


def _replace(owner: Any, name: str, value: Any) -> None:
    """Set an attribute, but raise if numba no longer has one of that name."""
    getattr(owner, name)
    setattr(owner, name, value)


def keep_on_disk(compiled: Any) -> None:
    """Give a compiled function the cache."""
    _replace(compiled, "_cache", _Cache(compiled.py_func))
