"""python -m benchmarks [NAME …]: run the studies; the status is 1 if a target is missed."""

import os
import sys
from importlib import import_module

STUDIES = (
    "emulation",
    "fit_speed",
    "runs",
    "coverage",
    "population",
    "magnitudes",
    "quakeml",
    "audit",
    "inversion",
    "batch",
    "archive",
    "loop",
    "greens",
    "mwspec",
)


def main(names: list[str]) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line has it
    from benchmarks.measure import REAL

    missed = 0
    for name in names or STUDIES:
        study = import_module(f"benchmarks.{name}")
        print(f"\n{name}: {study.__doc__}", flush=True)
        if getattr(study, "NEEDS_REAL_DATA", False) and not REAL.is_dir():
            print("  skipped: set SEISCAL_REAL_DATA to the folder of real recordings")
            continue
        for outcome in study.outcomes():
            ends = [
                f"{sign} {end:g}"
                for sign, end in (("≥", outcome.low), ("≤", outcome.high))
                if abs(end) < 1e300
            ]
            state = "" if not ends else "ok" if outcome.met else "MISSED"
            print(
                f"  {outcome.name:<62}{outcome.value:>9.4g}  "
                f"{', '.join(ends):<16}{state:<7}{outcome.detail}",
                flush=True,
            )
            missed += not outcome.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
