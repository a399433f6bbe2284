"""The works that a methods paragraph may cite."""

import re

# By the names with which the text cites them, and the year.
_WORKS = {
    ("Barnard and Rubin", 1999): "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with "
    "multiple imputation. Biometrika 86, 948–955.",
    ("Bartlett", 2015): "Bartlett JW, Seaman SR, White IR, Carpenter JR (2015). Multiple "
    "imputation of covariates by fully conditional specification: accommodating the substantive "
    "model. Statistical Methods in Medical Research 24, 462–487.",
    ("Bell and McCaffrey", 2002): "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors "
    "for linear regression with multi-stage samples. Survey Methodology 28, 169–181.",
    ("Carpenter", 2013): "Carpenter JR, Roger JH, Kenward MG (2013). Analysis of longitudinal "
    "trials with protocol deviation: a framework for relevant, accessible assumptions, and "
    "inference via multiple imputation. Journal of Biopharmaceutical Statistics 23, 1352–1371.",
    ("Cox", 1972): "Cox DR (1972). Regression models and life-tables. Journal of the Royal "
    "Statistical Society, Series B 34, 187–220.",
    ("Hoff", 2007): "Hoff PD (2007). Extending the rank likelihood for semiparametric copula "
    "estimation. Annals of Applied Statistics 1, 265–283.",
    ("Rubin", 1987): "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. New York: "
    "Wiley.",
    ("Satterthwaite", 1946): "Satterthwaite FE (1946). An approximate distribution of estimates of "
    "variance components. Biometrics Bulletin 2, 110–114.",
    ("Vehtari", 2021): "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner P-C (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence "
    "of MCMC. Bayesian Analysis 16, 667–718.",
    ("von Hippel", 2020): "von Hippel PT (2020). How many imputations do you need? A two-stage "
    "calculation using a quadratic rule. Sociological Methods & Research 49, 699–718.",
    ("White", 2011): "White IR, Royston P, Wood AM (2011). Multiple imputation using chained "
    "equations: issues and guidance for practice. Statistics in Medicine 30, 377–399.",
    ("Wolbers", 2022): "Wolbers M, Noci A, Delmar P, Gower-Page C, Yiu S, Bartlett JW (2022). "
    "Standard and reference-based conditional mean imputation. Pharmaceutical Statistics 21, "
    "1246–1257.",
}


def references(text: str) -> list[str]:
    """Those that `text` cites, as in "Cox (1972)" or "(Wolbers and others, 2022)"."""
    return [
        work for (name, year), work in _WORKS.items() if re.search(rf"{name}\D{{1,40}}{year}", text)
    ]
