"""`compiled`: numba's ``njit``, with a cache that cannot go stale.

numba's own cache checks only the file that a function stands in, so an upgrade that changes a helper or a
constant in another file would leave the old machine code running.
"""

import pickle
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, overload

from numba import njit, types
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

from alphasieve.numerics.fingerprint import LIBRARIES, UntraceableError, fingerprint
from alphasieve.numerics.kernel_store import read_kernel, store_folder, write_kernel

Function = TypeVar("Function", bound=Callable[..., Any])

_DEFAULTS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    # Left unset, these are inherited from whichever caller happens to be compiled first.
    "fastmath": False,
    "error_model": "python",
    "_nrt": True,
}
_SWITCHES = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)


@overload
def compiled(function: Function, /, **options: Any) -> Function: ...
@overload
def compiled(**options: Any) -> Callable[[Function], Function]: ...
def compiled(function: Any = None, /, **options: Any) -> Any:
    """Use as ``@compiled`` or, with options of ``njit``, as ``@compiled(error_model="numpy")``.

    The kernel releases the GIL. It is compiled at its first call, and nothing is read from disk before that.
    """
    if function is None:
        return partial(compiled, **options)
    kernel: Any = njit(**(_DEFAULTS | options))(function)
    if isinstance(kernel, Dispatcher):  # not under NUMBA_DISABLE_JIT
        kernel._cache = KernelCache(kernel)  # type: ignore[attr-defined]
        kernel.get_call_template = partial(_typed_call, kernel.get_call_template)  # type: ignore[method-assign]
    return kernel


def helper(**options: Any) -> Callable[[Function], Function]:
    """For a function that only kernels call. It is inlined into them, and Python cannot call it."""
    return compiled(forceinline=True, no_cpython_wrapper=True, **options)


def _typed_call(resolve: Callable[..., Any], args: Any, keywords: Any) -> Any:
    """numba would compile a helper anew for each number or flag that a caller spells out."""
    spelled_out = (types.IntegerLiteral, types.BooleanLiteral)
    return resolve(tuple(arg.literal_type if isinstance(arg, spelled_out) else arg for arg in args), keywords)


class KernelCache(NullCache):
    """What a numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @property
    def cache_path(self) -> str:
        return str(store_folder())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Stored code needs only numba's allocator. Its own cache loads the whole compiler, which is slow.
        rtsys.initialize(target_context)
        name = self._name(sig, target_context.codegen())
        content = read_kernel(name) if name else None
        return CompileResult._rebuild(target_context, *pickle.loads(content)) if content else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        holds_addresses = cres.lifted or cres.library.has_dynamic_globals
        if not holds_addresses and (name := self._name(sig, cres.codegen)):
            write_kernel(name, serialize.dumps(cres._reduce()))

    def _name(self, signature: Any, codegen: Any) -> str | None:
        """None if we cannot tell when stored code would be stale. Then each process compiles its own."""
        versions = [sys.version, *(sys.modules[library].__version__ for library in LIBRARIES)]
        switches = [str(getattr(config, switch, None)) for switch in _SWITCHES]
        try:
            digest = fingerprint(
                self._kernel, signature, _typed_call, codegen.magic_tuple(), versions, switches
            )
        except UntraceableError:
            return None
        return f"{self._kernel.__name__.strip('<>')}-{digest[:32]}"
