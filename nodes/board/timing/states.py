"""The timekeeper's states, and what it does in each.

Samples that come late have either been held up on the way, and then those behind them catch up, or follow
a gap that their counter does not show. So they wait until it is clear which.
"""

from enum import IntEnum, auto


class State(IntEnum):
    LEARNING = auto()  # the board has not been seen to keep its stated rate, so lateness proves nothing
    STEADY = auto()  # samples come on time
    LATE = auto()  # they wait to see whether the next catch up
    ASTRAY = auto()  # they follow a gap that only the clock can measure, and wait for a good reading of it
    UNSURE = auto()  # the board fell silent before that was clear. Late samples go out untrusted


class Event(IntEnum):
    ON_TIME = auto()
    LATE = auto()
    AT_PACE = auto()  # on time or not, samples have lately come at the stated rate
    OFF_RATE = auto()  # the measured rate is not the stated one
    STAYED_LATE = auto()  # samples have long stopped catching up
    RESTART = auto()  # the counter has begun again, or cannot be right
    PROMPTED = auto()  # they came just as a lone piece was let go: the sender waits for our output
    SILENCE = auto()  # nothing more has come, or a restart makes what comes next no evidence


class Action(IntEnum):
    PASS = auto()  # give out what is held, as its counter places it
    HOLD = auto()
    MEASURE = auto()  # make the gap that the clock shows, and give out the samples up to it
    DOUBT = auto()  # give out what is held, but if it is late, untrusted and with no time


S, E, A = State, Event, Action

# When several events hold at once, the first that the state lists is taken.
TRANSITIONS: dict[State, dict[Event, tuple[Action, State]]] = {
    S.LEARNING: {
        E.SILENCE: (A.PASS, S.LEARNING),
        E.RESTART: (A.MEASURE, S.LEARNING),
        E.OFF_RATE: (A.PASS, S.LEARNING),
        E.AT_PACE: (A.PASS, S.STEADY),
        E.ON_TIME: (A.PASS, S.LEARNING),
        E.LATE: (A.PASS, S.LEARNING),
    },
    S.STEADY: {
        E.SILENCE: (A.DOUBT, S.STEADY),
        E.RESTART: (A.HOLD, S.ASTRAY),
        E.OFF_RATE: (A.PASS, S.LEARNING),
        E.ON_TIME: (A.PASS, S.STEADY),
        E.LATE: (A.HOLD, S.LATE),
    },
    S.LATE: {
        E.ON_TIME: (A.PASS, S.STEADY),
        E.STAYED_LATE: (A.MEASURE, S.STEADY),
        E.SILENCE: (A.DOUBT, S.UNSURE),
        E.LATE: (A.HOLD, S.LATE),
    },
    S.ASTRAY: {
        E.STAYED_LATE: (A.MEASURE, S.STEADY),
        E.SILENCE: (A.MEASURE, S.STEADY),
        E.ON_TIME: (A.HOLD, S.ASTRAY),
        E.LATE: (A.HOLD, S.ASTRAY),
    },
    S.UNSURE: {
        E.SILENCE: (A.DOUBT, S.UNSURE),
        E.RESTART: (A.HOLD, S.ASTRAY),
        E.PROMPTED: (A.PASS, S.LEARNING),
        E.ON_TIME: (A.PASS, S.STEADY),
        E.AT_PACE: (A.MEASURE, S.STEADY),
        E.LATE: (A.DOUBT, S.UNSURE),
    },
}
