"""Runs a plan. docs/development.md follows a chunk through it.

A `Pump` moves each node's data, a `Link` takes that to the next node, and a `Runner` sees to the node's
life. An `Engine` holds those of one process. A `Supervisor` oversees its own, and one in each `Worker`.
"""
