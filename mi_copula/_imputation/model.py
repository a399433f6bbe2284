"""The fitted model."""

from dataclasses import replace
from typing import Any

import xarray as xr

from mi_copula._base.errors import recorded_warnings, require_level, warn
from mi_copula._base.optional import arviz_object
from mi_copula._base.parallel import Workers
from mi_copula._base.seeds import FITTING, Seed, generator, resolve_seed
from mi_copula._data.stacks.stack import add_notes
from mi_copula._data.tables.partitions import is_partitioned
from mi_copula._imputation.describing.parameters import parameter_dataset, require_posterior
from mi_copula._imputation.describing.summary import Summary
from mi_copula._imputation.drawing.predict import predict_gaps
from mi_copula._imputation.fitted import Fitted
from mi_copula._imputation.imputations import Imputations, Request
from mi_copula._imputation.lazy import lazy_stack
from mi_copula._imputation.new_rows import read_table
from mi_copula._model.limits import check_stack


class Model:
    """A fitted copula model. Make one with `fit`."""

    def __init__(self, fitted: Fitted, workers: Workers) -> None:
        self._fitted = fitted
        self._workers = workers

    def impute(
        self,
        data: Any = None,
        m: int = 20,
        *,
        seed: Seed = None,
        strategy: str = "MAR",
        reference: Any = None,
        events: Any = None,
        delta: Any = None,
        delta_scale: str = "auto",
    ) -> xr.Dataset:
        """Fill the gaps `m` times, each time with its own draw of all parameters.

        Parameters
        ----------
        data
            New rows with the model's columns, in any order. By default, the fitted table. A Dask
            DataFrame, or the path of a Parquet dataset, gives a stack that Dask computes lazily.
        m
            The number of completed datasets.
        seed
            A number or a `numpy.random.Generator`. Without one, each call gives fresh draws.
        strategy
            What is assumed after dropout: "MAR" (missing at random), "J2R" (jump to reference),
            "CR" (copy reference), "CIR" (copy increments in reference) or "LMCF" (last mean
            carried forward).
        reference
            The reference arm, or a dict of the reference of each arm.
        events
            A table with a row for each subject who had an event: their id, and the first visit
            that it affects (in a column named like `time`, or "visit"). These subjects follow
            `strategy`, and the others MAR. If the table has a column "strategy", they follow
            that, and other dropouts follow `strategy`.
        delta
            Added to what is imputed from dropout or the event on: a number, one per visit, or a
            dict by visit; or a dict of these by arm. With several outcomes, a dict by outcome.
            For columns without visits, a dict by column of numbers, or of dicts by `group`. All
            their gaps are shifted, and the other gaps in those rows are drawn given the result.
            The attribute `mean_shift` of such a variable says how far its mean has moved.
        delta_scale
            "outcome" for the column's own units, "latent" for residual sds on the latent scale,
            or "auto": the second for categories, and after dropout for scores and counts too.
            The stack's attribute `delta_scale` says which applied.

        Returns
        -------
        xarray.Dataset
            The stack, as from `mi_copula.impute`.
        """
        request = Request(m, resolve_seed(seed), strategy, reference, events)
        with recorded_warnings() as said:
            if is_partitioned(data):
                stack = lazy_stack(self._fitted, data, request, (delta, delta_scale), self._workers)
            else:
                stack = self._imputations(data, request).stack(delta, delta_scale, judged=True)
        add_notes(stack, said)
        return stack

    def _imputations(self, data: Any, request: Request) -> Imputations:
        table = read_table(self._fitted, data)
        check_stack(table.frame, request.m)
        return Imputations(self._fitted, table, request, self._workers)

    def predict(self, data: Any = None, level: float = 0.95) -> xr.Dataset:
        """Summarise what each gap may hold.

        With `method="plugin"` these are the papers' values. Otherwise they include the
        uncertainty of the parameters.

        Parameters
        ----------
        data
            New rows with the model's columns. By default, the fitted table.
        level
            The coverage of the interval.

        Returns
        -------
        xarray.Dataset
            Along (row, column), for the columns with gaps, and NaN in observed cells: `mean`,
            `median` (the papers' imputed value), `sd`, and the interval `lower` to `upper`.
            Categories also have their `mode` and its `probability`. Ordered labels count as
            their places from 0, and times as seconds since 1970. For long data, the subject and
            the visit take the place of `row`.

        Examples
        --------
        >>> import mi_copula as mic
        >>> prediction = mic.fit(mic.datasets.trial(), seed=1).predict()
        >>> prediction["median"].sel(column="week12").dims
        ('row',)
        """
        require_level(level)
        return predict_gaps(self._fitted, read_table(self._fitted, data), level, self._workers)

    @property
    def posterior(self) -> Any:
        """The draws, for ArviZ: an InferenceData, or with ArviZ 1 a DataTree.

        It holds the latent `correlation` given the complete columns, `rho` for a structure with
        one parameter, and the `median` of continuous columns at average predictors.

        A mixture adds the number of `classes` that hold 1% of the rows, and its `correlation` and
        `median` are those of all classes together. A t copula adds `nu`, and `correlation` is its
        matrix. Frank's adds `theta`, and `correlation` is that of a Gaussian copula with the same
        rank correlation. With `cluster`, `correlation` is that within clusters, and `between` is
        the share of each latent's residual variance that lies at each level.
        """
        groups = {"posterior": parameter_dataset(self._fitted)}
        if statistics := getattr(self._fitted.posterior, "statistics", None):
            places = {dim: groups["posterior"][dim] for dim in ("chain", "draw")}
            variables = {name: (tuple(places), values) for name, values in statistics.items()}
            groups["sample_stats"] = xr.Dataset(variables, places)
        return arviz_object(**groups)

    @property
    def pymc_model(self) -> Any:
        """The `pymc.Model` of a fit with `method="pymc"`. Extend it, then call `resample`."""
        if getattr(self._fitted.posterior, "model", None) is None:
            raise AttributeError("Only a model just fitted with method='pymc' has a pymc_model.")
        return self._fitted.posterior.model  # type: ignore[union-attr]

    def resample(self, *, seed: Seed = None, **sampler: Any) -> "Model":
        """A new model from sampling `pymc_model` again, with whatever you have added to it.

        A model with additions refuses anything that would need a fresh fit, which would lose them.

        Parameters
        ----------
        seed
            A number or a generator.
        **sampler
            Options of `pymc.sample`, on top of those given at the fit.

        Returns
        -------
        Model
        """
        model, old = self.pymc_model, require_posterior(self._fitted)
        from mi_copula._inference.nuts.sampling import sample_model

        fitted, seed = self._fitted, resolve_seed(seed)
        added = [name for name in model.named_vars if name not in old.variables]  # type: ignore[attr-defined]
        settings = replace(
            fitted.settings,
            sampler={**fitted.settings.sampler, **sampler},
            seed=seed,
            additions=(*fitted.settings.additions, *added),
        )
        options = old.structure, settings.sampler, generator(seed, FITTING)
        new = sample_model(model, fitted.specification, *options, self._workers)
        for note in new.notes:
            warn(note)
        notes = (*(note for note in fitted.notes if note not in old.notes), *new.notes)
        refit = replace(fitted, settings=settings, posterior=new, notes=notes, companions={})
        return Model(refit, self._workers)

    def summary(self) -> Summary:
        """The columns' treatment, the structure, ρ, convergence, and decisions taken for you."""
        return Summary._of(self._fitted)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
