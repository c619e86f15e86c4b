"""The base of every stored structure, and one readable message for whatever pydantic
refuses.
"""

import re
import reprlib
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from wbd_node.errors import InputError, unknown
from wbd_node.files import CURLY_QUOTED

Number = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e9)]
Vector2 = tuple[Number, Number]
Vector3 = tuple[Number, Number, Number]
Vector6 = tuple[Number, Number, Number, Number, Number, Number]

# 1,000,000 or 2,500.5 or 2.500,5 or 2 500 or 2'500
_IN_THOUSANDS = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<mark>[,.' \u2019\u202f])\d{3}((?P=mark)\d{3})*"
    r"((?!(?P=mark))[.,]\d+)?"
)


class Section(BaseModel):
    """Immutable, and strict about unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


SectionT = TypeVar("SectionT", bound=Section)


def validate(kind: type[SectionT], content: Mapping[str, Any], origin: str) -> SectionT:
    """Build a section, or raise an InputError with `origin` and the first flaw."""
    try:
        return kind.model_validate(content)
    except ValidationError as failure:
        raise InputError(f"{origin}: {_explain(kind, failure.errors())}") from None


def _explain(kind: type[Section], errors: Sequence[Mapping[str, Any]]) -> str:
    error = errors[0]
    location = error["loc"]
    given = error["input"]
    # Within a union, pydantic names the member that it tried.
    key = ".".join(str(step) for step in location if step != "str")
    if error["type"] == "extra_forbidden":
        return str(unknown("key", key, _keys_beside(kind, location)))
    if error["type"] == "missing":
        return f"{key} is missing"
    if key == "format":
        return _wrong_format(given)
    if error["type"] == "value_error":
        cause = f"{error['ctx']['error']}{_hint(error)}"
        return f"{key}: {cause}" if key else cause
    expected = error["msg"].replace("Input should", "should").replace("tuple", "list")
    expected = expected[0].lower() + expected[1:]
    return f"{key} {expected}; got {reprlib.repr(given)}{_hint(error)}"


def _wrong_format(given: object) -> str:
    if isinstance(given, str):
        return "format is a number, without quotes: write `format: 1`"
    return f"format {reprlib.repr(given)} is unknown; this release reads format 1"


def _hint(error: Mapping[str, Any]) -> str:
    """What was probably meant by a value that is refused."""
    given = error["input"]
    if isinstance(given, str) and (quoted := CURLY_QUOTED.search(given)):
        return f". Curly quotes stay in the value: write {quoted['name']}"
    if error["type"] == "float_type" and isinstance(given, str):
        return _number_hint(given.strip())
    # Within brackets, YAML takes the digits after a comma for another item or key.
    is_stray_key = error["loc"][-1:] == ("[key]",) and isinstance(given, int)
    if error["type"] == "too_long" or is_stray_key:
        return ". A decimal comma makes two items of a number: write 0.5, not 0,5"
    return ""


def _number_hint(text: str) -> str:
    if re.match(r"[\u2010-\u2015\u2212][\d.]", text):
        return f". With a plain minus sign, write -{text[1:]}"
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        return (
            f". Write {text.replace(',', '')} if the comma parts thousands, or "
            f"{float(text.replace(',', '.')):g} if it is a decimal comma"
        )
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", text):
        return f". With a decimal point, write {text.replace(',', '.')}"
    if re.fullmatch(r"[-+]?\d*\.?\d*([eE][-+]?\d+)?", text) and text:
        return ". Write it without quotes or leading zeros, and with a decimal point"
    if grouped := _IN_THOUSANDS.fullmatch(text):
        number = text.replace(grouped["mark"], "").replace(",", ".")
        return f". With no mark between thousands, write {number}"
    if re.fullmatch(r"[-+]?[\d.,]+ ?[^\d\s.,]{1,6}", text):
        return ". Write it without a unit, in seconds, metres, radians, N, Nm or Hz"
    return ""


def _keys_beside(kind: type[Section], location: tuple[int | str, ...]) -> list[str]:
    for step in location[:-1]:
        if step in kind.model_fields:
            kind = _section_in(kind.model_fields[str(step)].annotation) or kind
    prefix = "".join(f"{step}." for step in location[:-1])
    return [prefix + name for name in kind.model_fields]


def _section_in(annotation: Any) -> type[Section] | None:
    if members := get_args(annotation):
        return next(filter(None, map(_section_in, members)), None)
    is_section = isinstance(annotation, type) and issubclass(annotation, Section)
    return annotation if is_section else None
