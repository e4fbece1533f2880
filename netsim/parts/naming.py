"""A part in a scenario: always a text, whether it was given by name, by file or as an object."""

from collections.abc import Callable
from difflib import get_close_matches
from typing import Any, Self

from pydantic import BaseModel, GetCoreSchemaHandler
from pydantic.fields import FieldInfo
from pydantic_core import core_schema

from netsim.parts import shipping
from netsim.parts.plugins import is_reference

#: Keyword arguments for a part's class.
Options = dict[str, Any]


class Reference(str):
    """Names the user's own code. Its pickle carries that code, so settings work in any process."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Callable[..., "Reference"], tuple[Any, ...]]:
        return _received, (str(self), shipping.pack(str(self)))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.__reduce__()

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def refer(value: Any) -> Any:
    """The text that stands for an object. Text, and plain data that is no part, stay as is."""
    if value is None or isinstance(value, str) or type(value) in (bool, int, float, list, dict):
        return value
    return Reference(shipping.hold(value))


class Named:
    """Marks a settings field as a part's: `Annotated[str, Named("mean", "median")]`.

    It takes those names in any letter case, `file.py:Class`, `module:Class` or an object.
    `synonyms` are other names for built-ins.
    """

    def __init__(self, *built_in: str, noun: str = "built-in", **synonyms: str) -> None:
        self.built_in, self._noun, self._synonyms = built_in, noun, synonyms

    @staticmethod
    def marks(field: FieldInfo) -> bool:
        """Whether a field is a part's."""
        return any(isinstance(note, Named) for note in field.metadata)

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        return core_schema.no_info_wrap_validator_function(
            lambda value, as_text: self._checked(as_text(refer(value))),
            handler(source),
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda text: text and str(text)
            ),
        )

    def _checked(self, text: str | None) -> str | None:
        if text is None:
            return None
        name = text.strip().lower()
        name = self._synonyms.get(name, name)
        if name in self.built_in:
            return name
        if is_reference(text):
            return Reference(text)
        hint = "".join(f"; did you mean {m!r}?" for m in get_close_matches(name, self.built_in, 1))
        raise ValueError(
            f"{text!r} is not a {self._noun}{hint or '.'} There are {', '.join(self.built_in)}, "
            "and your own as file.py:Class or module:Class"
        )


def references(settings: BaseModel, prefix: str = "") -> dict[str, Reference]:
    """The user's own parts in some settings, by dotted key."""
    found: dict[str, Reference] = {}
    for name, value in settings:
        if isinstance(value, Reference):
            found[prefix + name] = value
        elif isinstance(value, BaseModel):
            found |= references(value, f"{prefix}{name}.")
    return found


def _received(text: str, parcel: shipping.Parcel) -> Reference:
    shipping.receive(text, parcel)
    return Reference(text)
