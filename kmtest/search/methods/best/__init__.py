"""Our own method. `best` tells its story; the other modules are its steps."""
