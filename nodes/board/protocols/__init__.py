"""What boards say on the wire. Each decoder takes bytes and gives runs of samples, with no I/O.

A decoder of packets is made of parts: a framing finds them (`framing.py`), and a layout reads them
(`packets.py`, `frames.py`) with a checksum (`checksums.py`) and a sample format (`samples.py`).
"""
