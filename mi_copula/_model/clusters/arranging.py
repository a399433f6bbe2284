"""Give a model its cluster effects, and choose what predicts them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import DataError, listing
from mi_copula._copula.terms.program import MULTIPLY
from mi_copula._data.columns.schema import Schema
from mi_copula._model.analysis.parts import Part
from mi_copula._model.clusters.clustering import Clustering, Effect, Level
from mi_copula._model.clusters.nest import Nest
from mi_copula._model.predictors import DETAIL, MAIN, MANY_LEVELS, UNSHRUNK
from mi_copula._model.specification import Specification
from mi_copula._model.terms.builder import Builder

# A term's variance between clusters is taken to be at least this share of that within.
_LEAST_BETWEEN = 0.02
_NOTHING = 1e-12
# Sizes predict the effects if their logarithm has a larger sd than this.
_UNEQUAL = 0.1

# Lays out the model of a table whose first computed terms come from outside, with these classes.
Specifier = Callable[[Schema, Floats, Sequence[int]], Specification]


def schema_at(schema: Schema, level: int) -> Schema:
    """What is modelled for single rows, at level 0, or else for the clusters of a level."""
    columns = (
        (replace(c, level=0) if level else c)
        if c.drawn_level == level
        else replace(c, kind="carried", rule="", is_group=False, family=None)
        for c in schema.columns
    )
    levels = schema.levels[: level - 1] if level else schema.levels
    return replace(schema, columns=tuple(columns), levels=levels)


def with_a_latent(schema: Schema, needed: list[int]) -> list[int]:
    """The columns that need latents. A chain needs one, even if only clusters have gaps."""
    if needed or not (upper := [c.label for c in schema.columns if c.drawn_level]):
        return needed
    free = [k for k, c in enumerate(schema.columns) if c.varies and not (c.is_given or c.level)]
    if not free:
        raise DataError(
            f"No column varies within the clusters. To impute {listing(upper)}, keep one row of "
            "each cluster, and leave out `cluster`."
        )
    return [min(free, key=lambda k: schema.columns[k].kind not in ("continuous", "count"))]


def add_effects(builder: Builder, plain: Specification, parts: Sequence[Part]) -> Iterator[Effect]:
    """Add the terms of each latent's effect, and of the parts' random slopes."""
    first, owners = plain.term_count, plain.by_latent
    slopes = [
        (j, t)
        for part in parts
        for t in part.carriers
        for j, response in enumerate(owners)
        if response.column in part.model.outcomes
    ]
    for j, t in (*((j, None) for j in range(len(owners))), *slopes):
        name = f"the cluster effect on {builder.schema.columns[owners[j].column].label!r}"
        node = product = builder.supplied()
        if t is not None:
            carrier = builder.terms[t]
            standard = builder.add(
                builder.constant(-carrier.centre / carrier.scale), carrier.node, 1 / carrier.scale
            )
            product, name = builder.node(MULTIPLY, node, standard), f"{name} of {carrier.name}"
        term = builder.term(product, name, raw=True)
        yield Effect(j, first + term, 0 if t is None else first + t, node)


def with_levels(
    model: Specification, effects: tuple[Effect, ...], numbers: Floats, specifier: Specifier
) -> Specification:
    """The model with its `Clustering`."""
    classes, rest, levels = _fixed_terms(model, effects), model.design(numbers), list[Level]()
    for codes in model.schema.clusters(numbers):
        levels.append(_level(rest, codes, classes))
        for t in levels[-1].terms[levels[-1].noise == 0]:
            del classes[t]
    kept = {t for each in model.factor_equations for t in (*each.own, *(each.others or ()))}
    centred = {int(t) for level in levels for t in level.terms} & classes.keys() - kept
    model = replace(model, clustering=Clustering(effects, tuple(levels), tuple(sorted(centred))))
    if not any(column.drawn_level for column in model.schema.columns):
        return model
    nest = Nest.of(model, numbers)
    assert nest
    levels = [
        replace(level, columns=_own_columns(nest, k, numbers, specifier))
        for k, level in enumerate(levels)
    ]
    return replace(model, clustering=replace(nest.clustering, levels=tuple(levels)))


def _fixed_terms(model: Specification, effects: Sequence[Effect]) -> dict[int, int]:
    """The class of each term that no draw changes, and that need not stay as it is."""
    assert model.terms
    given, modelled = model.given_classes, [response.column for response in model.responses]
    moves = model.terms.columns(len(model.schema.columns))[:, modelled].any(axis=1)
    apart = {t for effect in effects for t in (effect.term, effect.carrier)}
    apart |= {len(given) + t for e in model.equations if e.likelihood for t in e.likelihood.data}
    pairs = enumerate(zip(model.terms.members, moves | model.terms.supplied, strict=True))
    computed = {len(given) + t: term.prior for t, (term, moving) in pairs if not moving}
    return dict(enumerate(given)) | {t: prior for t, prior in computed.items() if t not in apart}


def _level(rest: Floats, codes: Ints, classes: dict[int, int]) -> Level:
    """The means of the terms with these `classes` are taken off `rest`.

    An arm that varies within clusters has one effect, within them and between. So do the many
    small terms of a category.
    """
    counts, found = np.bincount(codes), dict[int, tuple[float, float]]()
    for t, kind in classes.items():
        means = np.bincount(codes, rest[t]) / counts
        within = np.sum((rest[t] - means[codes]) ** 2) / (len(codes) - len(counts))
        if within < _NOTHING:
            found[t] = 0.0, 1.0
        elif kind not in (UNSHRUNK, DETAIL, MANY_LEVELS) and means.var() > _NOTHING:
            between = means.var() - within * np.mean(1.0 / counts)
            noise = within / max(between, _LEAST_BETWEEN * within)
            found[t] = noise, float(np.sqrt(np.mean((means * counts / (counts + noise)) ** 2)))
    sizes = np.log(counts)
    ends = (sizes.min(), sizes.max()) if sizes.std() > _UNEQUAL else (sizes.mean(),) * 2
    size = float(ends[0]), float(ends[1]), float(sizes.mean()), max(float(sizes.std()), _UNEQUAL)
    noises, scales = np.reshape(list(found.values()), (-1, 2)).T.copy()
    level = Level(np.array(list(found), np.int64), noises, scales, size)
    level.means(rest, codes)
    return level


def _own_columns(
    nest: Nest, level: int, numbers: Floats, specifier: Specifier
) -> Specification | None:
    schema, given = (
        schema_at(nest.specification.schema, level + 1),
        nest.specification.given_classes,
    )
    if not any(column.varies for column in schema.columns):
        return None
    # A slope is there because the analysis has it, and may differ little between clusters.
    classes = [UNSHRUNK if effect.carrier else MAIN for effect in nest.clustering.effects]
    numbers = numbers[:, nest.firsts[level]]
    for own in nest.clustering.levels[: level + 1]:
        classes += [*(given[t] for t in own.terms if 0 < t < len(given)), DETAIL]
    # A companion models columns that only new rows lack.
    gaps = np.isnan(numbers).sum(axis=1).clip(min=1).tolist()
    columns = (replace(c, gaps=count) for c, count in zip(schema.columns, gaps, strict=True))
    return specifier(replace(schema, columns=tuple(columns)), numbers, classes)
