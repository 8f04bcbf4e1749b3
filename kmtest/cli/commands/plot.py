"""The command `kmtest plot DUMP -o FIGURE`, which draws how the searches in a dump went."""

from __future__ import annotations

from typing import Any

import click

from kmtest.cli.file_checks import check_files, refuse_terminal
from kmtest.cli.flags import flag_of, given
from kmtest.errors import printable, to_stderr
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.writer import atomic_output, is_stream
from kmtest.output.plots.figure_files import figure_format, save_figure


@click.command()
@click.argument("dump")
@click.option("-o", "--output", metavar="FIGURE", required=True, help="Where the figure goes: *.png, *.svg or *.pdf.")
@click.option(
    "--x", "against", type=click.Choice(["stage", "time"]), default="stage", help="The x axis. Default: stage."
)
@click.option("--replay", metavar="DATA", help="Play a search on these points stage by stage, into a *.gif file.")
@click.option("--search", type=click.IntRange(1), metavar="N", help="The search to replay. Default: the first.")
@flag_of(ReadSettings.declared()["columns"])
@flag_of(ReadSettings.declared()["exclude"])
def command(dump: str, output: str, against: str, replay: str | None, search: int | None, **reading: Any) -> None:
    """Plot the current and the best distortion of every search in a dump (JSON Lines or CSV).

    A replay needs a dump that was written with `dump_centers yes`. It has at most 200 frames.
    """
    check_files([dump, replay], {"-o": output})
    refuse_terminal("-o", output)
    if replay is not None:
        _write_replay(dump, replay, search, output, given(reading))
        return
    if search or given(reading):
        raise click.UsageError("--search, --columns and --exclude are for --replay")
    figure_format(output)

    from kmtest.output.dump import dump_records
    from kmtest.output.plots.stage_curves import curve_figure, read_curves

    curves = read_curves(dump_records(dump), printable(dump, 200))
    save_figure(curve_figure(curves, against), output)


def _write_replay(dump: str, data: str, search: int | None, output: str, reading: dict[str, Any]) -> None:
    if not output.lower().endswith(".gif") and not is_stream(output):
        raise click.UsageError("a replay's name ends in .gif")

    from kmtest.files.tables.point_reading import read_points
    from kmtest.output.dump import dump_records
    from kmtest.output.plots.replay import read_replay, replay_gif
    from kmtest.preparation.usable_rows import usable_points

    replay = read_replay(dump_records(dump), search, printable(dump, 200))
    points = usable_points(read_points(data, missing="partial", **reading), None, "partial")[0].imputed()
    content = replay_gif(replay, points, printable(data, 200))
    if replay.data.get("n") != points.n:
        to_stderr(f"note: the search had {replay.data.get('n')} points, and {printable(data, 200)} has {points.n}")
    if len(replay.frames) < replay.stages:
        to_stderr(f"note: the replay shows {len(replay.frames)} of {replay.stages:,} stages, evenly spaced")
    with atomic_output(output, "wb") as file:
        file.write(content)
