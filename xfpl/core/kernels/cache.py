"""Compile each kernel quickly and only once. All that needs numba's private classes is here.

**Quickly.** numba gives every function a wrapper for Python, optimises it and makes machine code of
it. It then does the last two again inside each caller. Here only the kernel that Python calls gets
these steps, and the kernels that it calls are merely linked into it.

**Once.** The result goes to a disk cache. Of the processes that share it, one compiles a kernel
while the others wait. A damaged file, a full disk or a failed lock only costs a compilation.

**Never outdated.** numba checks only the file that defines a kernel, although the kernel also holds
the code of the helpers that it calls. So each cached file is named after the sources of all modules
that the kernel's module imports. An upgrade or an edit then leads to another name.
"""

import ast
import hashlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import locket
import numba
from numba.core import caching, codegen, compiler, registry
from numba.core.compiler_lock import global_compiler_lock

from xfpl.core.kernels import compiling

_ROOT = Path(__file__).parents[3]
# Seconds. A process that holds a lock for longer has probably been stopped.
_LONGEST_WAIT = 120
# `_LinkOnly` depends on the order of numba's steps, so a release that is not tested goes without.
_NEWEST_TESTED_NUMBA = 0, 68


class CompiledKernel(registry.CPUDispatcher):
    """What `numba.njit` makes of a function, with the three properties above."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        is_tested = numba.version_info.short <= _NEWEST_TESTED_NUMBA
        pipeline = _InnerCompiler if is_tested else compiler.Compiler
        inner_options: Any = options | {"no_cpython_wrapper": True, "pipeline_class": pipeline}
        self._inner = numba.jit(**inner_options)(function)
        super().__init__(function, {}, options)
        with suppress(RuntimeError, OSError):  # there is no writable folder, or no source file
            self._cache = _KernelCache(function)

    @property
    def _numba_type_(self) -> Any:
        """What other kernels call in place of this one."""
        return numba.typeof(self._inner)

    @global_compiler_lock
    def compile(self, signature: Any) -> Any:
        with compiling.rare_garbage_collection(), ExitStack() as stack:
            if self._is_cached(signature):
                return super().compile(signature)
            compiling.say_once(compiling.COMPILING)
            # The system frees the lock if the process dies. After a wait, the cache has the kernel.
            with suppress(OSError, AttributeError, locket.LockError):
                stack.enter_context(locket.lock_file(self._cache.lock_path, timeout=_LONGEST_WAIT))
            entry_point = super().compile(signature)
            if not self._is_cached(signature):
                compiling.say_once(compiling.NOT_KEPT)
            return entry_point

    def _is_cached(self: Any, signature: Any) -> bool:
        with suppress(Exception):  # there may be no cache, or a damaged one
            key = self._cache._index_key(signature, self.targetctx.codegen())
            return self._cache._cache_file.load(key) is not None
        return False


class _LinkOnly(codegen.JITCodeLibrary):
    """Keeps its code for callers to link, and makes no machine code of its own."""

    def _optimize_final_module(self) -> None:
        self._finalized = True
        code = self._get_module_for_linking()  # a copy, which numba keeps
        # numba goes on to store a pointer in each of these variables.
        names = (value.name for value in code.global_variables if "NumbaEnv" in value.name)
        self._final_module = llvm.parse_assembly(
            "\n".join(f'@"{name}" = common global i8* null' for name in names)
        )


class _InnerCompiler(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, _library: None, *others: Any) -> None:
        super().__init__(typing, target, _LinkOnly(target.codegen(), "inner"), *others)


class _AlsoReadOnly:
    """Lets numba use a folder that it cannot write to, as in an image, if the kernel is there."""

    def ensure_cache_path(self: Any) -> None:
        try:
            super().ensure_cache_path()  # type: ignore[misc]
        except OSError:
            source = Path(self._py_file)
            pattern = f"{source.stem}.*-{self._lineno}.*{_fingerprint(source)}.nbi"
            if not any(Path(self.get_cache_path()).glob(pattern)):
                raise

    def get_source_stamp(self) -> int:
        """In place of the source's time, which changes when an image is packed."""
        return 0


class _NamedBySource(caching.CompileResultCacheImpl):
    _locator_classes: Any = tuple(
        type(locator.__name__, (_AlsoReadOnly, locator), {})
        for locator in caching.CompileResultCacheImpl._locator_classes
    )

    def __init__(self, function: Callable[..., Any]) -> None:
        self.fingerprint = _fingerprint(Path(function.__code__.co_filename))
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        self.name = fullname
        return f"{super().get_filename_base(fullname, abiflags)}.{self.fingerprint}"


class _KernelCache(caching.FunctionCache):
    _impl_class = _NamedBySource

    @property
    def lock_path(self) -> Path:
        return Path(self.cache_path, f"{self._impl.name}.lock")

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
        for path in Path(self.cache_path).glob(f"{self._impl.name}-*.nb[ic]"):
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
