"""Named tuples that compiled steps pass by their address.

Numba passes a tuple as all of its fields, and an array as seven or more numbers. A step that takes a few dozen arrays
in tuples thus has hundreds of arguments, which are copied at every call.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate, Signature
from numba.extending import infer_getattr, lower_builtin, lower_getattr_generic, models, register_model, type_callable

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from llvmlite.ir import IRBuilder, Value
    from numba.core.base import BaseContext
    from numba.core.datamodel import DataModelManager

Fields = TypeVar("Fields", bound=tuple)


class Reference(types.Type):
    """Numba's type for the address of a named tuple."""

    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def key(self) -> types.BaseNamedTuple:
        return self.target

    def field(self, name: str) -> types.Type:
        """The type of a field. One that is a named tuple itself is read as a reference too."""
        own = self.target[self.target.fields.index(name)]
        return Reference(own) if isinstance(own, types.BaseNamedTuple) else own


@register_model(Reference)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, own: Reference) -> None:
        super().__init__(manager, own, manager.lookup(own.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, own: Reference, name: str) -> types.Type | None:
        return own.field(name) if name in own.target.fields else None


@lower_getattr_generic(Reference)
def _read(context: BaseContext, builder: IRBuilder, own: Reference, address: Value, name: str) -> Value:
    place = cgutils.gep_inbounds(builder, address, 0, own.target.fields.index(name))
    if isinstance(field := own.field(name), Reference):
        return place
    return impl_ret_borrowed(context, builder, field, builder.load(place))


def by_reference(target: Fields) -> Fields:
    """In a kernel, a stand-in for a named tuple, whose fields are read by name as the tuple's are.

    It does not keep the tuple's arrays alive. So take it only of an argument of a kernel that is called from Python,
    and do not return it.
    """
    return target


@type_callable(by_reference)
def _type(_: object) -> Callable[[types.BaseNamedTuple], Reference]:
    return lambda target: Reference(target)


@lower_builtin(by_reference, types.BaseNamedTuple)
def _store(context: BaseContext, builder: IRBuilder, signature: Signature, given: Sequence[Value]) -> Value:
    return cgutils.alloca_once_value(builder, given[0])
