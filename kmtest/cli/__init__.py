"""The command line: its flags, progress bars and exit statuses. The commands themselves are in `commands/`."""
