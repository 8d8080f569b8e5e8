"""Runs two builds of the benchmarks in turns, and prints the median times of each side by side."""

import statistics
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator

SECTIONS = ("writes", "disk")
COLUMNS = ("tracked", "tracked CPU", "sync")
UNITS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
# Single cells vary by more than this from run to run, so a column is judged as a whole.
MAX_RATIO = 1.1

Cell = tuple[str, str]
"""The name of a column, and of a row."""


def times_in(output: str) -> Iterator[tuple[Cell, float]]:
    """The seconds in the columns that are compared, from Markdown tables."""
    header: list[str] = []
    for line in output.splitlines():
        cells = [cell.strip() for cell in line.strip("|").split("|")]
        if not line.startswith("|"):
            header = []
        elif not header:
            header = cells
        elif not cells[0].startswith("-"):
            for column, cell in zip(header, cells):
                if column in COLUMNS:
                    number, unit = cell.split()
                    yield (column, ", ".join(cells[:2])), float(number) * UNITS[unit]


def show(seconds: float) -> str:
    unit = max((unit for unit in UNITS if UNITS[unit] <= seconds), key=UNITS.__getitem__)
    return f"{seconds / UNITS[unit]:.3g} {unit}"


def main(rounds: int, programs: list[str]) -> int:
    times: dict[Cell, list[list[float]]] = defaultdict(lambda: [[], []])
    for turn in range(rounds):
        print(f"Turn {turn + 1} of {rounds}", file=sys.stderr, flush=True)
        for section in SECTIONS:
            for side in (turn % 2, 1 - turn % 2):
                # A run fails if it misses a target, and the targets are set for another size.
                run = subprocess.run([programs[side], section], stdout=subprocess.PIPE, text=True)
                found = list(times_in(run.stdout))
                if not found:
                    sys.exit(f"{programs[side]} {section} measured nothing")
                for cell, seconds in found:
                    times[cell][side].append(seconds)
    ratios: dict[str, list[float]] = defaultdict(list)
    print("| time | load | released | now | ratio |\n|---|---|---|---|---|")
    for (column, row), runs in sorted(times.items(), key=lambda item: item[0][0]):
        released, now = (statistics.median(side) for side in runs)
        ratios[column].append(now / released)
        print(f"| {column} | {row} | {show(released)} | {show(now)} | {now / released:.2f} |")
    means = {column: statistics.geometric_mean(ratios[column]) for column in COLUMNS}
    print("\nGeometric means: " + ", ".join(f"{name} {mean:.2f}" for name, mean in means.items()))
    return int(max(means.values()) > MAX_RATIO)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), sys.argv[2:]))
