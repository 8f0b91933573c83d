"""Print the table. The exit status is 1 if a figure is over its limit."""

import argparse

from validation import SECTIONS
from validation.rows import table


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("sections", nargs="*", choices=list(SECTIONS), help="by default, all")
    parser.add_argument("--seeds", type=int, default=20, help="noisy runs behind each median (default: 20)")
    arguments = parser.parse_args()
    if arguments.seeds < 1:
        parser.error("--seeds should be 1 or more")
    status = 0
    for line, kept in table(
        (row for name in arguments.sections or SECTIONS for row in SECTIONS[name]), arguments.seeds
    ):
        print(line, flush=True)
        status |= not kept
    return status


if __name__ == "__main__":
    raise SystemExit(main())
