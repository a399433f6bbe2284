"""From cells of text to typed columns: numbers, dates and gaps."""
