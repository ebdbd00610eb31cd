"""A digest of everything that numba reads when it compiles a function.

numba reads bytecode, and freezes the values of the globals that it names. The digest follows the same trail
through helpers, intrinsics, constants and record classes, in whichever file they stand. It describes the code
as loaded, not the files: those may have been upgraded since this process imported them. Paths, dates,
comments and the other functions of a file play no part.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

LIBRARIES = ("numba", "llvmlite", "numpy")
"""Their code, and Python's, is known by its name. The caller adds their versions."""


class UntraceableError(Exception):
    """The compiled code would depend on something that the digest cannot follow."""


def fingerprint(*things: Any) -> str:
    return hashlib.sha256(repr(_Trail().describe(things)).encode()).hexdigest()


class _Trail:
    def __init__(self) -> None:
        self._met: dict[FunctionType, int] = {}

    def describe(self, thing: Any) -> Any:
        """Nested lists of plain values, which are the same in every process that has the same code."""
        if isinstance(thing, Enum):
            return [self.describe(type(thing)), thing.name]
        if isinstance(thing, np.ndarray | np.generic) and not thing.dtype.hasobject:
            content = hashlib.sha256(thing.tobytes()).hexdigest()
            return [type(thing).__name__, str(thing.dtype), thing.shape, thing.strides, content]
        if isinstance(thing, bool | int | float | complex | str | bytes | None):
            return thing
        if isinstance(thing, tuple | list):
            return [self.describe(type(thing)), *map(self.describe, thing)]
        if isinstance(thing, set | frozenset):
            return ["set", *map(self.describe, sorted(thing, key=repr))]
        if isinstance(thing, dict):
            return ["dict", *map(self.describe, thing.items())]
        if isinstance(thing, types.Type):
            return self._numba_type(thing)
        if isinstance(thing, Dispatcher):
            return self._kernel(thing)
        if isinstance(thing, _Intrinsic):
            return ["intrinsic", self.describe(thing._defn), thing._prefer_literal]
        if _is_library(thing):
            return _library_name(thing)
        if isinstance(thing, FunctionType):
            return self._function(thing)
        if isinstance(thing, type) and issubclass(thing, Enum):
            return [_name(thing), self.describe({name: one.value for name, one in thing.__members__.items()})]
        if isinstance(thing, type) and hasattr(thing, "_field_defaults"):
            return [_name(thing), thing._fields, self.describe(thing._field_defaults)]  # type: ignore[attr-defined]
        if isinstance(thing, type) and issubclass(thing, Exception):
            return _name(thing)
        raise UntraceableError(repr(thing))

    def _numba_type(self, kind: types.Type) -> Any:
        # The name of a named tuple's type leaves out its fields, whose order the compiled code relies on.
        parts = [part for part in vars(kind).values() if isinstance(part, types.Type | tuple | type)]
        return [_library_name(kind), *map(self.describe, parts)]

    def _kernel(self, kernel: Any) -> Any:
        function = kernel.py_func
        if function.__closure__:
            # Its siblings have the same symbol name, so stored code could be linked to the wrong one.
            raise UntraceableError(f"{_name(function)} is a closure")
        for name, value in _globals_read(function):
            if isinstance(value, FunctionType) and not _is_library(value):
                raise UntraceableError(f"{name} is an overload, whose code is registered elsewhere")
        options = sorted(kernel.targetoptions.items())
        return [
            "kernel",
            self.describe(options),
            self.describe(dict(kernel.locals)),
            self._function(function),
        ]

    def _function(self, function: FunctionType) -> Any:
        if function in self._met:
            return ["again", self._met[function]]
        self._met[function] = len(self._met)
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        values = (function.__defaults__, function.__kwdefaults__, cells, list(_globals_read(function)))
        return [_name(function), self._code(function.__code__), self.describe(values)]

    def _code(self, code: CodeType) -> Any:
        constants = [self._code(c) if isinstance(c, CodeType) else self.describe(c) for c in code.co_consts]
        arguments = (code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_varnames)
        return [code.co_code, code.co_exceptiontable, code.co_names, arguments, constants]


def _globals_read(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Each global that the function names, with ``module.attribute`` followed into our own modules."""
    for name, *attributes in _dotted_names(function.__code__):
        if name in function.__globals__:  # or else a builtin
            value = function.__globals__[name]
            while attributes and isinstance(value, ModuleType) and not _is_library(value):
                value = getattr(value, attributes.pop(0), None)
            yield name, value


@cache
def _dotted_names(code: CodeType) -> list[tuple[str, ...]]:
    names: list[tuple[str, ...]] = []
    following = False
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            raise UntraceableError(f"{code.co_name} imports {step.argval}")
        if step.opname == "LOAD_GLOBAL":
            names.append((step.argval,))
            following = True
        elif following and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            names[-1] += (step.argval,)
        elif step.opname != "EXTENDED_ARG":
            following = False
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _dotted_names(constant)
    return list(dict.fromkeys(names))


def _is_library(thing: Any) -> bool:
    home = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
    root = (home or type(thing).__module__).partition(".")[0]
    return root in LIBRARIES or root in sys.stdlib_module_names


def _library_name(thing: Any) -> str:
    if isinstance(thing, ModuleType):
        return thing.__name__
    text = _name(thing) if isinstance(thing, type | FunctionType) else repr(thing)
    if " at 0x" in text or "<locals>" in text:
        raise UntraceableError(text)
    return text


def _name(thing: Any) -> str:
    return f"{thing.__module__}.{thing.__qualname__}"
