"""The exact relations that a fit would find."""

from typing import Any

from mi_copula._base.errors import require_choice, warn
from mi_copula._base.parallel import SERIAL
from mi_copula._data.tables.frames import as_frame
from mi_copula._imputation.reading import Reader, Wishes
from mi_copula._rules.kinds import Options

_LAYOUT = ("repeated", "id", "time", "outcome", "covariates", "group", "ignore", "types")


def rules(data: Any, **layout: Any) -> dict[str, Any]:
    """The exact relations between columns that `fit` would find, as options that declare them.

    Parameters
    ----------
    data
        A table, as for `fit`.
    **layout
        Any of `repeated`, `id`, `time`, `outcome`, `covariates`, `group`, `ignore` and `types`, as
        for `fit`.

    Returns
    -------
    dict
        Those of `derived`, `applies`, `otherwise` and `bounds` that have an entry. In long data,
        "y[2]" is the column y at visit 2. Where a total of only the available parts is to be set
        aside, `ignore` has it, after any columns that you named there.

    Examples
    --------
    >>> import mi_copula as mic
    >>> data = mic.datasets.trial().eval("change = week12 - baseline")
    >>> mic.checks.rules(data)
    {'derived': {'change': 'week12 - baseline'}}
    """
    for option in layout:
        require_choice("option", option, _LAYOUT)
    reader = Reader(as_frame(data), Options(), True, **layout)
    found, roles = reader.read(Wishes(search=True), SERIAL, {}).found, reader.layout.roles
    for note in found.notes:
        warn(note)
    options = {k: getattr(found, k) for k in ("derived", "applies", "otherwise", "bounds")}
    # Long data name what is modelled, and not what is left out.
    if (left_out := found.left_out(roles)) and not reader.layout.panel:
        options["ignore"] = [*roles.ignore, *left_out]
    return {name: option for name, option in options.items() if option}
