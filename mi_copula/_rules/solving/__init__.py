"""From the rules and what a row shows to what its gaps may hold."""
