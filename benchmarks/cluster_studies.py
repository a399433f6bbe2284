"""Simulated studies of rows in clusters, and of surveys. Each returns a table and its gaps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit


@dataclass(frozen=True)
class Study:
    """`simulate` gives a whole table, and by column the chance of a gap in each row."""

    simulate: Callable
    options: dict
    estimate: Callable
    """From a completed table to an estimate, its variance and its degrees of freedom."""
    truth: float

    def sample(self, rng):
        """The whole table, and the same with gaps."""
        columns, chances = self.simulate(rng)
        whole = pd.DataFrame(columns)
        hidden = {k: whole[k].mask(rng.random(len(whole)) < p) for k, p in chances.items()}
        return whole, whole.assign(**hidden)


def sandwich(cluster, y, *terms, weights=None, logistic=False):
    """The last coefficient of a regression, with the jackknife's variance over clusters."""
    y, codes = np.asarray(y, float), pd.factorize(np.asarray(cluster))[0]
    x = np.column_stack([np.ones(len(y)), *(np.asarray(term, float) for term in terms)])
    w, slopes = np.ones(len(y)) if weights is None else np.asarray(weights), np.zeros(x.shape[1])
    for _ in range(12 if logistic else 2):
        mean = expit(x @ slopes) if logistic else x @ slopes
        curved = x * (w * mean * (1 - mean) if logistic else w)[:, None]
        rows = x * (w * (y - mean))[:, None]
        slopes = slopes + np.linalg.solve(curved.T @ x, rows.sum(axis=0))
    count = codes.max() + 1
    scores, parts = np.zeros((count, len(slopes))), np.zeros((count, len(slopes), len(slopes)))
    np.add.at(scores, codes, rows)
    np.add.at(parts, codes, curved[:, :, None] * x[:, None])
    changes = np.linalg.solve(parts.sum(axis=0) - parts, scores[..., None])[:, -1, 0]
    return slopes[-1], (count - 1) * changes.var(), count - 1


def standard(values):
    """Mean 0 and sd 1."""
    return (values - values.mean()) / values.std()


def members(sizes):
    """Each row's cluster."""
    return np.repeat(np.arange(len(sizes)), sizes)


def whole_clusters(rng, g, chance):
    """A chance of 0 or 1 for each cluster's rows."""
    return (rng.random(g.max() + 1) < chance)[g] * 1.0


def schools(rng):
    """A trial that randomises 80 schools of 12 pupils."""
    g = members([12] * 80)
    arm, x = g % 2, rng.normal(size=len(g))
    y = 0.4 * arm + 0.5 * x + rng.normal(0, 0.55, 80)[g] + rng.normal(size=len(g))
    return {"school": g, "arm": arm, "x": x, "y": y}, {"y": expit(0.7 * x - 0.5)}


def context(rng):
    """The school's mean of x matters more than the pupil's own, and w is the school's."""
    g, w = members([8] * 100), rng.normal(size=100)
    x = 0.7 * (0.4 * w + np.sqrt(0.84) * rng.normal(size=100))[g] + rng.normal(size=len(g))
    between = 0.8 * np.bincount(g, x) / 8 + 0.4 * w + rng.normal(0, 0.4, 100)
    y = 0.2 * x + between[g] + rng.normal(size=len(g))
    chances = {"x": expit(0.7 * standard(y) - 1), "w": whole_clusters(rng, g, 0.2)}
    return {"school": g, "y": y, "x": x, "w": w[g]}, chances


def slopes(rng):
    """The slope of x differs by school, and with the school's w."""
    g, w = members([15] * 100), rng.normal(size=100)
    x, slope = rng.normal(size=len(g)), 0.5 + 0.4 * w + rng.normal(0, 0.35, 100)
    y = (0.3 * w + rng.normal(0, 0.5, 100))[g] + slope[g] * x + rng.normal(size=len(g))
    return {"school": g, "y": y, "x": x, "w": w[g]}, {"x": expit(0.7 * standard(y) - 1)}


