"""Examine any range of seeds: python -m tests.properties 0 300."""

import logging
import sys
import traceback
from multiprocessing import Pool
from time import monotonic

from tests.properties.invariants import Findings, examine
from tests.properties.random_case import Recipe


def _examined(seed):
    logging.disable(logging.WARNING)
    start = monotonic()
    try:
        found = examine(seed)
    except Exception:
        found = Findings([traceback.format_exc(limit=-3)])
    return seed, found, monotonic() - start


def main(first, end):
    broken = suboptimal = 0
    with Pool() as pool:
        for seed, found, seconds in pool.imap_unordered(_examined, range(first, end)):
            broken, suboptimal = broken + bool(found.broken), suboptimal + bool(found.suboptimal)
            if sentences := found.broken + found.suboptimal:
                recipe = Recipe.of(seed)
                about = (
                    f"size {recipe.size:.3g}, {seconds:.0f} s, {' '.join(sorted(recipe.features))}"
                )
                print(f"Seed {seed} ({about})", *sentences, sep="\n  ", flush=True)
    print(f"Of {end - first} seeds, {broken} break an invariant, and {suboptimal} miss an optimum.")
    return bool(broken) or suboptimal > (end - first) / 100


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
