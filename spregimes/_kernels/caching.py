"""Compiled kernels on disk, which are used only if they are whole and up to date.

numba's own cache watches only a function's own file, and raises on a damaged file or a
full disk. This one keeps numba's choice of folder and its way of saving machine code,
which are private, so ``compiling`` does without this module where it fails.
"""

import hashlib
import inspect
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def _fingerprint(folder: Path) -> bytes:
    """Hash all that a kernel's code depends on: it may call any file in its folder."""
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__}".encode())
    for path in sorted(folder.rglob("*.py")):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.digest()


class _Files:
    """A file for each signature of a function: a checksum, then the compiled code.

    The checksum covers the sources too, so that old code looks like a damaged file.
    There is no index, which a crash or another process could leave out of step.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        source = Path(inspect.getfile(function))
        self._folder = folder
        self._stem = f"{source.stem}.{function.__name__}.{sys.implementation.cache_tag}"
        self._sources = _fingerprint(Path(__file__).parent) + source.read_bytes()

    def _path(self, key: Any) -> Path:
        # The last part of numba's key hashes the code. Without it, new replaces old.
        signature_and_machine = repr(key[:-1]).encode()
        name = hashlib.sha256(signature_and_machine).hexdigest()[:16]
        return self._folder / f"{self._stem}.{name}.nbc"

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._sources + payload).digest()

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != self._checksum(payload):
            return None
        saved_key, code = pickle.loads(payload)
        return code if saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        payload = dumps((key, code))
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(self._checksum(payload) + payload)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)


class _Cache(FunctionCache):
    """Whatever goes wrong in loading or saving, the kernel is compiled afresh."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        _replace(self, "_cache_file", _Files(Path(self.cache_path), function))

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
    """Give a compiled function the cache. Raises if no folder can be written to."""
    _replace(compiled, "_cache", _Cache(compiled.py_func))
