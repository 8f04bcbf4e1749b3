"""`best` for large data of many dimensions, dense or sparse."""
