"""kmltest's report, to the byte."""
