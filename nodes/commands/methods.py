"""The values of `--method`: a built-in method's name, or a user's function."""

from collections.abc import Sequence
from typing import Any

import click

from nodes.dsp import METHODS
from nodes.functions import Function

Method = str | Function


class MethodChoice(click.Choice[str]):
    def __init__(self, names: Sequence[str]) -> None:
        super().__init__([*names, "FILE.py:NAME"])

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if ":" not in value:
            return super().convert(value, param, ctx)
        try:
            return Function.find(value)
        except ValueError as error:
            self.fail(f"{error}.", param, ctx)


method_option = click.option("--method", type=MethodChoice(METHODS), default="auto", show_default=True)
