"""Whether the paper's findings hold in other winds than the default seed's."""

import argparse
import sys
from collections.abc import Sequence

from cfswarm.analysis.paper import RUNS, claims, fly_all


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args(arguments)

    print("| Seed | No filter, m | No margin, m | Robust, m | Deficit with no margin | Not shown |")
    print("|---|---|---|---|---|---|")
    for seed in range(options.seeds):
        flown = fly_all(seed)
        distances = " | ".join(f"{flown[name].distance:.3f}" for name in RUNS)
        failed = "; ".join(claim for claim, holds in claims(flown).items() if not holds)
        deficit = flown["nonrobust"].deficit
        print(f"| {seed} | {distances} | {deficit:.2f} | {failed or '-'} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
