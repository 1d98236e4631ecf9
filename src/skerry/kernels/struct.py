"""Pass a dataclass of arrays and scalars to compiled code as one pointer.

Numba passes a tuple of arrays by copying every pointer, shape and stride, and must assume that
any two arrays overlap. That makes both the code and its compilation slow. Here `s.rates[i, k]`
is one address computation, and LLVM is told that different fields never overlap.

An array field has `len`, `.shape` and integer indexing, without negative indices. The field
named `stop` may be written by another thread. Narrow integers are read as int64.
"""

import dataclasses
import operator
from collections.abc import Callable
from functools import cache
from typing import Any, cast, get_args

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing import templates

_WORDS = 5  # table words for each field: an address and up to four lengths, or one scalar
_WORD = ir.IntType(64)


@cache
def _field_types(struct: Any) -> dict[str, Any]:
    scalars = {int: types.int64, float: types.float64}
    return {
        field.name: scalars.get(cast(type, field.type)) or get_args(field.type)[1]
        for field in dataclasses.fields(struct)
    }


def pack(struct: type, values: dict[str, Any]) -> np.ndarray:
    """The table for these values, which must outlive it. Other fields are empty, or 0."""
    fields = _field_types(struct)
    table = np.zeros((len(fields), _WORDS), np.int64)
    rows = dict(zip(fields, table, strict=True))
    for name, value in values.items():
        kind, row = fields[name], rows[name]
        if not isinstance(kind, types.Array):
            row.view(str(kind))[0] = value
        elif (
            value.dtype.name != kind.dtype.name
            or value.ndim != kind.ndim
            or not value.flags.c_contiguous
        ):
            raise TypeError(f"{name} must be {kind}")
        else:
            row[: 1 + value.ndim] = value.ctypes.data, *value.shape
    return table


def unpacker(struct: type) -> Callable[[np.ndarray, int], Any]:
    """A compiled function that views one of a stack of packed tables as the dataclass."""
    struct_type = _Struct(struct.__name__, _field_types(struct))

    def unpack(typing_context: Any, tables: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            offset = builder.mul(args[1], _WORD(len(struct_type.fields) * _WORDS))
            return builder.gep(context.make_array(tables)(context, builder, args[0]).data, [offset])

        return struct_type(tables, types.int64), generate

    return extending.intrinsic(unpack)


class _Struct(types.Type):
    """A pointer to the table."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        super().__init__(name=f"struct_{name}")
        self.fields = {
            key: _View(key, kind.dtype, kind.ndim) if isinstance(kind, types.Array) else kind
            for key, kind in fields.items()
        }


class _View(types.Type):
    """A pointer to an array's row of the table."""

    def __init__(self, field: str, stored: Any, ndim: int) -> None:
        super().__init__(name=f"view_{field}_{stored}_{ndim}")
        self.field, self.stored, self.ndim = field, stored, ndim
        self.item = stored if stored.bitwidth == 64 else types.int64


@extending.register_model(_Struct)
@extending.register_model(_View)
class _PointerModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


def tag(builder: Any, access: Any, field: str) -> Any:
    """Type-based alias analysis, with one type for each field."""
    node = builder.module.add_metadata
    kind = node([field, node(["skerry"]), _WORD(0)])
    access.set_metadata("tbaa", node([kind, kind, _WORD(0)]))
    return access


def _constant(builder: Any, row: Any, word: int, kind: Any = _WORD) -> Any:
    value = builder.load(builder.bitcast(builder.gep(row, [_WORD(word)]), kind.as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


# s.name


@templates.infer_getattr
class _StructAttributes(templates.AttributeTemplate):
    key = _Struct

    def generic_resolve(self, struct: _Struct, name: str) -> Any:
        return struct.fields.get(name)


def _row(context: Any, builder: Any, struct: _Struct, table: Any, name: str) -> Any:
    row = builder.gep(table, [_WORD(list(struct.fields).index(name) * _WORDS)])
    if isinstance(struct.fields[name], _View):
        return row
    return builder.bitcast(row, context.get_value_type(struct.fields[name]).as_pointer())


@extending.lower_getattr_generic(_Struct)
def _get_field(context: Any, builder: Any, struct: _Struct, table: Any, name: str) -> Any:
    row = _row(context, builder, struct, table, name)
    return row if isinstance(struct.fields[name], _View) else tag(builder, builder.load(row), name)


@extending.lower_setattr_generic(_Struct)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    struct, given = signature.args
    value = context.cast(builder, args[1], given, struct.fields[name])
    tag(builder, builder.store(value, _row(context, builder, struct, args[0], name)), name)


# view.shape, len(view), view[i, j]


@templates.infer_getattr
class _ViewAttributes(templates.AttributeTemplate):
    key = _View

    def resolve_shape(self, view: _View) -> Any:
        return types.UniTuple(types.int64, view.ndim)


@extending.lower_getattr(_View, "shape")
def _shape(context: Any, builder: Any, view: _View, row: Any) -> Any:
    lengths = [_constant(builder, row, 1 + axis) for axis in range(view.ndim)]
    return context.make_tuple(builder, types.UniTuple(types.int64, view.ndim), lengths)


@extending.type_callable(len)
def _type_len(context: Any) -> Any:
    return lambda view: types.int64 if isinstance(view, _View) else None


@extending.lower_builtin(len, _View)
def _len(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _constant(builder, args[0], 1)


def _indices(view: Any, index: Any) -> list[Any]:
    """The types of a full integer index into a view, or none."""
    kinds = list(index) if isinstance(index, types.BaseTuple) else [index]
    whole = all(isinstance(kind, types.Integer) for kind in kinds)
    return kinds if isinstance(view, _View) and whole and len(kinds) == view.ndim else []


@extending.type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return lambda view, index: view.item if _indices(view, index) else None


@extending.type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda view, index, value: types.none if _indices(view, index) else None


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (view, index), (row, given) = signature.args[:2], args[:2]
    offset = None
    for axis, kind in enumerate(_indices(view, index)):
        part = builder.extract_value(given, axis) if isinstance(index, types.BaseTuple) else given
        part = context.cast(builder, part, kind, types.int64)
        if offset is not None:
            part = builder.add(builder.mul(offset, _constant(builder, row, 1 + axis)), part)
        offset = part
    return element(context, builder, view, row, offset)


def element(context: Any, builder: Any, view: Any, row: Any, offset: Any) -> Any:
    data = _constant(builder, row, 0, context.get_data_type(view.stored).as_pointer())
    return builder.gep(data, [offset], inbounds=True)


@extending.lower_builtin(operator.getitem, _View, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    view, address = signature.args[0], _address(context, builder, signature, args)
    if view.field == "stop":
        value = builder.load_atomic(address, "monotonic", 1)
    else:
        value = tag(builder, builder.load(address), view.field)
    return context.cast(builder, value, view.stored, view.item)


@extending.lower_builtin(operator.setitem, _View, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    view, _, given = signature.args
    value = context.cast(builder, args[2], given, view.stored)
    tag(builder, builder.store(value, _address(context, builder, signature, args)), view.field)
    return context.get_dummy_value()
