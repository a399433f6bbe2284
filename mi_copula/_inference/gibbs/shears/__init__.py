"""Moves of one latent's regression on the rest, with its gaps and open intervals integrated out.

Drawn latents pin the parameters that they were drawn from. Where most of them are gaps, or lie far
from a threshold, the data say much less than the latents do, and the plain sweep crawls.

Write the quadratic form as Q = W Wᵀ, and let û be the latent's row of W, scaled to length 1. For a
data row x, v·x with v = W û is the latent's standardised residual given all others. A *shear*
W + δ ûᵀ adds δ to v, and leaves the joint law of the other latents as it is. So the likelihood of δ
is that of a censored regression on the rows that have no gap there, and its prior is normal.
"""
