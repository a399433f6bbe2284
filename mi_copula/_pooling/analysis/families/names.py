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
_USUAL_LINKS = {
    **dict.fromkeys(("binomial", "ordinal", "multinomial"), "logit"),
    **dict.fromkeys(("poisson", "negative_binomial"), "log"),
    "gamma": "inverse",
}
_RATIOS = {
    ("cox", ""): "hazard ratio",
    ("binomial", "cloglog"): "hazard ratio",
    ("binomial", "log"): "risk ratio",
    **{(name, "logit"): "odds ratio" for name in ("binomial", "ordinal", "multinomial")},
    **{(name, "log"): "rate ratio" for name in ("poisson", "negative_binomial")},
}


def family_name(choice: Any) -> str:
    """The name of any `family` that is valid, with its link unless that is the default."""
    if choice is None or isinstance(choice, str):
        return choice or "gaussian"
    choice = choice() if isinstance(choice, type) else choice
    kind, link = type(choice).__name__, type(choice.link).__name__
    if kind == "NegativeBinomial":
        return "negative_binomial"
    name = next((k for k, known in _FAMILIES.items() if known == kind), kind.lower())
    if name not in _FAMILIES or type(choice.link) is type(type(choice)().link):
        return name
    return f"{name}:{next((k for k, known in _LINKS.items() if known == link), link.lower())}"


def describe_family(choice: Any) -> str:
    """In words, such as "binomial model with the probit link"."""
    name, _, link = family_name(choice).partition(":")
    if name == "cox":
        return "Cox model" + " with Breslow's rule for ties" * (link == "breslow")
    if name == "gaussian" and link in ("", "identity"):
        return "linear model"
    words = name.replace("_", " ").replace("gaussian", "Gaussian").replace("poisson", "Poisson")
    words = words.replace("quasi", "quasi-")
    link = link or _USUAL_LINKS.get(name.removeprefix("quasi"), "")
    return f"{words} model" + f" with the {link} link" * bool(link)


def ratio_name(choice: Any) -> str:
    """What a coefficient is once it is exponentiated, if that means anything."""
    name, _, link = family_name(choice).removeprefix("quasi").partition(":")
    link = "" if name == "cox" else link or _USUAL_LINKS.get(name, "")
    return _RATIOS.get((name, link), "ratio of means" * (link == "log"))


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
