"""Trees over the points, which are stored in arrays so that kernels can walk them.

Building a tree rearranges the points so that each node's points are consecutive. An index into that order is called a
position. A node is split at a cut, which is a value on one axis, into a low child and a high child. Nodes are stored in
walk order: a node, then its low subtree, then its high subtree.
"""
