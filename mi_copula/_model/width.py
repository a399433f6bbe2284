"""Whether a table is wide enough for the factor structure, and what that cannot do."""

from collections.abc import Sequence

from mi_copula._base.errors import DataError
from mi_copula._data.columns.schema import Column, Schema
from mi_copula._model.blocks import needing_latents
from mi_copula._model.dependence import Dependence
from mi_copula._model.limits import MOST_DENSE_COLUMNS, MOST_DENSE_LATENTS
from mi_copula._model.settings import Settings
from mi_copula._rules.kinds import Limit

# It is tried with so many incomplete columns, if each has few rows; or with so many in any case.
_FEWEST, _ROWS_FOR_EACH, _MANY = 40, 10, 100
# Complete columns get latents, and are not conditioned on, if there are more than this, or if they
# would have fewer rows each than that.
_MOST_PREDICTORS, _ROWS_FOR_A_PREDICTOR = 20, 5


def low_rank_choice(
    schema: Schema, rows: int, settings: Settings
) -> tuple[Dependence | None, bool]:
    """The dependence to fit first if it has the factor structure; and whether that is on trial."""
    obstacle, latents = _obstacle(settings), len(needing_latents(schema.columns, False))
    if settings.structure == "factor":
        if obstacle:
            raise DataError(f"structure='factor' cannot be used with {obstacle}. Leave one out.")
        return Dependence(reason="structure='factor' was asked for", is_low_rank=True), False
    width = sum(column.varies for column in schema.columns)
    if latents > MOST_DENSE_LATENTS or width > MOST_DENSE_COLUMNS:
        if obstacle:
            raise DataError(
                f"The table has {width:,} columns to model, {latents:,} of them incomplete. With "
                f"{obstacle}, the limits are {MOST_DENSE_COLUMNS:,} and {MOST_DENSE_LATENTS:,}. "
                "Leave that out, or name the columns that you do not need in `ignore`."
            )
        reason = "so many columns need the factor structure, which is not tested for curves"
        return Dependence(reason=reason, is_low_rank=True) if latents else None, False
    is_wide = latents >= _MANY or (latents >= _FEWEST and rows <= _ROWS_FOR_EACH * latents)
    is_plain = not settings.roles.families and all(
        isinstance(r, Limit) for r in settings.rules.members
    )
    if obstacle or not (is_wide and is_plain):
        return None, False
    reason = "factors and links account for the correlations; curves are then not tested for"
    return Dependence(reason=reason, is_low_rank=True), True


def in_one_block(columns: Sequence[Column], rows: int) -> list[int]:
    """The columns that get latents under the factor structure, with repeated measures last."""
    members = needing_latents(columns, False)
    complete = [k for k, c in enumerate(columns) if c.varies and not c.is_given and not c.gaps]
    complete = sorted({*complete} - {*members})
    if len(complete) > min(_MOST_PREDICTORS, rows // _ROWS_FOR_A_PREDICTOR):
        nominal = [k for k in complete if columns[k].kind == "nominal"]
        members += (
            sorted({*complete} - {*nominal}) if len(nominal) <= _MOST_PREDICTORS else complete
        )
    return sorted(
        members,
        key=lambda k: (-1, k) if (own := columns[k].family) is None else (own, columns[k].visit),
    )


def _obstacle(settings: Settings) -> str | None:
    given = {
        f"structure={settings.structure!r}": settings.structure not in ("auto", "factor"),
        f"method={settings.method!r}": settings.method != "gibbs",
        f"copula={settings.copula!r}": settings.copula not in ("auto", "gaussian"),
        "`analysis`": settings.analyses,
        "separate=True": settings.separate,
        **{f"`{name}`": labels for name, labels in settings.roles.design._asdict().items()},
    }
    return next((option for option, holds in given.items() if holds), None)
