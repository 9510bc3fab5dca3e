"""`python -m benchmarks [NAME...]` prints each figure beside its target, and fails on a miss."""

import argparse
import sys
from importlib import import_module

from benchmarks.measure import Row

NAMES = (
    "core",
    "scaling",
    "soak",
    "dds",
    "start",
    "compiling",
    "evaluation",
    "rules",
    "markers",
    "autoware",
    "guard",
    "risk",
)


def describe(row: Row) -> str:
    limits = {"at most": row.at_most, "at least": row.at_least}
    bounds = [f"{word} {limit:g}" for word, limit in limits.items() if limit is not None]
    target = f"{'ok' if row.holds else 'MISSED'}: {' and '.join(bounds)}" if bounds else ""
    return f"  {row.name:<72} {row.value:>10.4g} {row.unit:<6} {target}".rstrip()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark {', '.join(unknown)}: choose from {', '.join(NAMES)}")
    missed = 0
    for name in names:
        print(name, flush=True)
        for row in import_module(f"benchmarks.{name}").run():
            print(describe(row), flush=True)
            missed += not row.holds
    print(f"{missed} targets missed" if missed else "Every target holds")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
