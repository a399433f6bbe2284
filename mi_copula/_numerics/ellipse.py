"""Draws from a smooth density with one mode, by an elliptical slice step about that mode."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Floats
from mi_copula._numerics.jit import step
from mi_copula._numerics.linalg import dot, solve_upper

_ELLIPSE_DF = 12.0
_NEWTON_STEPS = 12
_MOST_SHRINKS = 60
_LOST = 1e18


def about_the_mode(
    log_density: Callable[[Any, Floats], float],
    newton_step: Callable[[Any, Floats, Floats], Floats],
) -> Callable[[Generator, Any, Floats, Floats], None]:
    """The update `(rng, target, mode, point)`, which finds the `mode` and draws `point`.

    `log_density(target, point)` is called last at the point that is drawn. Straight after it,
    `newton_step(target, point, factor)` fills in the Cholesky factor L of the information, and
    returns L⁻¹ gradient. Where `mode` starts must not depend on `point`.
    """

    @step
    def find_mode(target: Any, mode: Floats, factor: Floats) -> None:
        """Fisher scoring, halving any step that overshoots."""
        d = len(mode)
        height = log_density(target, mode)
        for _ in range(_NEWTON_STEPS):
            move = newton_step(target, mode, factor)
            distance = dot(move, move, d)
            solve_upper(factor, move, d)
            for a in range(d):
                mode[a] += move[a]
            if distance < 1.5 * d:
                return
            for _ in range(_MOST_SHRINKS):
                reached = log_density(target, mode)
                if reached >= height:
                    break
                for a in range(d):
                    move[a] *= 0.5
                    mode[a] -= move[a]
            height = reached

    @step
    def update(rng: Generator, target: Any, mode: Floats, point: Floats) -> None:
        """The ellipse comes from a Student approximation, which need not be accurate."""
        d = len(point)
        room = np.zeros((d + 3, d))
        factor, here, there, white = room[:d], room[d], room[d + 1], room[d + 2]
        find_mode(target, mode, factor)
        for a in range(d):
            here[a], there[a] = point[a] - mode[a], rng.standard_normal()
            for b in range(a + 1):
                white[b] += factor[a, b] * here[a]
        power, radius = 0.5 * (_ELLIPSE_DF + d), dot(white, white, d)
        if not radius + dot(here, here, d) < _LOST:
            # Rounding has spoilt the search, as it can with a value hundreds of sds out.
            log_density(target, point)
            return
        scale = math.sqrt(0.5 * (_ELLIPSE_DF + radius) / rng.standard_gamma(power))
        cross, other = scale * dot(white, there, d), scale * scale * dot(there, there, d)
        solve_upper(factor, there, d)

        level = log_density(target, point) + power * math.log(_ELLIPSE_DF + radius)
        level -= rng.standard_exponential()
        angle = 2.0 * math.pi * rng.random()
        low, high = angle - 2.0 * math.pi, angle
        for attempt in range(_MOST_SHRINKS + 1):
            cos, sin = (math.cos(angle), math.sin(angle)) if attempt < _MOST_SHRINKS else (1.0, 0.0)
            for a in range(d):
                point[a] = mode[a] + cos * here[a] + sin * scale * there[a]
            moved = cos * cos * radius + 2.0 * cos * sin * cross + sin * sin * other
            if log_density(target, point) + power * math.log(_ELLIPSE_DF + moved) > level:
                return
            low, high = (angle, high) if angle < 0.0 else (low, angle)
            angle = low + (high - low) * rng.random()

    return update
