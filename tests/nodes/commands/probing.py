"""Runs probe's judgement on bytes, with no port."""

import numpy as np

from nodes import decoders
from nodes.board.recognition import recognise
from nodes.commands.probe.settings import decoder_settings
from nodes.commands.probe.verdict import verdicts
from stream import Bytes
from stream.testing import drive


def judged(data):
    """The best verdict on these bytes, cut and damaged as a port gives them. None if nothing was tried."""
    data = data[101 : len(data) // 2] + data[len(data) // 2 + 37 :]
    pieces = [(at / 1e5, data[at : at + 500]) for at in range(0, len(data), 500)]
    return next(iter(verdicts(recognise(data).readings(), pieces, 1.0)), None)


def decoder_of(verdict):
    return getattr(decoders, verdict.reading.decoder.title())(rate=1, **decoder_settings(verdict, 1.0))


def gives_back(node, data, codes):
    """Whether nearly all the codes come out in a row and trusted, up to a gain and an offset."""
    chunks = drive(node, [Bytes(data[at : at + 30_000], at, 1.0) for at in range(0, len(data), 30_000)])
    if not chunks or sum(map(len, chunks)) != chunks[-1].end - chunks[0].start:
        return False
    volts = np.concatenate([np.where(chunk.trusted, chunk.samples, np.nan) for chunk in chunks])
    volts = volts.reshape(len(volts), -1)
    if volts.shape[1] != codes.shape[1] or len(volts) < len(codes) - 400 or np.isnan(volts).any():
        return False
    for lag in range(len(codes) - len(volts) + 1):
        sent = codes[lag : lag + len(volts)].ravel()
        if abs(np.polyval(np.polyfit(volts.ravel(), sent, 1), volts.ravel()) - sent).max() < 0.5:
            return True
    return False
