"""`ieng compare`: the paper's study on any case."""
