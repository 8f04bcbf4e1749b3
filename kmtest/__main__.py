"""The start of the command `kmtest`, and of `python -m kmtest`."""

import sys


def main() -> None:
    try:
        from kmtest.cli import main as command_line
    except KeyboardInterrupt:  # Once it is imported, the command line handles Ctrl-C itself.
        print("kmtest: interrupted", file=sys.stderr)
        sys.exit(130)
    command_line.main()


if __name__ == "__main__":
    main()
