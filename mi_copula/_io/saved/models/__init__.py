"""A fitted model as a file. `docs/formats.md` describes every key and array."""
