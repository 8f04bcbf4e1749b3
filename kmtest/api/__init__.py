"""The Python API. Its modules read, prepare, search, evaluate and write, each for one job of a user."""

# Released programs import these two from here.
from kmtest.api.array_clustering import cluster as cluster
from kmtest.api.array_clustering import generate as generate