def weighted(rng):
    """Half of 60 units come from a stratum of a tenth of the population, with a steeper slope."""
    g = members([15] * 60)
    rare, x = g % 2, rng.normal(size=len(g))
    y = 1 + (0.2 + 0.9 * rare) * x + rng.normal(0, 0.5, 60)[g] + rng.normal(size=len(g))
    columns = {"psu": g, "stratum": rare, "w": 90.0 - 80 * rare, "x": x, "y": y}
    return columns, {"y": expit(1.2 * x - 0.5)}


def _unequal(rng, count, mean):
    return members(rng.geometric(1 / mean, count))


def _marginal_log_odds(shift, sd):
    chance = expit(shift + sd * stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)).mean()
    return np.log(chance / (1 - chance))


def binary(rng):
    """A binary outcome in 150 randomised clusters of 1 to about 25 rows."""
    g = _unequal(rng, 150, 5)
    arm, x = g % 2, rng.normal(size=len(g))
    y = rng.random(len(g)) < expit(-0.8 + 0.8 * arm + 0.8 * x + rng.normal(0, 1, 150)[g])
    return {"school": g, "arm": arm, "x": x, "y": y * 1}, {"y": expit(x - 0.8 + 0.4 * arm)}


def binary_slopes(rng):
    """A binary outcome with a random slope. The truth is that of 4 million rows."""
    g = _unequal(rng, 120, 10)
    w, x = rng.normal(size=g.max() + 1), rng.normal(size=len(g))
    slope = 0.6 + 0.5 * w + rng.normal(0, 0.4, len(w))
    y = rng.random(len(g)) < expit((0.3 * w + rng.normal(0, 0.7, len(w)))[g] + slope[g] * x)
    return {"school": g, "y": y * 1, "x": x, "w": w[g]}, {"x": 0.2 + 0.2 * y, "y": 0.1}


def households(rng):
    """300 clusters of about 2, half of them single, with a skewed and a binary column of gaps."""
    g = _unequal(rng, 300, 2)
    z, owns = 0.7 * rng.normal(size=300)[g] + 0.7 * rng.normal(size=len(g)), rng.random(300) < 0.4
    y = 0.3 * np.exp(0.5 * z) + (0.5 * owns + rng.normal(0, 0.7, 300))[g] + rng.normal(size=len(g))
    chances = {"x": expit(0.6 * standard(y) - 1), "owns": whole_clusters(rng, g, 0.25)}
    return {"school": g, "y": y, "x": np.exp(0.5 * z), "owns": owns[g] * 1}, chances


def drawn_moderator(rng):
    """As `slopes`, but w has gaps for whole schools, more often where y is high."""
    columns, chances = slopes(rng)
    g = columns["school"]
    chance = expit(standard(np.bincount(g, columns["y"])) - 1.2)
    return columns, chances | {"w": whole_clusters(rng, g, chance)}


def meta(rng):
    """20 studies of about 100, of which 6 did not measure the confounder x."""
    g = members(rng.integers(40, 160, 20))
    x = rng.normal(0, 0.5, 20)[g] + rng.normal(size=len(g))
    a = 0.5 * x + rng.normal(0, 0.4, 20)[g] + rng.normal(size=len(g))
    y = 0.3 * a + 0.6 * x + rng.normal(0, 0.5, 20)[g] + rng.normal(size=len(g))
    return {"school": g, "y": y, "a": a, "x": x}, {"x": np.where(g < 6, 1.0, 0.1)}


def classes(rng):
    """Three levels: 40 schools with 2 to 5 classes, whose teacher's experience has gaps."""
    school = members(rng.integers(2, 6, 40))
    g = members(rng.integers(4, 14, len(school)))
    teacher = 0.5 * rng.normal(size=40)[school] + rng.normal(size=len(school))
    x, above = rng.normal(size=len(g)), rng.normal(0, 0.5, 40)[school]
    y = (0.3 * teacher + above + rng.normal(0, 0.4, len(school)))[g] + 0.5 * x
    columns = {"school": school[g], "room": g, "teacher": teacher[g], "x": x}
    chances = {"y": expit(x - 0.7), "teacher": whole_clusters(rng, g, 0.25)}
    return columns | {"y": y + rng.normal(size=len(g))}, chances


