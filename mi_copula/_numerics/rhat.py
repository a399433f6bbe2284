"""Rank-normalised split R-hat and bulk effective sample size (Vehtari and others, 2021).

ArviZ computes the same figures, one quantity at a time and after a slow import. Every fit
checks hundreds of quantities, so they are vectorised here and tested against ArviZ.
"""

import numpy as np
from scipy.special import ndtri

from mi_copula._base.arrays import Floats


def rhat_and_ess(traces: Floats) -> tuple[Floats, Floats]:
    """Both figures for `traces` of shape (quantities, chains, draws). Constants count as mixed."""
    half = traces.shape[2] // 2
    halves = np.ascontiguousarray(np.concatenate([traces[..., :half], traces[..., -half:]], axis=1))
    split, ordered = _normal_scores(halves), np.sort(halves.reshape(len(traces), -1), axis=1)
    medians = ordered[:, ordered.shape[1] // 2 - 1 :][:, :2].mean(axis=1)
    folded = _normal_scores(np.abs(halves - medians[:, None, None]))
    total, means = split.shape[1] * half, split.mean(axis=2, keepdims=True)
    spectrum = np.fft.rfft(split - means, 2 * half)
    autocovariance = (
        np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1))[:, :half] / half
    )
    within = autocovariance[:, 0] * half / (half - 1)
    pooled = autocovariance[:, 0] + means[..., 0].var(axis=1, ddof=1)
    varies = np.ptp(traces, axis=(1, 2)) > 0
    with np.errstate(invalid="ignore", divide="ignore"):
        # Two values that are equally common fold into a constant, which has no R-hat.
        rhat = np.fmax(_rhat(split), _rhat(folded))
        autocorrelation = 1.0 - (within[:, None] - autocovariance) / pooled[:, None]
    autocorrelation[:, 0] = 1.0
    # Geyer's estimator: sums of neighbouring lags, while they are positive and falling.
    pairs = autocorrelation[:, : half - half % 2].reshape(len(traces), -1, 2).sum(axis=2)
    time = 2.0 * np.minimum.accumulate(np.maximum(pairs, 0.0), axis=1).sum(axis=1) - 1.0
    ess = total / np.maximum(time, 1.0 / np.log10(total))
    return np.where(varies, rhat, 1.0), np.where(varies, ess, total)


def _rhat(scores: Floats) -> Floats:
    draws, within = scores.shape[2], scores.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt((draws - 1) / draws + scores.mean(axis=2).var(axis=1, ddof=1) / within)


def _normal_scores(traces: Floats) -> Floats:
    """Each quantity's draws replaced by the normal scores of their ranks; ties share theirs."""
    flat = traces.reshape(len(traces), -1)
    size, order = flat.shape[1], np.argsort(flat, axis=1)
    order += size * np.arange(len(flat))[:, None]
    ordered, table = flat.ravel()[order], ndtri((0.5 * np.arange(2 * size) + 0.625) / (size + 0.25))
    rises = np.ones(flat.shape, bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=rises[:, 1:])
    starts, scores = np.flatnonzero(rises), np.empty(flat.size)
    lengths = np.diff(starts, append=flat.size)
    ranks = np.broadcast_to(2 * np.arange(size) - 1, flat.shape)[rises] + lengths
    scores[order.ravel()] = np.repeat(table[ranks], lengths)
    return scores.reshape(traces.shape)
