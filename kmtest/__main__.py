"""The start of the command `kmtest`, and of `python -m kmtest`."""

import sys


def main() -> None:
    try:
        from kmtest.cli import main as command_line
    except KeyboardInterrupt:  # From here on, the command line itself sees to Ctrl-C.
        print("kmtest: interrupted", file=sys.stderr)
        sys.exit(130)
    command_line.main()


if __name__ == "__main__":
    main()
