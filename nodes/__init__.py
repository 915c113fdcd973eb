"""What runs in a modstream graph. The names in `__all__` are public, and each is imported when first used."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nodes.combine import Combine
    from nodes.console import Console
    from nodes.decoders import Frames, Lines, Packets, Words
    from nodes.file import File
    from nodes.file.loading import load, load_stretches
    from nodes.filter import Filter
    from nodes.publish import Publish
    from nodes.record import Record
    from nodes.scope import Scope
    from nodes.select import Select
    from nodes.serial import Serial
    from nodes.simulated import Simulated
    from nodes.subscribe import Subscribe
    from nodes.trigger import Trigger
    from nodes.udp import Udp
    from nodes.unfolders import Auto, Counts, Lp, Method, Usalg, Uslse
else:
    _SHARED_MODULES = {  # any other name has a module of its own
        **dict.fromkeys(("Frames", "Lines", "Packets", "Words"), "decoders"),
        **dict.fromkeys(("Auto", "Counts", "Lp", "Method", "Usalg", "Uslse"), "unfolders"),
        **dict.fromkeys(("load", "load_stretches"), "file.loading"),
    }

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'nodes' has no attribute '{name}'")
        return getattr(import_module(f"nodes.{_SHARED_MODULES.get(name, name.lower())}"), name)

    def __dir__():
        return __all__


__all__ = [
    "Auto", "Combine", "Console", "Counts", "File", "Filter", "Frames", "Lines", "Lp", "Method", "Packets",
    "Publish", "Record", "Scope", "Select", "Serial", "Simulated", "Subscribe", "Trigger", "Udp", "Usalg",
    "Uslse", "Words", "load", "load_stretches",
]  # fmt: skip
