"""Values in a chunk's tracks that every layer must agree on. It imports nothing, so any layer may use it."""

UNKNOWN_COUNT = -128  # in the track "counts": the board sent none. Frames and recordings hold this value too.
