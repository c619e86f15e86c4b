"""The base of every stored structure, and one readable message for whatever pydantic
refuses.
"""

import reprlib
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from wbd_node.errors import InputError, unknown

Number = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e9)]
Vector2 = tuple[Number, Number]
Vector3 = tuple[Number, Number, Number]
Vector6 = tuple[Number, Number, Number, Number, Number, Number]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


SectionT = TypeVar("SectionT", bound=Section)


def validate(kind: type[SectionT], content: Mapping[str, Any], origin: str) -> SectionT:
    try:
        return kind.model_validate(content)
    except ValidationError as failure:
        error = failure.errors()[0]
    location = error["loc"]
    # Within a union, pydantic names the member that it tried.
    key = ".".join(str(step) for step in location if step != "str")
    if error["type"] == "extra_forbidden":
        raise InputError(
            f"{origin}: {unknown('key', key, _keys_beside(kind, location))}"
        )
    if error["type"] == "missing":
        raise InputError(f"{origin}: {key} is missing")
    if key == "format" and isinstance(error["input"], str):
        raise InputError(
            f"{origin}: format is a number, without quotes: write `format: 1`"
        )
    if key == "format":
        raise InputError(
            f"{origin}: format {reprlib.repr(error['input'])} is unknown; this "
            "release reads format 1"
        )
    if error["type"] == "value_error":
        raise InputError(
            ": ".join(filter(None, (origin, key, str(error["ctx"]["error"]))))
        )
    expected = error["msg"].replace("Input should", "should").replace("tuple", "list")
    raise InputError(
        f"{origin}: {key} {expected[0].lower()}{expected[1:]}; got "
        f"{reprlib.repr(error['input'])}"
    )


def _keys_beside(kind: type[Section], location: tuple[int | str, ...]) -> list[str]:
    for step in location[:-1]:
        if step in kind.model_fields:
            kind = _section_in(kind.model_fields[str(step)].annotation) or kind
    prefix = "".join(f"{step}." for step in location[:-1])
    return [prefix + name for name in kind.model_fields]


def _section_in(annotation: Any) -> type[Section] | None:
    if not get_args(annotation):
        return (
            annotation
            if isinstance(annotation, type) and issubclass(annotation, Section)
            else None
        )
    return next(filter(None, map(_section_in, get_args(annotation))), None)