def growth(rng):
    """100 subjects are seen at irregular times, and leave after high values."""
    g = members([5] * 100)
    time, arm = np.cumsum(rng.uniform(0.3, 1.7, (100, 5)), axis=1).ravel() - 1, g % 2
    y = rng.normal(size=100)[g] + (0.3 * arm + rng.normal(0, 0.4, 100)[g]) * time
    y += rng.normal(0, 0.7, len(g))
    leaves = rng.random((100, 4)) < expit(0.8 * y.reshape(100, 5)[:, :4] - 2.5)
    gone = np.column_stack([np.zeros(100), np.maximum.accumulate(leaves, axis=1)]).ravel()
    return {"school": g, "arm": arm, "time": time, "y": y}, {"y": gone}


def pps(rng):
    """No clusters: 600 rows whose weights go with the slope of x, which has gaps too."""
    size, x = rng.normal(0.5, 1, 600), rng.normal(size=600)
    y = 0.3 * size + (0.5 + 0.4 * size) * x + rng.normal(size=600)
    columns = {"w": 100 * np.exp(-0.5 * size), "x": x, "y": y}
    both = rng.random(600) < 0.15
    return columns, {"x": both * 1.0, "y": ~both * expit(x - 0.7)}


def _of_means(d):
    return sandwich(d.school, d.y, d.x, d.w, d.groupby("school").x.transform("mean"))


def _of_product(d, logistic=False):
    return sandwich(d.school, d.y, d.x, d.w, d.x * d.w, logistic=logistic)


def _within(d):
    y, x, a = (d[k] - d.groupby("school")[k].transform("mean") for k in "yxa")
    return sandwich(d.school, y, x, a)


SCHOOL = {"cluster": "school"}
SLOPES = SCHOOL | {"analysis": "y ~ x * w + (1 + x | school)"}
SURVEY = {"weights": "w", "strata": "stratum", "cluster": "psu"}
LISTED = {
    "schools": Study(schools, SCHOOL, lambda d: sandwich(d.school, d.y, d.x, d.arm), 0.4),
    "context": Study(context, SCHOOL, _of_means, 0.8),
    "slopes": Study(slopes, SLOPES, _of_product, 0.4),
    "weighted": Study(weighted, SURVEY, lambda d: sandwich(d.psu, d.y, weights=d.w), 1.0),
}
FURTHER = {
    "binary": Study(
        binary,
        SCHOOL,
        lambda d: sandwich(d.school, d.y, d.arm, logistic=True),
        _marginal_log_odds(0.0, np.sqrt(1.64)) - _marginal_log_odds(-0.8, np.sqrt(1.64)),
    ),
    "binary_slopes": Study(
        binary_slopes, SLOPES | {"family": "binomial"}, lambda d: _of_product(d, True), 0.44
    ),
    "households": Study(households, SCHOOL, lambda d: sandwich(d.school, d.y, d.x, d.owns), 0.5),
    "drawn_moderator": Study(drawn_moderator, SLOPES, _of_product, 0.4),
    "meta": Study(meta, SCHOOL | {"analysis": "y ~ a + x + (1 | school)"}, _within, 0.3),
    "classes": Study(
        classes,
        {"cluster": ["school", "room"]},
        lambda d: sandwich(d.school, d.y, d.x, d.teacher),
        0.3,
    ),
    "growth": Study(
        growth,
        {"analysis": "y ~ arm * time + (1 + time | school)"},
        lambda d: sandwich(d.school, d.y, d.arm, d.time, d.arm * d.time),
        0.3,
    ),
    "pps": Study(pps, {"weights": "w"}, lambda d: sandwich(d.index, d.y, d.x, weights=d.w), 0.5),
}
STUDIES = LISTED | FURTHER
