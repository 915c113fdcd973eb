"""For the commands that restore: the flag, and what was learnt of the board, in words."""

import textwrap
from collections.abc import Iterator, Sequence

import click

from nodes.dsp import Diagnosis

restore_option = click.option(
    "--restore",
    is_flag=True,
    help="Learn the board's true levels and settling, fill in spoilt samples, and remove noise.",
)


def findings(diagnoses: Sequence[Diagnosis | None]) -> Iterator[str]:
    for number, diagnosis in enumerate(diagnoses, 1):
        label = f"channel {number}: " * (len(diagnoses) > 1)
        if diagnosis is None:
            yield f"board     {label}too few clear folds to learn its levels from"
        else:
            yield f"board     {label}{step_in_words(diagnosis)}, {settling_in_words(diagnosis)}"
            yield from levels_in_words(diagnosis, "levels    ", " " * 10)


def step_in_words(diagnosis: Diagnosis) -> str:
    """The ± is two standard errors."""
    return f"fold step {diagnosis.step:#.5g} ± {2 * diagnosis.step_uncertainty:.2g} V"


def settling_in_words(diagnosis: Diagnosis) -> str:
    if not diagnosis.settling:
        return "no sign of slow settling"
    return f"settles with a time constant of {microseconds(diagnosis.settling)} µs"


def microseconds(seconds: float, digits: int = 2) -> str:
    return f"{float(f'{seconds * 1e6:.{digits}g}'):g}"


def levels_in_words(diagnosis: Diagnosis, heading: str, indent: str) -> list[str]:
    levels = ", ".join(f"{count:+d}:_{volts:#.5g}_V" for count, volts in diagnosis.levels.items() if count)
    lines = textwrap.wrap(levels, 100, initial_indent=heading, subsequent_indent=indent)
    return [line.replace("_", " ") for line in lines]  # a count and its level stay on one line
