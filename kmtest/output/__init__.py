"""Listeners that turn a search's events into a report, a dump or a plot."""
