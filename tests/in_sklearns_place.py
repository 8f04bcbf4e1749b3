"""A plug-in for pytest that puts kmtest's classes and functions into scikit-learn before its tests are imported."""

import sklearn.cluster

import kmtest
from kmtest.search.methods.best import on_points, shared_steps

# Those tests are of the interface, and their hundreds of searches need not go on to the optimum.
on_points._SMALL_DATA_WORK /= 100
shared_steps._FAILED_BREATHS /= 4

for name in "KMeans", "MiniBatchKMeans", "k_means", "kmeans_plusplus":
    setattr(sklearn.cluster, name, getattr(kmtest, name))
