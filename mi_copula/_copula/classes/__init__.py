"""Hidden classes of rows, each with its own normal distribution of the latents."""
