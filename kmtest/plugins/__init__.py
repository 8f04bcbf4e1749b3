"""Users' own methods, seedings and engines.

`registration.py` puts them into the registries, `plugin_files.py` runs their files and sends them to workers, and
`adapters.py` calls them and checks their answers. Only the last imports numpy.
"""
