"""The statistical gates on many random cases. Exits 1 if a rate is worse than usual beyond chance.

python benchmarks/gates.py [--records 200] [--first-seed 3000] [NAME ...]

All inputs are simulated. tests/nodes/dsp/gates.py defines the rates, and holds the usual ones.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.nodes.dsp.gates import GATES, USUAL_RECORDS, Rates


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="only the gates whose names hold one of these"
    )
    parser.add_argument("--records", type=int, default=USUAL_RECORDS)
    parser.add_argument("--first-seed", type=int, default=3_000)
    options = parser.parse_args()
    gates = [gate for gate in GATES if any(name in str(gate) for name in options.names or [""])]
    if not gates:
        parser.error(f"no such gate: choose from {', '.join(map(str, GATES))}")
    print(f"{'':26}" + "".join(f"{name:>9}" for name in Rates._fields))
    has_failed = False
    for gate in gates:
        found = gate.rates(range(options.first_seed, options.first_seed + options.records))
        failures = gate.failures(found, options.records)
        print(f"{gate!s:26}" + "".join(f"{rate:9.3f}" for rate in found), *failures, sep="  ", flush=True)
        has_failed |= bool(failures)
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
