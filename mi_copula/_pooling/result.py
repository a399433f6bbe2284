"""The pooled result."""

import html
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Floats
from mi_copula._base.atomic import PathLike
from mi_copula._base.errors import DataError, listing, require_choice, require_level
from mi_copula._base.p_values import format_p
from mi_copula._data.tables.frames import as_frame
from mi_copula._pooling.analysis.families.glm import Linear
from mi_copula._pooling.analysis.fits import Fit, fewest_df
from mi_copula._pooling.analysis.formula_model import FormulaModel
from mi_copula._pooling.analysis.freedom import ByTerm, Freedom
from mi_copula._pooling.analysis.mixed.components import pool_components, singular_remark
from mi_copula._pooling.analysis.running import require_several
from mi_copula._pooling.analysis.selection import applicable_remark
from mi_copula._pooling.exports.exhibit import exhibits
from mi_copula._pooling.exports.files import write_workbook
from mi_copula._pooling.exports.latex import latex
from mi_copula._pooling.exports.markdown import markdown
from mi_copula._pooling.origins.origin import Contrasted, Origin
from mi_copula._pooling.rules.contrasts import find_terms, read_contrasts
from mi_copula._pooling.rules.intervals import t_inference
from mi_copula._pooling.rules.joint_tests import JointTest, d1
from mi_copula._pooling.rules.rubin import Combined, combine

_SHOWN = ["estimate", "std_error", "conf_low", "conf_high", "df", "p_value", "fmi", "mc_error"]


