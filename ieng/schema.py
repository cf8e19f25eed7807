"""What every table of case.toml is made of, and the names that users give to things."""

import re
import unicodedata
from functools import lru_cache
from numbers import Real
from sys import float_info
from typing import Annotated, Any, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
)

_CONTROL = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\u2028-\\u202e\\ud800-\\udfff]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d\d?)?")
Percent = Annotated[float, Field(ge=0, le=100)]

_INVISIBLE = str.maketrans("", "", "\ufeff\u200b")


def _number_or_column(value: Any, info: ValidationInfo) -> float | str:
    """A number in quotes is a number, once the context shows that no column has that name."""
    if isinstance(value, str) and value.strip():
        is_number = info.context is not None and fold(value) not in info.context["columns"]
        return float(value) if is_number and _NUMBER.fullmatch(value.strip()) else value
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and abs(value) <= float_info.max:
        return float(value)
    raise ValueError("must be a number or the name of a profile column")


def _band(value: Any, info: ValidationInfo) -> float | str:
    value = _number_or_column(value, info)
    if isinstance(value, float) and value < 0:
        raise ValueError("must not be negative: it is a distance from the forecast")
    return value


def as_percent(efficiency: float) -> float:
    """No device is at most 1 % efficient, so such a figure is a fraction."""
    return round(100 * efficiency, 10) if 0.01 < efficiency <= 1 else efficiency


def _name(value: Any) -> str:
    """A name may have the spaces and joiners of any script, but nothing that steers a terminal."""
    if not isinstance(value, str) or not value or value != value.strip() or _CONTROL.search(value):
        raise ValueError("must be printable text with no space at either end")
    return value


Price = Annotated[float | str, BeforeValidator(_number_or_column)]
Band = Annotated[float | str, BeforeValidator(_band)]
Name = Annotated[str, BeforeValidator(_name)]
Efficiency = Annotated[float, Field(gt=0, le=100), AfterValidator(as_percent)]


class Section(BaseModel):
    """The docstring of each key is its entry in the manual, and its comment in `ieng init`."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _no_flag_for_a_number(cls, value: Any, info: ValidationInfo) -> Any:
        """pydantic would take true for 1."""
        if isinstance(value, bool):
            annotation = cls.model_fields[str(info.field_name)].annotation
            if bool not in (annotation, *get_args(annotation)):
                raise ValueError("must be a value, not true or false")
        return value

    def _require_order(self, lower: str, upper: str) -> None:
        low, high = getattr(self, lower), getattr(self, upper)
        if low is not None and high is not None and low > high:
            raise ValueError(f"{lower} ({low:g}) is above {upper} ({high:g})")

    def _require_together(self, first: str, second: str) -> None:
        if (getattr(self, first) is None) != (getattr(self, second) is None):
            raise ValueError(f"give {first} and {second} together, or neither")

    def _require_apart(self, first: str, second: str) -> None:
        if getattr(self, first) is not None and getattr(self, second) is not None:
            raise ValueError(f"give either {first} or {second}, not both")


def one_line(name: str) -> str:
    """As the header of a CSV file can hold it."""
    return " ".join(name.splitlines()).strip()


def tidy(name: str) -> str:
    """With composed letters, and single plain spaces between its words."""
    return " ".join(unicodedata.normalize("NFC", name).translate(_INVISIBLE).split())


@lru_cache(maxsize=2**16)  # a utility's case looks up the same 20,000 columns again and again
def fold(name: str) -> str:
    """Equal for names that differ only in letter case or spacing, which editors change freely."""
    return tidy(name).casefold()
