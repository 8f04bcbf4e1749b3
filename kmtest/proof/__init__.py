"""Proves that no k centers can cost less than some bound. `docs/proof.md` gives the arguments.

Only the modules `check_*.py` have to be right for a bound to be true. The others search for good certificates, and a
mistake in them can only make a bound weak.
"""
