"""Which latents get further updates in each sweep.

Among thousands of columns a few are always slow, such as replicate probes that nearly determine
each other. Updating those many times costs far less than longer chains.
"""

import numpy as np

from mi_copula._base.arrays import Bools, Ints
from mi_copula._inference.gibbs.low_rank.chain import LowRankChain

# A linked latent is expected to be slow if its regression leaves less than this of its variance.
_STIFF = 0.05
# Each choice adds no more than one latent in so many, but may add the fewest.
_ONE_IN, _FEWEST = 40, 6
# With no more latents than this, longer chains are the cheaper remedy.
_FEW_LATENTS = 100


def revisit_stiff(chains: list[LowRankChain]) -> None:
    """Those that their parents and the factors nearly determine."""
    graph = chains[0].graph
    left = np.mean([c.network.variances / c.rows.latents.var(axis=1) for c in chains], axis=0)
    linked = np.unique(graph.children[_present(chains)])
    stiff = linked[left[linked] < _STIFF]
    revisit(chains, stiff[np.argsort(left[stiff])])


def revisit(chains: list[LowRankChain], slow: Ints) -> None:
    """The first of the `slow` latents, with those that they are linked to."""
    graph, chosen = chains[0].graph, chains[0].revisited.copy()
    ends = np.array([graph.parents, graph.children])[:, _present(chains)]
    most = chosen.sum() + max(len(chosen) // _ONE_IN, _FEWEST)
    for j in slow if len(chosen) > _FEW_LATENTS else ():
        if chosen.sum() >= most:
            break
        chosen[j] = chosen[ends[:, (ends == j).any(axis=0)]] = True
    for chain in chains:
        chain.revisited = chosen


def _present(chains: list[LowRankChain]) -> Bools:
    return np.asarray(np.any([chain.network.links for chain in chains], axis=0))
