"""The command line: flags, progress and exit codes, with the commands in `commands/`."""