class Pooled:
    """Estimates from several imputations, combined by Rubin's rules.

    Returned by `pool` and `pool_estimates`. It prints as a table.
    """

    _delta_scale: str | None = None
    _freedom: Freedom | None = None
    _words = ""
    """How the analysis allowed for a design or for clusters."""
    _origin = Origin()
    _warnings: tuple[str, ...] = ()

    def __init__(
        self,
        terms: pd.Index,
        estimates: Floats,
        covariances: Floats,
        dfcom: Any,
        fits: Sequence[Fit] = (),
        model: FormulaModel | None = None,
        freedom: Freedom | None = None,
    ) -> None:
        require_several(len(estimates))
        self._terms, self._estimates, self._covariances = terms, estimates, covariances
        # Where imputations differ, as they do in a subgroup, the smallest is the cautious choice.
        self._dfcom, self._fits, self._model = float(np.min(dfcom)), fits, model
        self._freedom = freedom
        self._title, self._words = (model.title, model.words(fits)) if model else ("", "")
        self._remark = applicable_remark(model.skipped if model else [])
        if not self._dfcom > 0:
            raise DataError(
                f"dfcom must be positive, not {self._dfcom:g}. The analysis needs more rows than "
                "parameters."
            )
        variances = self._variances()
        unusable = ~np.isfinite(estimates) | ~np.isfinite(variances) | (variances < 0)
        if unusable.any():
            i, k = np.argwhere(unusable)[0]
            raise DataError(
                f"The term {terms.tolist()[k]!r} has estimate {estimates[i, k]} and variance "
                f"{variances[i, k]} in imputation {i}. Both must be finite, and no variance "
                "negative."
            )

    @property
    def m(self) -> int:
        """The number of imputations."""
        return len(self._estimates)

    @property
    def dfcom(self) -> float:
        """The degrees of freedom that the analysis would have had without gaps.

        Where each term has its own, as in a mixed model, the smallest.
        """
        return float(np.min(self._df()))

    def to_frame(self, level: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """One row per term.

        Parameters
        ----------
        level
            The coverage of the confidence interval.
        exponentiate
            Give the estimate and its interval as odds, rate or hazard ratios. The other columns
            stay on the log scale.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `std_error`, the t `statistic` with its `df` and two-sided `p_value`,
            `conf_low`, `conf_high`, the relative increase in variance `riv`, the share of the
            variance due to the gaps `lambda`, the fraction of missing information `fmi`, and the
            Monte Carlo standard error of the estimate `mc_error`.
        """
        require_level(level)
        pooled = self._combined()
        columns = t_inference(pooled.estimate, pooled.total_variance, pooled.df, level) | {
            "riv": pooled.riv,
            "lambda": pooled.missing_share,
            "fmi": pooled.fmi,
            "mc_error": np.sqrt(pooled.between_variance / len(self._estimates)),
        }
        for name in ("estimate", "conf_low", "conf_high") if exponentiate else ():
            with np.errstate(over="ignore"):
                columns[name] = np.exp(columns[name])
        return pd.DataFrame(columns, index=self._terms)

    def to_xarray(self, level: float = 0.95, *, exponentiate: bool = False) -> xr.Dataset:
        """The table of `to_frame`, along `term` or the dimensions of labelled estimates."""
        return self.to_frame(level, exponentiate=exponentiate).to_xarray()

    def to_markdown(
        self, level: float = 0.95, *, exponentiate: bool = False, caption: str | None = None
    ) -> str:
        """The table in Markdown, rounded for a paper, with a note on how it was pooled.

        Parameters
        ----------
        level, exponentiate
            As for `to_frame`.
        caption
            Plain text; by default the formula, or what else was estimated.
        """
        return markdown(exhibits(self, level, exponentiate, caption))

    def to_latex(
        self, level: float = 0.95, *, exponentiate: bool = False, caption: str | None = None
    ) -> str:
        """The table of `to_markdown` in LaTeX. It needs the package booktabs."""
        return latex(exhibits(self, level, exponentiate, caption))

    def to_excel(
        self,
        path: PathLike,
        level: float = 0.95,
        *,
        exponentiate: bool = False,
        caption: str | None = None,
    ) -> None:
        """Write the unrounded table of `to_frame` to an .xlsx file, with the caption beneath it."""
        write_workbook(exhibits(self, level, exponentiate, caption), path)

    @property
    def cov(self) -> pd.DataFrame:
        """The total covariance of the estimates. Off the diagonal, NaN if none was given."""
        between = np.atleast_2d(np.cov((self._estimates - self._estimates[0]).T))
        within = self._covariances.mean(axis=0)
        if within.ndim == 1:
            within = np.where(np.eye(len(within)) > 0, within, np.nan)
        return pd.DataFrame(within + (1 + 1 / self.m) * between, self._terms, self._terms)

    def test(self, terms: Any) -> JointTest:
        """The Wald test, D1, that all of some terms are zero.

        Parameters
        ----------
        terms
            One or several. The name of a categorical column stands for all of its levels.
        """
        return d1(*self._block(terms), self._joint_df(terms))._titled(self._caption)

    def contrast(self, weights: Any) -> "Pooled":
        """Weighted sums of the terms, formed in each imputation and then pooled.

        Parameters
        ----------
        weights
            Text such as "g[T.b] - g[T.c]", a dict by term, or one weight per term. For several,
            a list of these, or a dict of them by name.
        """
        return self._weighted(*read_contrasts(weights, self._terms))

    def predict(
        self, data: Any, level: float = 0.95, *, interval: str = "confidence"
    ) -> pd.DataFrame:
        """A formula's predictions, pooled on the link scale and then transformed back.

        Parameters
        ----------
        data
            A table of the predictors. Any offset or random effect is taken as zero.
        level
            The coverage of the interval.
        interval
            "confidence" for the mean, or, in a linear model, "prediction" for one new value.

        Returns
        -------
        pandas.DataFrame
            By row: `estimate`, `conf_low` and `conf_high` on the response's scale, then
            `std_error` on the link scale, `df` and `fmi`.
        """
        require_choice("interval", interval, ("confidence", "prediction"))
        if self._model is None:
            raise DataError("Prediction needs a formula. For other models, use `contrast`.")
        frame, family = as_frame(data), self._model.family
        family.mean(np.zeros(0))  # refuses at once if the family has none
        design = self._model.design.at(frame)
        variances = np.array([np.sum(design @ each * design, axis=1) for each in self._covariances])
        if interval == "prediction":
            if not isinstance(family, Linear):
                raise DataError(
                    "A prediction interval needs a linear model without random effects."
                )
            variances += np.array([[fit.scale] for fit in self._fits])
        linear, freedom = self._estimates @ design.T, self._freedom_of(design)
        table = Pooled(frame.index, linear, variances, self._dfcom, freedom=freedom).to_frame(level)
        table["estimate"] = family.mean(table["estimate"].to_numpy())
        table[["conf_low", "conf_high"]] = np.sort(
            family.mean(table[["conf_low", "conf_high"]].to_numpy())
        )
        return table[["estimate", "conf_low", "conf_high", "std_error", "df", "fmi"]]

    def r_squared(self, adjusted: bool = False) -> pd.Series:
        """A linear model's R², pooled on Fisher's z scale as R's mice does (Harel, 2009).

        Returns
        -------
        pandas.Series
            `estimate`, the 95% interval `conf_low` to `conf_high`, and `fmi`.
        """
        if self._model and self._words:
            raise DataError(f"R² needs independent rows of equal weight, not {self._words}.")
        shares = [fit.r_squared[adjusted] for fit in self._fits if fit.r_squared is not None]
        if len(shares) < self.m:
            raise DataError("R² needs a linear model, from a formula or from statsmodels.")
        z = np.arctanh(np.sqrt(np.clip(shares, 0.0, 1.0 - 1e-15)))
        pooled = combine(z, np.array([1 / max(fit.rows - 3, 1) for fit in self._fits]), math.inf)
        ends = pooled.estimate + np.array([0.0, -1.96, 1.96]) * np.sqrt(pooled.total_variance)
        values = [*np.tanh(np.maximum(ends, 0.0)) ** 2, float(pooled.fmi)]
        return pd.Series(values, ["estimate", "conf_low", "conf_high", "fmi"], name="r_squared")

    def variance_components(self) -> pd.DataFrame:
        """A mixed model's variances, averaged over the imputations as R's mitml does.

        Returns
        -------
        pandas.DataFrame
            `estimate` and `mc_error`, by `group`, `quantity` and `term`. The quantities are
            "variance", "covariance", "correlation" and "icc". The last is a random intercept's
            share of the variance, where any random slopes' columns are 0. In a binomial model it
            is on the logit scale, and a Poisson model has none.
        """
        if not self._is_mixed:
            raise DataError("Variance components need a formula with random effects, as (1 | g).")
        return pool_components([fit.components for fit in self._fits if fit.components])

    def imputations_needed(
        self, mc_error: float | None = None, *, share: float = 0.05
    ) -> pd.Series:
        """How many imputations each term needs, judging by these.

        Parameters
        ----------
        mc_error
            The Monte Carlo standard error wanted for the estimates, in their own units.
        share
            Otherwise, the share of the standard error that the Monte Carlo errors of both the
            estimate and the standard error should stay within.

        Returns
        -------
        pandas.Series
            By term. From few imputations it is rough, so round it up generously.
        """
        if not (share if mc_error is None else mc_error) > 0:
            raise DataError("The Monte Carlo error wanted must be positive.")
        pooled = self._combined()
        if mc_error is not None:
            needed = pooled.between_variance / mc_error**2
        else:
            fraction = pooled.missing_share
            needed = np.maximum(fraction / share**2, 1 + 0.5 * (fraction / share) ** 2)
        return pd.Series(np.maximum(np.ceil(needed - 1e-9), 2).astype(int), self._terms, name="m")

    @property
    def _is_mixed(self) -> bool:
        return any(fit.components for fit in self._fits)

    @property
    def _caption(self) -> str:
        return "; ".join(filter(None, [self._title, self._words]))

    def _weighted(self, names: list[Hashable], matrix: Floats) -> "Pooled":
        """The contrasts with these rows of weights."""
        used, freedom = np.any(matrix, axis=0), self._freedom_of(matrix)
        estimates, covariances = self._block(list(self._terms[used]))
        matrix, index = matrix[:, used], pd.Index(names, name="term", tupleize_cols=False)
        covariances = matrix @ covariances @ matrix.T
        combined = Pooled(index, estimates @ matrix.T, covariances, self._dfcom, freedom=freedom)
        combined._title, combined._words = self._title, self._words
        weights = pd.DataFrame(matrix, index, self._terms[used])
        origin = Contrasted(self._origin.stack, parent=self._origin, weights=weights)
        return combined._of(origin, self._warnings)._after(self._delta_scale)

    def _df(self) -> float | Floats:
        """The complete-data df of all terms, or of each."""
        if isinstance(self._freedom, ByTerm):
            return self._freedom.df
        return self._freedom(np.eye(len(self._terms))) if self._freedom else self._dfcom

    def _combined(self) -> Combined:
        return combine(self._estimates, self._variances(), self._df())

    def _joint_df(self, terms: Any) -> float:
        each = np.broadcast_to(self._df(), len(self._terms))
        return float(each[find_terms(terms, self._terms)].min())

    def _freedom_of(self, contrasts: Floats) -> Freedom | None:
        return ByTerm(self._freedom(contrasts)) if self._freedom else None

    def _block(self, terms: Any) -> tuple[Floats, Floats]:
        """Some terms' estimates and covariance matrices in each imputation."""
        places, covariances = find_terms(terms, self._terms), self._covariances
        if covariances.ndim == 3:
            return self._estimates[:, places], covariances[:, places][:, :, places]
        if len(places) > 1:
            raise DataError(
                "Combining terms needs their covariances, but only variances were given. That is "
                "all that lifelines keeps of robust errors, and statsmodels of a variational fit."
            )
        return self._estimates[:, places], covariances[:, places, None]

    def _variances(self) -> Floats:
        covariances = self._covariances
        return covariances if covariances.ndim == 2 else np.diagonal(covariances, 0, 1, 2)

    def _heading(self) -> str:
        unit = f"; {self._caption}" if self._caption else ""
        unit += f"; after a delta in {self._delta_scale}" if self._delta_scale else ""
        is_robust = self._model and self._model.options.robust and not self._words
        unit += "; robust errors" if is_robust else ""
        return (
            f"Pooled over {self.m} imputations, with 95% confidence intervals{self._remark}{unit}"
        )

    def _after(self, delta_scale: str | None) -> "Pooled":
        """Itself, now naming the unit of the delta behind it."""
        self._delta_scale = delta_scale
        return self

    def _of(self, origin: Origin, warnings: Sequence[str]) -> "Pooled":
        """Itself, now knowing what it is a result of, and what was warned of on the way."""
        self._origin, self._warnings = origin, tuple(warnings)
        return self

    def _shown(self, exponentiate: bool = False) -> pd.DataFrame:
        table = self.to_frame(exponentiate=exponentiate)[_SHOWN].rename_axis(
            index=[None] * self._terms.nlevels
        )
        formats = {"df": "{:.1f}", "fmi": "{:.2f}", "mc_error": "{:.2g}"}
        shown = {c: table[c].map(formats.get(c, "{:#.4g}").format) for c in table}
        shown["p_value"] = table["p_value"].map(format_p)
        if self._model and self._model.design.formula.survival and not exponentiate:
            ratios = self.to_frame(exponentiate=True)[["estimate", "conf_low", "conf_high"]]
            texts = ["{:#.3g} ({:#.3g} to {:#.3g})".format(*row) for row in ratios.to_numpy()]
            shown["hazard_ratio"] = pd.Series(texts, table.index)
        return pd.DataFrame(shown)

    def _beneath(self) -> list[tuple[str, pd.DataFrame]]:
        """Any further table, with its heading."""
        if not self._is_mixed:
            return []
        shown = self.variance_components()[["estimate"]].map("{:#.4g}".format)
        heading = f"Variance components. {singular_remark(self._fits)}".strip()
        return [(heading, shown.rename_axis(index=[None] * 3))]

    def _text(self, exponentiate: bool = False) -> str:
        scale = "; estimates are ratios, errors on the log scale" * exponentiate
        parts = [(self._heading() + scale, self._shown(exponentiate)), *self._beneath()]
        return "\n\n".join(f"{heading}\n{table.to_string()}" for heading, table in parts)

    def __repr__(self) -> str:
        return self._text()

    def _repr_html_(self) -> str:
        parts = [(self._heading(), self._shown()), *self._beneath()]
        return "".join(f"<p>{html.escape(text)}</p>{t.to_html(border=0)}" for text, t in parts)


def from_fits(fits: Sequence[Fit], dfcom: Any = None, model: FormulaModel | None = None) -> Pooled:
    """Line the fits' terms up by label, and pool them."""
    require_several(len(fits))
    terms = list(dict.fromkeys(term for fit in fits for term in fit.terms))
    estimates, covariances = [], []
    most = max(fit.rank for fit in fits)
    full = all(fit.covariance.ndim == 2 for fit in fits)
    for i, fit in enumerate(fits):
        places = {term: k for k, term in enumerate(fit.terms)}
        if len(places) < len(fit.terms):
            twice = next(term for k, term in enumerate(fit.terms) if places[term] != k)
            raise DataError(f"The term {twice!r} appears more than once in imputation {i}.")
        if len(places) < len(terms):
            absent = listing(term for term in terms if term not in places)
            raise DataError(
                f"The term {absent} is absent from imputation {i}. Every fit needs the same terms; "
                "merge a rare category with another."
            )
        if fit.rank < most:
            raise DataError(
                f"Some term cannot be estimated in imputation {i}, though it can in others. A "
                "category may be absent there; merge a rare one with another."
            )
        order = [places[term] for term in terms]
        estimates.append(fit.estimates[order])
        at = np.ix_(order, order) if full else (order,) * fit.covariance.ndim
        covariances.append(fit.covariance[at])
    freedom = fewest_df(fits) if dfcom is None else None
    dfcom = [fit.dfcom for fit in fits] if dfcom is None else dfcom
    index = pd.Index(terms, name="term", tupleize_cols=False)
    return Pooled(index, np.array(estimates), np.array(covariances), dfcom, fits, model, freedom)
