"""Terms that are computed from the values of columns, gaps included."""
