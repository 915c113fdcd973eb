"""A table written in a random dialect reads back equal, or is refused."""

import gzip
import random
from dataclasses import dataclass

import numpy as np
import pytest

from nodes.formats.capture import FileError
from tests.nodes.formats.helpers import RATE, assert_same

CASES = 300
NAMES = [["CH1", "CH2", "CH3"], ["left", "right", "aux"], ["Channel A", "Channel B", "Channel C"]]
SHAPES = ["columns", "numbered", "row names", "labels", "blocks", "named rows", "lines"]


@dataclass
class Dialect:
    shape: str
    separator: str
    mark: str
    digits: str
    names: list[str]
    units: list[str]
    time_unit: str | None

    @classmethod
    def drawn(cls, draw, channels):
        shape, separator = draw.choice(SHAPES), draw.choice([",", ", ", ";", "\t", " ", "|"])
        has_words = shape != "numbered"
        return cls(
            shape,
            separator,
            draw.choice("..,") if separator in ";\t" else ".",
            # A lone column that starts with `0` and has no other round number can have two right readings.
            draw.choice([".4f", ".6e", "+.5E"] + ["", ".10g"] * (has_words or channels > 1)),
            draw.choice(NAMES[: 2 if separator == " " else 3])[:channels],
            [draw.choice(["V", "mV"]) if has_words else "V" for _ in range(channels)],
            draw.choice([None, "s", "ms", "us"] if has_words else [None, "s"]),
        )

    def cells(self, values, digits):
        return [format(value, digits).replace(".", self.mark) for value in values.tolist()]

    def lines(self, volts):
        signals = {
            f"{name} ({unit})": self.cells((values * {"V": 1, "mV": 1e3}[unit]).round(3), self.digits)
            for name, unit, values in zip(self.names, self.units, volts.T, strict=True)
        }
        times = {}
        if self.time_unit:
            size = {"s": 1, "ms": 1e3, "us": 1e6}[self.time_unit]
            times[f"time ({self.time_unit})"] = self.cells(np.arange(len(volts)) / RATE * size, ".10e")
        columns = times | signals
        rows = list(zip(*columns.values(), strict=True))
        match self.shape:
            case "columns":
                table = [columns, *rows]
            case "numbered":
                table = [map(str, range(len(columns))), *rows]
            case "row names":
                table = [
                    (f'"{name}"' for name in columns),
                    *((f'"{at}"', *row) for at, row in enumerate(rows, 1)),
                ]
            case "labels":
                table = [map("{}:{}".format, columns, row) for row in rows]
            case "blocks":
                blocks = (times | {name: cells} for name, cells in signals.items())
                table = [row for block in blocks for row in (block, *zip(*block.values(), strict=True))]
            case "named rows":
                table = [["channel", *times, "value"]]
                for name, cells in signals.items():
                    table += [(f'"{name}"', *row) for row in zip(*times.values(), cells, strict=True)]
            case "lines":
                table = [(name, *cells) for name, cells in columns.items()]
        return [self.separator.join(row) for row in table]


def case(seed):
    draw, channels = random.Random(seed), 1 + seed % 3
    angles = np.arange(draw.randrange(100, 400))[:, None] * [
        draw.uniform(0.01, 0.15) for _ in range(channels)
    ]
    phases = [draw.choice([0, draw.uniform(0, 6)]) for _ in range(channels)]
    volts = ((draw.uniform(1, 6) * np.sin(angles + phases) + 1) % 2 - 1).round(3)
    dialect = Dialect.drawn(draw, channels)
    lines = draw.choice(
        [[], [], ["Bench 2, second try", ""], ["# logged 2026-01-05"], ["reset", "\0\0"]]
    ) + dialect.lines(volts)
    stamp = draw.choice(["", "", "", "14:02:11.503 -> ", "[14:02:11.503] "])
    ending = draw.choice(["\n", "\r\n"])
    text = "".join(stamp + line + ending for line in lines) + draw.choice(["", "", ending, f"End{ending}"])
    content = text.encode(draw.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return draw.choice([bytes, bytes, gzip.compress])(content), dialect, volts.squeeze()


@pytest.mark.parametrize(
    "seeds", [range(first, first + CASES // 3) for first in range(0, CASES, CASES // 3)], ids=str
)
def test_a_table_reads_back_equal_or_is_refused(load, seeds):
    refused = 0
    for seed in seeds:
        content, dialect, volts = case(seed)
        try:
            loaded = load(content, rate=None if dialect.time_unit else RATE)
            assert_same(loaded.samples, volts)
            assert loaded.rate == RATE
        except FileError as error:
            assert "cannot be read as" not in str(error), (seed, dialect)  # that is a crash, and no question
            refused += 1
        except AssertionError as error:
            raise AssertionError(f"seed {seed}: {dialect}") from error
    assert refused < len(seeds) / 20
