"""The option `family`."""

import warnings
from typing import Any

from mi_copula._base.errors import require_choice
from mi_copula._pooling.analysis.families.cox import Cox
from mi_copula._pooling.analysis.families.family import Family
from mi_copula._pooling.analysis.families.glm import Generalised, Linear
from mi_copula._pooling.analysis.families.multinomial import Multinomial
from mi_copula._pooling.analysis.families.negative_binomial import NegativeBinomial
from mi_copula._pooling.analysis.families.ordinal import Ordinal

# By what may follow the colon, with the default first.
_OWN: dict[str, dict[str, Family]] = {
    "negative_binomial": {"log": NegativeBinomial()},
    "ordinal": {link: Ordinal(link) for link in ("logit", "probit")},
    "multinomial": {"logit": Multinomial()},
    "cox": {ties: Cox(ties) for ties in ("efron", "breslow")},
}
_FAMILIES = {
    "gaussian": "Gaussian",
    "binomial": "Binomial",
    "poisson": "Poisson",
    "gamma": "Gamma",
    "inverse_gaussian": "InverseGaussian",
    "quasibinomial": "Binomial",
    "quasipoisson": "Poisson",
}
_LINKS = {
    "identity": "Identity",
    "log": "Log",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "inverse": "InversePower",
    "sqrt": "Sqrt",
}


def read_family(choice: Any) -> Family:
    """From a name such as "binomial" or "gamma:log", or a statsmodels family."""
    if choice is None or choice == "gaussian":
        return Linear()
    name, _, link = str(choice).partition(":")
    if name in _OWN:
        link = link or next(iter(_OWN[name]))
        require_choice(f"kind of {name} model", link, _OWN[name])
        return _OWN[name][link]
    from statsmodels.genmod import families

    choice = choice() if isinstance(choice, type) else choice
    if isinstance(choice, families.Family):
        return Generalised(choice)
    require_choice("family", name, [*_FAMILIES, *_OWN])
    if link:
        require_choice("link", link, _LINKS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        links = [getattr(families.links, _LINKS[link])()] if link else []
        return Generalised(getattr(families, _FAMILIES[name])(*links), name.startswith("quasi"))
