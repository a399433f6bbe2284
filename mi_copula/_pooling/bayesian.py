"""A user's PyMC model on every completed dataset, with the draws mixed."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.errors import DataError, warn
from mi_copula._base.optional import arviz_object, require
from mi_copula._base.parallel import Workers
from mi_copula._base.seeds import Seed
from mi_copula._data.stacks.measures import fitted_labels
from mi_copula._numerics.rhat import rhat_and_ess
from mi_copula._pooling.analysis.plain_dtypes import plain_frame
from mi_copula._pooling.analysis.running import open_stack

_LARGEST_RHAT, _SMALLEST_ESS = 1.05, 100.0


def pool_bayesian(
    stack: xr.Dataset,
    build: Callable[[pd.DataFrame], Any],
    *,
    weights: bool | None = None,
    seed: Seed = None,
    progress: bool | None = None,
    workers: int | None = None,
    **sampler: Any,
) -> Any:
    """Sample a PyMC model on each completed dataset, and mix the draws.

    The mixture is the posterior given the observed data. Its tails need many imputations: 100
    is a fair start.

    Parameters
    ----------
    stack
        A stack from `impute`.
    build
        A function from one completed DataFrame to a `pymc.Model`. If every imputed column enters
        through `pymc.Data`, the sampler is compiled once and only the data are swapped.
    weights
        A posterior takes no sampling weights, so a stack that has them needs False here. The
        model gets the columns of the design like any others, and must allow for them itself.
    seed
        A number or a generator.
    progress, workers
        As for `fit`. The workers are PyMC's `cores`.
    **sampler
        Options of `pymc.sample`, for each imputation. Every group of draws that they ask for is
        mixed too, as with `idata_kwargs={"log_likelihood": True}`.

    Returns
    -------
    arviz.InferenceData, or xarray.DataTree with ArviZ 1
        Each chain holds the imputations one after another, and the coordinate `imputation` says
        which is which. R-hat across them would raise false alarms, so the posterior's attributes
        give the worst within any one: `worst_r_hat` and `worst_ess`. They also count the
        `divergences` and `compilations`.
    """
    if weights is not False and (own := weights or fitted_labels(stack, "weights")):
        raise DataError(
            f"pool_bayesian cannot apply the sampling weights {own!r}. Give weights=False if the "
            "model allows for the design itself, or use `pool`."
        )
    require("pymc", "pool_bayesian")
    from mi_copula._pooling.analysis.pymc_sampler import Sampler

    frames, pool = open_stack(stack), Workers(workers, progress)
    runner, traces = Sampler(sampler, np.random.default_rng(seed), pool), []
    with pool.bar("Sampling", len(frames), " datasets") as bar:
        for i in range(len(frames)):
            traces.append(_groups(runner.sample(build(plain_frame(frames[i])))))
            bar.update()
    groups = {name: _mix([trace[name] for trace in traces], name) for name in traces[0]}
    figures = np.array([_worst(trace["posterior"]) for trace in traces])
    worst = {"worst_r_hat": figures[:, 0].max(), "worst_ess": figures[:, 1].min()}
    worst["divergences"] = int(np.sum(groups["sample_stats"].get("diverging", 0)))
    groups["posterior"].attrs.update(worst, compilations=runner.compilations)
    if (
        worst["worst_r_hat"] > _LARGEST_RHAT
        or worst["worst_ess"] < _SMALLEST_ESS
        or worst["divergences"]
    ):
        warn(
            f"The analysis may not have converged. The worst R-hat is {worst['worst_r_hat']:.2f}, "
            f"in imputation {figures[:, 0].argmax()}; the smallest effective sample size is "
            f"{worst['worst_ess']:.0f}; and {worst['divergences']} transitions diverged."
        )
    return arviz_object(**groups)


def _groups(trace: Any) -> dict[str, xr.Dataset]:
    """The groups that hold draws. The others hold data, which differ between imputations."""
    groups = {
        k: trace[k] if isinstance(trace[k], xr.Dataset) else trace[k].to_dataset() for k in trace
    }
    return {name: group for name, group in groups.items() if "draw" in group.dims}


def _mix(parts: list[xr.Dataset], group: str) -> xr.Dataset:
    try:
        if any(set(part) != set(parts[0]) for part in parts):
            raise ValueError("they have other names")
        mixed = xr.concat(parts, "draw", data_vars="all", join="exact", combine_attrs="drop")
    except ValueError as error:
        raise DataError(
            f"The model's variables in {group} differ between imputations: {error}"
        ) from error
    source = np.repeat(np.arange(len(parts)), [part.sizes["draw"] for part in parts])
    return mixed.assign_coords(draw=np.arange(len(source)), imputation=("draw", source))


def _worst(posterior: xr.Dataset) -> tuple[float, float]:
    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    traces = np.concatenate([v.values.reshape(shape) for v in posterior.values()], axis=2)
    rhat, ess = rhat_and_ess(np.moveaxis(traces, 2, 0).astype(float))
    return rhat.max(), ess.min()
