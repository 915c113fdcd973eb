"""The types of the settings that several nodes have."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import NonNegativeFloat, PositiveFloat, ValidationError, WrapValidator


def _explained(wanted: str, is_sound: Callable[[Any], bool] = bool) -> WrapValidator:
    """Says what is wanted in one sentence, where pydantic would complain of each member of the union."""

    def validate(given: Any, convert: Callable[[Any], Any]) -> Any:
        has_booleans = isinstance(given, list | tuple) and any(isinstance(one, bool) for one in given)
        try:
            if is_sound(value := convert(given)) and not has_booleans:
                return value
        except ValidationError:
            pass
        raise ValueError(f"should be {wanted}")

    return WrapValidator(validate)


Threshold = Annotated[
    PositiveFloat | tuple[PositiveFloat, ...],
    _explained("a positive number of volts, or a list with one for each channel"),
]
Bandwidth = Annotated[
    PositiveFloat | tuple[NonNegativeFloat, PositiveFloat],
    _explained(
        "a positive number of hertz, or [low, high] with low below high",
        lambda hertz: not isinstance(hertz, tuple) or hertz[0] < hertz[1],
    ),
]
