"""Sample a series of models, compiling only when one differs by more than its data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.basic import equal_computations

from mi_copula._base.errors import DataError
from mi_copula._base.parallel import Workers
from mi_copula._base.pymc_runs import default_options, hushed

_OWN_STEP = {"step", "nuts_sampler", "initvals", "nuts", "compile_kwargs", "backend"}


class Sampler:
    """Keeps the last compiled model and its NUTS step."""

    def __init__(
        self, options: Mapping[str, Any], rng: np.random.Generator, workers: Workers
    ) -> None:
        self.compilations = 0
        self._options = {"chains": 2, "draws": 500, "tune": 500, "progressbar": False, **options}
        self._rng, self._workers = rng, workers
        self._model: Any = None
        self._graphs: list[Any] = []
        self._compiled: dict[str, Any] = {}

    def sample(self, model: Any) -> Any:
        """The trace of `model`."""
        if not isinstance(model, pm.Model):
            raise DataError(f"build must return a pymc.Model, not {type(model).__name__}.")
        options = {**default_options(self._workers, self._rng), **self._options}
        if options.get("idata_kwargs"):
            # PyMC may take entries out of it, and the next model needs them too.
            options["idata_kwargs"] = dict(options["idata_kwargs"])
        with hushed():
            if model.discrete_value_vars or _OWN_STEP & set(options):
                self.compilations += 1
                return pm.sample(model=model, **options)
            tuning = {
                k: options.pop(k)
                for k in ("init", "target_accept", "max_treedepth")
                if k in options
            }
            graphs = [model.logp(), *model.replace_rvs_by_values(model.deterministics)]
            if self._model is not None and self._is_same(model, graphs):
                for kept, new in zip(self._model.data_vars, model.data_vars, strict=True):
                    kept.set_value(new.get_value())
            else:
                starts, step = pm.init_nuts(
                    model=model,
                    chains=options["chains"],
                    random_seed=self._rng.integers(2**31, size=options["chains"]).tolist(),
                    progressbar=False,
                    **tuning,
                )
                self._model, self._graphs = model, graphs
                self._compiled = {"step": step, "initvals": starts}
                self.compilations += 1
            return pm.sample(model=self._model, **options, **self._compiled)

    def _is_same(self, model: Any, graphs: list[Any]) -> bool:
        """Whether only the values in `pm.Data` differ. Any other use of the data is a constant."""
        kept = self._model
        if list(model.named_vars) != list(kept.named_vars) or model.coords != kept.coords:
            return False
        if any(
            old.get_value().shape != new.get_value().shape
            for old, new in zip(kept.data_vars, model.data_vars, strict=True)
        ):
            return False
        inputs = ([*m.value_vars, *m.data_vars, *m.dim_lengths.values()] for m in (kept, model))
        return bool(equal_computations(self._graphs, graphs, *inputs))
