import os
import subprocess
import sys

import pytest

CALLED = """
from mi_copula._numerics.jit import step

@step
def scale(x):
    return {} * x
"""
CALLER = """
from called import scale
from mi_copula._numerics.jit import compiled

@compiled
def first(pair):
    return scale(pair[0])
"""
PROGRAM = """
import collections, kinds, pathlib
from mi_copula._numerics import disk_cache
disk_cache.FOLDERS.append(pathlib.Path(kinds.__file__).parent)
import caller
kinds.{0} = collections.namedtuple("{0}", "a b", module="kinds")
print(caller.first(kinds.{0}(1.0, 2)), len(caller.first.stats.cache_hits))
"""


@pytest.mark.slow
def test_the_cache_follows_edits_to_called_files_and_outlives_a_class(tmp_path):
    def run(name):
        paths = os.pathsep.join([str(tmp_path), *sys.path])
        settings = os.environ | {"PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": "1"}
        program = [sys.executable, "-c", PROGRAM.format(name)]
        return subprocess.check_output(program, env=settings, text=True).split()

    (tmp_path / "kinds.py").touch()
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "called.py").write_text(CALLED.format(2))
    assert run("Old") == ["2.0", "0"]
    assert run("Old") == ["2.0", "1"]
    (tmp_path / "called.py").write_text(CALLED.format(30))
    assert run("Old") == ["30.0", "0"]
    assert run("Renamed") == ["30.0", "0"]
