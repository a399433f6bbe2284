"""The search for exact relations. Each kind screens a sample, then verifies on all rows."""
