"""What is assumed after dropout: strategies, events and delta."""
