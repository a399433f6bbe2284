"""Delta adjustment: shifts of the imputed values, after dropout or by column."""
