"""Runs a plan. docs/development.md follows a chunk through it.

A `Runner` drives each node, and a `Link` takes its output to the next. An `Engine` holds those of one
process, on one event loop. A `Supervisor` oversees the engines: its own, and one in each `Worker` process.
"""
