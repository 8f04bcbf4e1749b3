"""The parts that engines share: their interface, the definition of distance, bounds, cluster sums and sketches.

These terms are used in all the engines:

- A *pair* is one comparison of a point, or of a tree node, with a center. Pairs are how an engine counts its work.
- A *label* is the number of a point's center, and that center is the point's *own* center.
- A `flat` array is an array seen as one long sequence of its items (see `runtime/simd.py`). An argument named `at` is
  an offset into such an array.
- A vector instruction works on several values at once. Each of these values is in one *lane* of the vector.
- A *tile* is a fixed number of rows that are stored axis by axis, so that one vector holds one coordinate of all of
  them.
- *Scratch* is working memory. Python allocates it for a kernel, because kernels cannot allocate.
"""
