"""A disk cache of compiled kernels that never gives an outdated one, and never stops the work.

numba checks only the file that defines a kernel, although the kernel also holds the code of the
helpers that it calls. So each cached file is named after the sources of all modules that the
kernel's module imports. An upgrade or an edit then leads to another name, and to a new compilation.
"""

import ast
import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

_ROOT = Path(__file__).parents[3]


class _NamedBySource(caching.CompileResultCacheImpl):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.fingerprint = _fingerprint(Path(function.__code__.co_filename))
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        self.stem = f"{fullname}-"
        return f"{super().get_filename_base(fullname, abiflags)}.{self.fingerprint}"


class KernelCache(caching.FunctionCache):
    """numba's cache, in which a damaged file or a full disk only costs a compilation."""

    _impl_class = _NamedBySource

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a cut or empty file can raise nearly any error
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            self._remove_outdated_files()
            super().save_overload(signature, compiled)

    def _remove_outdated_files(self) -> None:
        for path in Path(self.cache_path).glob(f"{self._impl.stem}*.nb[ic]"):
            if self._impl.fingerprint not in path.name:
                path.unlink(missing_ok=True)


@cache
def _fingerprint(source: Path) -> str:
    """A hash of a module, and of all modules of xfpl that it imports directly or indirectly."""
    found, waiting = set(), [source]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imported_files(path)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()[:16]


@cache
def _imported_files(source: Path) -> list[Path]:
    modules = [
        module
        for statement in ast.parse(source.read_bytes()).body
        if isinstance(statement, ast.ImportFrom) and str(statement.module).startswith("xfpl.")
        for module in (
            str(statement.module),
            *(f"{statement.module}.{alias.name}" for alias in statement.names),
        )
    ]
    paths = (_ROOT / f"{module.replace('.', '/')}.py" for module in modules)
    return [path for path in paths if path.is_file()]
