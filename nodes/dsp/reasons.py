"""Why a sample is untrusted or a break, and what a user can do about it."""

from enum import IntFlag


class Reason(IntFlag):
    """The flags in `Unfolded.reasons`. A sample may have several. Their values are stored in recordings."""

    GAP = 1
    OVER_RANGE = 2
    STEEP_OR_NOISY = 4
    JUMP = 8
    WRONG_THRESHOLD = 16
    OVERDRIVEN = 32
    AMBIGUOUS = 64
    DISAGREEMENT = 128

    @property
    def cause(self) -> str:
        """Of one flag, in a few words."""
        return _ADVICE[self][0]

    @property
    def remedy(self) -> str:
        """Of one flag, as an instruction."""
        return _ADVICE[self][1]


_ADVICE = {
    Reason.GAP: ("a gap or damaged samples", "check the link, or send the board's fold counts"),
    Reason.OVER_RANGE: ("over range", "reduce the input or its offset, or slow it if it is steep"),
    Reason.STEEP_OR_NOISY: ("too steep or noisy", "check the bandwidth, sample faster or filter the input"),
    Reason.JUMP: ("a jump", "filter the input, or send the board's fold counts"),
    Reason.WRONG_THRESHOLD: ("a wrong threshold", "set the one that the samples show, or turn on restore"),
    Reason.OVERDRIVEN: ("too steep for the board", "lower the input's amplitude or frequency"),
    Reason.AMBIGUOUS: (
        "ambiguous",
        "record for longer, change the frequency, or check the board's fold counts",
    ),
    Reason.DISAGREEMENT: ("the channels disagree", "check their thresholds, offsets, gains and noise"),
}
