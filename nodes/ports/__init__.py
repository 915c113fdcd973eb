"""The parts of the `serial` and `udp` sources."""
