"""The base of every settings class."""

from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

#: A file or folder that the user names. A scenario file's paths are relative to that file.
InputPath = Annotated[Path, Field(strict=False)]


class Settings(BaseModel):
    """Frozen, keyword-only settings that refuse unknown keys, wrong types, NaN and infinity.

    Names of choices take any letter case. TOML has no null, so "none" clears an optional key.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, float) and int in (annotation, *get_args(annotation)):
            return int(value) if value.is_integer() and abs(value) <= 2**53 else value  # As in 1e8.
        if not isinstance(value, str):
            return value
        spellings: dict[str, Any] = {str(name).lower(): name for name in choices(annotation)}
        if type(None) in get_args(annotation):
            spellings.setdefault("none", None)
        return spellings.get(value.strip().lower(), value)

    def require_ordered(self, low: str, high: str) -> None:
        """Refuse a range whose two keys are the wrong way round."""
        if getattr(self, low) > getattr(self, high):
            raise ValueError(f"{low} = {getattr(self, low)} exceeds {high} = {getattr(self, high)}")


def choices(annotation: Any) -> tuple[Any, ...]:
    """The values of the `Literal`s in an annotation."""
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(choice for part in get_args(annotation) for choice in choices(part))
