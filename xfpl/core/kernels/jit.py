"""The three ways in which xfpl compiles a function.

All are serial and release the GIL, since dask supplies the parallelism. The compiler is not left to
fuse multiplications and additions: it then rounds differently in the process that compiled a kernel
and in those that load it from the cache. `multiply_add` fuses them where that matters.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compile(function: _Function, **options: Any) -> _Function:
    # Left unset, `fastmath` is taken from whichever caller happens to be compiled first.
    options.setdefault("fastmath", False)
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        from xfpl.core.kernels.cache import CompiledKernel

        return cast(_Function, CompiledKernel(function, options))
    except (ImportError, AttributeError, TypeError):  # numba has changed its private classes
        return cast(_Function, numba.jit(**options)(function))


def kernel(function: _Function) -> _Function:
    """Compile with the arithmetic in the order written."""
    return _compile(function)


def inlined(function: _Function) -> _Function:
    """Compile into each caller, so that the caller's loop can vectorise."""
    return _compile(function, forceinline=True)


def reduction(function: _Function) -> _Function:
    """Compile with freedom to reorder sums, without which they do not vectorise."""
    return _compile(function, fastmath={"reassoc"})


def _typed_multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        double = ir.DoubleType()
        kind = ir.FunctionType(double, [double] * 3)
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [double], kind), values
        )

    return numba.float64(*[numba.float64] * 3), generate


# a·b + c inside a kernel, in one instruction if the processor has it.
multiply_add = cast(Callable[[float, float, float], float], intrinsic(_typed_multiply_add))
