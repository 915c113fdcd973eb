"""Reads National Instruments' TDMS."""

import logging
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from nodes.formats.capture import Array, Notes, ReadOptions, optional
from nodes.formats.containers.variables import Variable, is_numeric, unit_of, variables_table
from nodes.formats.tables.table import Table


def tdms_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """The channels of a file with one group are all read, unless some are chosen."""
    nptdms = optional("nptdms", "files")

    def fetch(channel: Any, index: Any) -> Array:
        with _noting_warnings(nptdms, notes):
            values: Array = channel[index[0]]
        return values

    with _noting_warnings(nptdms, notes):
        file = nptdms.TdmsFile.open(path)  # stays open, because its index can be slow to read
        weakref.finalize(fetch, file.close)
        variables = [
            Variable(
                channel.name,
                (len(channel),),
                partial(fetch, channel),
                (group.name,),
                {
                    (): file.properties,
                    (group.name,): group.properties,
                    (group.name, channel.name): channel.properties,
                },
                unit_of(channel.dtype, channel.properties),
            )
            for group in file.groups()
            for channel in group.channels()
            if len(channel) and is_numeric(channel.dtype)
        ]
    return variables_table(variables, options, len({variable.scope for variable in variables}) == 1)


@contextmanager
def _noting_warnings(nptdms: Any, notes: Notes) -> Iterator[None]:
    """npTDMS only logs that a file is cut short, or that it cannot apply a scale."""

    def note(record: logging.LogRecord) -> bool:
        notes.add(f"npTDMS warns: {record.getMessage()}")
        return False

    loggers = list(nptdms.log.log_manager.loggers.values())
    for logger in loggers:
        logger.addFilter(note)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(note)
