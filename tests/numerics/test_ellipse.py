import numpy as np

from mi_copula._numerics.ellipse import about_the_mode


def test_a_point_stays_where_it_is_if_the_search_for_the_mode_is_lost(rng):
    def lost(_, point, factor):
        factor[:] = np.eye(len(point))
        return np.full(len(point), np.nan)

    point = np.array([0.5, -1.0])
    about_the_mode(lambda _, x: -0.5 * x @ x, lost)(rng, None, np.zeros(2), point)
    assert point.tolist() == [0.5, -1.0]
