"""Functions of columns' values, on which later parts of the model are regressed."""
