"""The cache of compiled code, and numba without the private parts that we use."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import njit

import spregimes
from spregimes._kernels import pipeline
from spregimes._kernels.relabelling import mark_borders

pytestmark = pytest.mark.skipif(
    bool(os.environ.get("NUMBA_DISABLE_JIT")), reason="nothing is compiled"
)

CALLED = "from .compiling import step\n@step\ndef factor(n):\n    return {} * n\n"
CALLER = """
from .called import factor
from .compiling import kernel
@kernel
def answer(n):
    return factor(n)
"""
ASK = """
from toy.caller import answer
from toy.compiling import announce_compilation
with announce_compilation(True):
    print(answer(7), sum(answer.stats.cache_hits.values()))
"""
NO_ROOM = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
# numba needs its private parts itself, so they are hidden from our code alone.
HIDE = """
import builtins
def guarded(name, globals={}, locals={}, fromlist=(), level=0, real=__import__):
    is_ours = (globals or {}).get("__name__", "").startswith(("spregimes", "toy"))
    # Compiled code imports in its caller's name, but never with "from".
    if is_ours and fromlist and name.startswith("numba.core"):
        raise ImportError(name)
    return real(name, globals, locals, fromlist, level)
builtins.__import__ = guarded
"""


def python(script, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def ask(tmp_path):
    """Run a kernel that calls another file; give its answer and its cache hits."""
    toy = tmp_path / "toy"
    toy.mkdir()
    for name in ("compiling", "caching", "pipeline", "notice"):
        shutil.copy(Path(pipeline.__file__).with_stem(name), toy)
    (toy / "called.py").write_text(CALLED.format(2))
    (toy / "caller.py").write_text(CALLER)
    return lambda before="": tuple(map(int, python(before + ASK, tmp_path)))


def test_code_is_reused_until_any_file_changes(ask, tmp_path):
    assert [ask(), ask()] == [(14, 0), (14, 1)]
    (tmp_path / "toy/called.py").write_text(CALLED.format(3))
    assert [ask(), ask()] == [(21, 0), (21, 1)]
    assert len(list(tmp_path.glob("cache/*/*"))) == 1


def test_a_damaged_file_is_replaced(ask, tmp_path):
    ask()
    [file] = tmp_path.glob("cache/*/*")
    whole = file.read_bytes()
    # A hole in the machine code still unpickles.
    for damaged in (whole[: len(whole) // 2], whole[:1500] + bytes(99) + whole[1599:]):
        file.write_bytes(damaged)
        assert ask() == (14, 0)
    assert ask() == (14, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
def test_an_upgrade_on_a_full_disk_leaves_no_old_code_in_use(ask, tmp_path):
    ask()
    (tmp_path / "toy/called.py").write_text(CALLED.format(3))
    assert [ask(NO_ROOM), ask()] == [(21, 0), (21, 0)]
    assert not list(tmp_path.glob("cache/*/*.tmp"))


def test_no_folder_can_be_written_to(ask, tmp_path):
    (tmp_path / "cache").write_text("a file, where a folder should be")
    assert ask() == (14, 0)


@pytest.mark.skipif(sys.platform == "win32", reason="the folder is not set by HOME")
def test_code_goes_to_the_users_cache_and_not_into_the_package(ask, tmp_path):
    before = set(tmp_path.glob("toy/**/*"))
    home = "import os; del os.environ['NUMBA_CACHE_DIR']\n"
    home += "os.environ.update(HOME='home', XDG_CACHE_HOME='home')"
    assert [ask(home), ask(home)] == [(14, 0), (14, 1)]
    assert set(tmp_path.glob("toy/**/*")) == before
    assert len(list(tmp_path.glob("home/**/spregimes/*/*.nbc"))) == 1


def test_a_version_is_kept_as_long_as_an_installation_has_it(ask, tmp_path):
    (tmp_path / "cache/another_package").mkdir(parents=True)
    shutil.copytree(tmp_path / "toy", tmp_path / "second/toy")
    second = "import sys; sys.path.insert(0, 'second')"
    assert [ask(), ask(second)] == [(14, 0), (14, 1)]
    (tmp_path / "toy/called.py").write_text(CALLED.format(3))
    assert [ask(), ask(second)] == [(21, 0), (14, 1)]
    shutil.rmtree(tmp_path / "second")
    assert ask() == (21, 1)
    assert len(list(tmp_path.glob("cache/*/*"))) == 1
    assert len(list(tmp_path.glob("cache/*.json"))) == 1
    assert (tmp_path / "cache/another_package").exists()


@pytest.mark.parametrize(
    "change",
    [
        HIDE,
        "from numba.core import cpu; cpu.CPUTargetOptions = object",
        "from numba.core import codegen; codegen.JITCodeLibrary = object",
        "import numba.core.registry as r; r.CPUDispatcher = object",
        "from numba.core import caching; caching.FunctionCache.load_overload = None",
    ],
)
def test_a_numba_that_has_changed(ask, change):
    assert ask(change) == (14, 0)


def test_a_solver_finds_the_same_with_public_numba_alone(tmp_path):
    solve = """
import spregimes
counties = spregimes.datasets.load_georgia()
model = spregimes.KModels(counties, None, "PctBach", "PctFB", 3, random_state=0).solve()
print(*model.labels_)
"""
    labels = python(HIDE + solve, tmp_path)
    counties = spregimes.datasets.load_georgia()
    model = spregimes.KModels(counties, None, "PctBach", "PctFB", 3, random_state=0)
    assert list(map(int, labels)) == model.solve().labels_.tolist()
    assert not list(tmp_path.rglob("*.nbc"))


def test_this_numba_needs_no_fallback():
    """The fallbacks are silent, so this is what tells of a numba that has changed."""
    assert mark_borders.targetoptions["no_cfunc_wrapper"]
    assert mark_borders.stats.cache_path


def test_loops_are_not_unrolled():
    def double(values):
        for place in range(len(values)):
            values[place] *= 2

    def n_products(compiled):
        compiled(np.ones(3))
        return compiled.inspect_llvm(compiled.signatures[0]).count(" fmul ")

    assert 0 < n_products(pipeline.compile_kernel(double)) < n_products(njit(double))


@pytest.mark.parametrize("is_on", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(is_on, request):
    request.addfinalizer(gc.enable)
    (gc.enable if is_on else gc.disable)()
    assert pipeline.compile_kernel(lambda n: 2 * n)(4) == 8
    assert gc.isenabled() == is_on
