"""Runs a plan.

A `Supervisor` oversees a run: an `Engine` for this process, and a `Worker` for each other, whose `child` has
an engine too. An engine's hub is the one thread that touches its links, moving data from one `Queue` to
another. A `Runner` drives each node, on a `Lane` of its own unless the node is quick enough to share one.
"""
