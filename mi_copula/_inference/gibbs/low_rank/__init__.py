"""The sampler for `structure="factor"`, whose cost is linear in the columns."""
