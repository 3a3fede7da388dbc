"""`busbench --help` beside importing click."""

import sys

from harness import BUSBENCH, best, report


def main() -> bool:
    ours, theirs = best([BUSBENCH, "--help"], 30), best([sys.executable, "-c", "import click"], 30)
    print(f"busbench --help {ours}; import click {theirs}")
    return report("--help", ours.seconds / theirs.seconds, "times the time of importing click", at_most=2)


if __name__ == "__main__":
    sys.exit(not main())
