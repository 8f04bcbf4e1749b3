"""The method `best`. Start with `strategies.py`, which lists its ways of searching and says when each is used."""
