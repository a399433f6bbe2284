import inspect

import mi_copula as mic
from tests.interface import broken, promises, public_objects, recorded


def test_nothing_that_was_released_has_gone():
    assert broken(recorded(), promises()) == []


def test_everything_new_is_recorded():
    assert promises() - recorded() == set(), "run: python -m tests.interface"


def test_the_guard_notices_a_lost_name_parameter_or_default(monkeypatch):
    monkeypatch.setattr(mic, "complete", lambda stack, needed, i=0: None)
    monkeypatch.setattr(mic, "__all__", [name for name in mic.__all__ if name != "missing"])
    assert {
        "missing",
        "complete requires only (stack)",
        "complete takes i at 1",
        "complete takes i=None",
        "complete takes include=False",
    } <= set(broken(recorded(), promises()))


def test_every_public_name_has_a_docstring():
    assert [name for name, value in public_objects().items() if not inspect.getdoc(value)] == []
