"""`compiled`: numba's ``njit``, with a cache that cannot go stale.

numba's own cache checks only the file that a function stands in, so an upgrade that changes a helper or a
constant in another file would leave the old machine code running. Ours replaces it through members that numba
does not publish. Where they are gone or changed, a kernel is a plain ``njit`` that each process compiles.
"""

import hashlib
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, overload

import llvmlite
import numba
import numpy as np
from llvmlite import binding

from alphasieve.numerics.kernel_store import read_kernel, write_kernel

Function = TypeVar("Function", bound=Callable[..., Any])
config: Any = numba.config

NEWEST_TESTED = (0, 68)
"""Up to this numba, stored code is known to run without the compiler, which takes half a second to load."""
_DEFAULTS: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True}
# Left unset, these are inherited from whichever caller happens to be compiled first.
_DEFAULTS |= {"fastmath": False, "error_model": "python", "_nrt": True}
_ONLY_FOR_SPEED = {"no_cfunc_wrapper", "no_cpython_wrapper", "forceinline", "_nrt"}
_SWITCHES = re.compile("BOUNDSCHECK|CPU_NAME|DEBUG(INFO_DEFAULT|_JIT|_NRT)|OPT|USING_SVML|.*_VECTORIZE")
_IMPORT = re.compile(rb"^(?:from|import) ([\w.]+)(?: import (\([^)]*|.*))?", re.MULTILINE)
_first_read: dict[str, bytes] = {}


@overload
def compiled(function: Function, /, **options: Any) -> Function: ...
@overload
def compiled(**options: Any) -> Callable[[Function], Function]: ...
def compiled(function: Any = None, /, **options: Any) -> Any:
    """Use as ``@compiled`` or, with options of ``njit``, as ``@compiled(error_model="numpy")``.

    The kernel releases the GIL. It is compiled, or loaded from the cache, at its first call.
    """
    if function is None:
        return partial(compiled, **options)
    known = {name: value for name, value in (_DEFAULTS | options).items() if _numba_takes(name)}
    kernel: Any = numba.njit(**known)(function)
    with suppress(AttributeError, OSError):  # also under NUMBA_DISABLE_JIT, and without source files
        # Closures of one function share a symbol name, so stored code could be linked to the wrong one.
        if not function.__closure__ and (sources := _sources(function.__module__)):
            identity = f"{function.__module__}:{function.__code__.co_firstlineno} {sorted(known)}"
            ours = KernelCache(kernel._cache, function.__name__, identity, sources)  # private: no public hook
            kernel._cache = ours  # private: no public hook
    return kernel


def _numba_takes(option: str) -> bool:
    options = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    return option not in _ONLY_FOR_SPEED or hasattr(options, option)


@cache
def cpu_features() -> frozenset[str]:
    """The instruction sets that numba compiles for, such as ``avx512f``."""
    listed = getattr(config, "CPU_FEATURES", None)
    with suppress(RuntimeError):  # LLVM cannot tell on some systems
        listed = binding.get_host_cpu_features().flatten() if listed is None else listed
    found = re.findall(r"\+([^,]+)", listed or "")
    return frozenset(name for name in found if getattr(config, "ENABLE_AVX", True) or "avx" not in name)


def _sources(module: str) -> dict[str, bytes] | None:
    """The text of a module, of this one, and of all that they import from their package at the top of a file.

    None if one has changed on disk since this process first read it: which version is loaded is then unknown.
    """
    package, pending = module.partition(".")[0], [module, __name__]
    found: dict[str, bytes] = {}
    while pending:
        name = pending.pop()
        if name not in found and (file := getattr(sys.modules.get(name), "__file__", None)):
            text = Path(file).read_bytes()
            found[name] = _first_read.setdefault(file, text)
            if text != found[name]:
                return None
            pending += _imports(found[name], package)
    return found if module in found else None


@cache
def _imports(source: bytes, package: str) -> list[str]:
    """The modules, of `package` or ours, that the imports could mean."""
    names = []
    for module, members in _IMPORT.findall(source):
        names += [module, *(module + b"." + member for member in re.findall(rb"\w+", members))]
    return [name.decode() for name in names if name.decode().partition(".")[0] in (package, "alphasieve")]


class KernelCache:
    """What a numba dispatcher asks before it compiles, and tells afterwards. A failure means compiling."""

    def __init__(self, usual: Any, name: str, identity: str, sources: dict[str, bytes]) -> None:
        self._usual, self._name, self._identity, self._sources = usual, name, identity, sources

    def __getattr__(self, name: str) -> Any:
        return getattr(self._usual, name)

    def load_overload(self, *given: Any, **_: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            signature, context = given
            if content := read_kernel(self._file(signature)):
                if numba.version_info.short > NEWEST_TESTED:
                    context.refresh()
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(content))  # private: as numba loads
        return None

    def save_overload(self, *given: Any, **_: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            signature, result = given
            if not (result.lifted or result.library.has_dynamic_globals):  # or else it holds addresses
                write_kernel(self._file(signature), dumps(result._reduce()))  # private: as numba stores

    def _file(self, signature: Any) -> str:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        cpu = binding.get_process_triple(), binding.get_host_cpu_name(), sorted(cpu_features())
        switches = [(name, getattr(config, name)) for name in dir(config) if _SWITCHES.fullmatch(name)]
        digest = hashlib.sha256(repr((self._identity, signature, versions, cpu, switches)).encode())
        for name in sorted(self._sources):
            digest.update(hashlib.sha256(self._sources[name]).digest())
        return f"{self._name.strip('<>')}-{digest.hexdigest()[:32]}"
