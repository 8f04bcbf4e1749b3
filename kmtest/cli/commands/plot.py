"""The command `kmtest plot DUMP -o FIGURE`, which draws how the searches in a dump went."""

from __future__ import annotations

import click

from kmtest.cli.file_checks import check_files, refuse_terminal
from kmtest.errors import printable
from kmtest.output.plots.figure_files import figure_format, save_figure


@click.command()
@click.argument("dump")
@click.option("-o", "--output", metavar="FIGURE", required=True, help="Where the figure goes: *.png, *.svg or *.pdf.")
@click.option(
    "--x", "against", type=click.Choice(["stage", "time"]), default="stage", help="The x axis. Default: stage."
)
def command(dump: str, output: str, against: str) -> None:
    """Plot the current and the best distortion of every search in a dump (JSON Lines or CSV)."""
    check_files([dump], {"-o": output})
    refuse_terminal("-o", output)
    figure_format(output)

    from kmtest.output.dump import dump_records
    from kmtest.output.plots.stage_curves import curve_figure, read_curves

    curves = read_curves(dump_records(dump), printable(dump, 200))
    save_figure(curve_figure(curves, against), output)
