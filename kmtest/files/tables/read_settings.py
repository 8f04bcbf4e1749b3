"""The choices that settle how a data file is read. Free of numpy, so that `kmtest help` is quick."""

SEPARATORS = ("auto", "comma", "semicolon", "tab", "blank", "pipe")
DECIMALS = ("auto", "point", "comma")
HEADERS = ("auto", "yes", "no")


def option(name: str, value: str) -> str:
    """An option as messages spell it, for the command line and for a script."""
    return f"--{name} {value} (in a script: `{name} {value}`)"
