"""The options of every command that reads a capture."""

import math
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any

import click

from nodes.formats.capture import ReadOptions
from nodes.formats.span import as_moment

Bandwidth = float | tuple[float, float]


class Finite(click.types.FloatParamType):
    name = "number"

    def __init__(self, positive: bool = False) -> None:
        self._least = 0 if positive else -math.inf

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = super().convert(value, param, ctx)
        if not self._least < number < math.inf:
            self.fail(f"{value} is not a {'finite' if self._least else 'positive'} number", param, ctx)
        return number


POSITIVE = Finite(positive=True)


class Thresholds(click.types.StringParamType):
    name = "volts[,volts...]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        each = tuple(POSITIVE.convert(part, param, ctx) for part in str(value).split(","))
        return each if len(each) > 1 else each[0]


class Band(click.types.StringParamType):
    name = "[low:]high"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        first, colon, last = str(value).rpartition(":")
        high = POSITIVE.convert(last, param, ctx)
        if not colon:
            return high
        if not 0 <= (low := Finite().convert(first, param, ctx)) < high:
            self.fail(
                f"{value} is not a band: give LOW:HIGH in Hz, with LOW from 0 to below HIGH", param, ctx
            )
        return low, high


class Time(click.types.StringParamType):
    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return as_moment(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


bandwidth_option = click.option(
    "--bandwidth", type=Band(), help="The highest frequency of interest in Hz, or a band for auto and lp."
)

_OPTIONS = (
    click.option("--rate", type=POSITIVE, help="Samples a second, if the file does not say."),
    click.option(
        "--column", multiple=True, help="A column or variable, by name or number from 1. Repeatable."
    ),
    click.option("--time-column", help="The column of times or row numbers, or 'none'."),
    click.option("--counts", metavar="COLUMN", help="The column of the fold counter's voltage."),
    click.option("--counts-zero", type=Finite(), metavar="VOLTS", help="Its value at count 0."),
    click.option("--scale", type=Finite(), help="Volts are value * scale + offset."),
    click.option("--offset", type=Finite(), default=0.0, help="Volts to add after scaling."),
    click.option(
        "--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, if it is unclear."
    ),
    click.option("--blank-is-gap", is_flag=True, help="Take a blank line for a missing sample."),
    click.option(
        "--resample",
        type=POSITIVE,
        metavar="HZ",
        help="Sample an unevenly timed waveform, such as SPICE's, at this rate.",
    ),
    click.option(
        "--start",
        type=Time(),
        help='Read from here: seconds after the first sample, or "2026-03-14 15:09:26".',
    ),
    click.option("--stop", type=Time(), help="Read up to here, likewise."),
)


def read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options, and hands them to the command as one argument, `options`."""

    @wraps(command)
    def gather(**arguments: Any) -> None:
        options = ReadOptions(**{field.name: arguments.pop(field.name) for field in fields(ReadOptions)})
        command(options=options, **arguments)

    for option in reversed(_OPTIONS):
        option(gather)
    return gather
