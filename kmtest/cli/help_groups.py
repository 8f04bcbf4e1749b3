"""Groups the options of `kmtest cluster --help` by job, with the common ones first."""

from __future__ import annotations

import click

from kmtest.cli.flags import SearchCommand

_GROUPS = {
    "Common options": "ks columns exclude standardize auto table report model seed",
    "Mixed columns": "categories ordinal dates log geo na missing weights",
    "How far to trust it": "evaluate stability truth prove",
    "Sizes and outliers": "balanced min_size max_size trim",
    "Embeddings, text and large data": "metric sample by describe vocabulary array scheduler",
    "More outputs": "labels centers plot as_json order dump dump_format dump_centers",
    "Reading a file that is not understood": "sheet separator decimal header header_row quotes totals encoding",
    "The search": "method effort time_limit max_stages init engine threads empty_clusters lazy_eps global_buckets "
    "batch_size plugin",
}
_OTHERS = "Other options"  # A new option is listed here until it is given a group.


class GroupedCommand(SearchCommand):
    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        records = {each.name: each.get_help_record(context) for each in self.get_params(context)}
        groups = {title: [records.pop(name) for name in names.split()] for title, names in _GROUPS.items()}
        for title, listed in (groups | {_OTHERS: list(records.values())}).items():
            with formatter.section(title):
                formatter.write_dl([record for record in listed if record])
