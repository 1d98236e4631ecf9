"""How kernel functions are compiled, and how they receive their arrays.

Numba passes a tuple of arrays by copying every pointer, shape and stride, which makes both calls
and compilation slow. Here a kernel takes one pointer to a table of addresses, and `s.rates`
reads that table. Kernels never allocate, so reference counting is off.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_args

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing import templates
from numba.np import arrayobj

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_HELPER = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Numba compiles a function again for each integer type that it is called with.
int64 = cast(Callable[[Any], int], np.int64)
_WORDS = 5  # table words for each field: an address and up to four lengths, or one scalar


def inline(function: F) -> F:
    """For small functions on a hot path."""
    return cast(F, numba.njit(forceinline=True, **_HELPER)(function))


def compiled(function: F) -> F:
    return cast(F, numba.njit(**_HELPER)(function))


def entry(function: F) -> F:
    """For the function that Python calls: cached on disk, and free of the interpreter lock."""
    return cast(F, numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


def _field_types(struct: Any) -> dict[str, Any]:
    scalars = {int: types.int64, float: types.float64}
    return {
        field.name: scalars.get(cast(type, field.type)) or get_args(field.type)[1]
        for field in dataclasses.fields(struct)
    }


def pack(struct: Any) -> np.ndarray:
    """The table for a dataclass instance, which must outlive the table's use."""
    fields = _field_types(struct)
    table = np.zeros((len(fields), _WORDS), np.int64)
    for row, (name, kind) in zip(table, fields.items(), strict=True):
        value = getattr(struct, name)
        if not isinstance(kind, types.Array):
            row.view(str(kind))[0] = value
        elif (value.dtype, value.ndim, value.flags.c_contiguous) != (str(kind.dtype), kind.ndim, 1):
            raise TypeError(f"{name} must be {kind}")
        else:
            row[: 1 + value.ndim] = value.ctypes.data, *value.shape
    return table


class _Struct(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        super().__init__(name=f"struct_{name}")
        self.fields = fields


@extending.register_model(_Struct)
class _StructModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, struct: _Struct) -> None:
        super().__init__(manager, struct, ir.IntType(64).as_pointer())


@templates.infer_getattr
class _StructAttributes(templates.AttributeTemplate):
    key = _Struct

    def generic_resolve(self, struct: _Struct, name: str) -> Any:
        return struct.fields.get(name)


def _word(builder: Any, struct: _Struct, table: Any, name: str, offset: int, kind: Any) -> Any:
    position = list(struct.fields).index(name) * _WORDS + offset
    return builder.bitcast(builder.gep(table, [ir.IntType(64)(position)]), kind.as_pointer())


@extending.lower_getattr_generic(_Struct)
def _get(context: Any, builder: Any, struct: _Struct, table: Any, name: str) -> Any:
    kind = struct.fields[name]
    if not isinstance(kind, types.Array):
        return builder.load(_word(builder, struct, table, name, 0, context.get_value_type(kind)))

    def constant(offset: int, word_type: Any) -> Any:
        value = builder.load(_word(builder, struct, table, name, offset, word_type))
        # Lets LLVM keep addresses in registers across stores.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    element = context.get_data_type(kind.dtype)
    shape = [constant(1 + axis, ir.IntType(64)) for axis in range(kind.ndim)]
    strides = [ir.IntType(64)(context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = constant(0, element.as_pointer())
    arrayobj.populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


@extending.lower_setattr_generic(_Struct)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    struct, given = signature.args
    kind = struct.fields[name]
    value = context.cast(builder, args[1], given, kind)
    builder.store(value, _word(builder, struct, args[0], name, 0, context.get_value_type(kind)))


def unpacker(struct: type) -> Callable[[np.ndarray], Any]:
    """A compiled function that views a packed table as the dataclass `struct`."""
    struct_type = _Struct(struct.__name__, _field_types(struct))

    def unpack(typing_context: Any, table: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return context.make_array(table)(context, builder, args[0]).data

        return struct_type(table), generate

    return extending.intrinsic(unpack)
