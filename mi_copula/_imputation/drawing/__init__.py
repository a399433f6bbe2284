"""From draws of the parameters to the values in the gaps."""
