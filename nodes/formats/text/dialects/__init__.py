"""The ways in which tools depart from a plain table.

A dialect returns the text rewritten as a plain table, or None if the text is not of its kind. To add one,
write such a function and list it here. Each takes what those before it have left.
"""

from collections.abc import Callable

from nodes.formats.capture import Notes
from nodes.formats.text.dialects.cut import cut_last_line
from nodes.formats.text.dialects.labview import labview
from nodes.formats.text.dialects.lists import long_lines, scpi_blocks, wrapped_lists
from nodes.formats.text.dialects.monitors import arrival_stamps, colours, plotter_labels
from nodes.formats.text.dialects.radixes import radixes
from nodes.formats.text.dialects.sigrok import sigrok
from nodes.formats.text.lines import Text

DIALECTS: tuple[Callable[[Text, Notes], Text | None], ...] = (
    sigrok,
    colours,
    arrival_stamps,
    scpi_blocks,
    wrapped_lists,
    long_lines,
    plotter_labels,
    radixes,
    cut_last_line,
    labview,
)
