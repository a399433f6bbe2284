"""Tables as they come in: wide, long or partitioned."""
