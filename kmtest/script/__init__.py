"""The script language: words, the table of directives, and the interpreter."""
