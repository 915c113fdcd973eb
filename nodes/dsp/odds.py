"""The two error rates from which the decoder's tests take their thresholds."""

import math
from statistics import NormalDist

FALSE_ALARM = 1e-10  # a sample: the chance that noise passes for an event, once a day at 102.4 kHz
MISTAKE = 1e-3  # the odds of a rival reading, above which a sample is in doubt

PROOF_DEVIATIONS = -NormalDist().inv_cdf(FALSE_ALARM / 2)  # 6.5
SURE_NATS = -math.log(MISTAKE)  # 6.9
PROOF_NATS = 1.5 * math.log(50 / FALSE_ALARM)  # 40, for the best of 50 priors that fit only roughly
