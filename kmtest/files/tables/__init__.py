"""Tables: one format to a file, all feeding the same rules for headers (`header`), columns (`layout`) and cells."""
