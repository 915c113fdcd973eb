"""Changing the settings of a running graph.

A request comes from `client.py` or `Graph.set`. `tuner.py` checks it, has the node's `Runner` make the change
between two chunks, and tells every process.
"""
