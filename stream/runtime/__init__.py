"""Runs nodes. docs/development.md follows a chunk through it.

A `Scheduler` gives each node its input, a `Link` takes the output to the next, and a `Runner` sees to a
node's setup, restarts and teardown.
"""
