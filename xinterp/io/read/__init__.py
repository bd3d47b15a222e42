"""One reader for each kind of file. Each gives a table whose cells may still be text."""
