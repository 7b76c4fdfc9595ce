"""Seeds, backends, the progress bar and Ctrl-C."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from checks import RANDOMISED, solve
from threadpoolctl import threadpool_info, threadpool_limits

from spregimes import AZP, CoefficientRegimes, CompactKModels
from spregimes._parallel import Workers, one_blas_thread, root_seed


@pytest.fixture(scope="module")
def dask_client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("solver", [*RANDOMISED, CoefficientRegimes])
@pytest.mark.parametrize("backend", ["threading", "loky", "dask"])
def test_one_seed_gives_one_result_on_every_backend(solver, grid, backend, request):
    gdf, w = grid
    gdf["y"] += np.random.default_rng(0).normal(0, 2, 144)
    expected = solve(solver, gdf, w, n_init=4).labels_
    if backend == "dask":
        request.getfixturevalue("dask_client")
    with joblib.parallel_config(backend=backend):
        labels = solve(solver, gdf, w, n_init=4, n_jobs=2).labels_
    np.testing.assert_array_equal(labels, expected)


def test_dask_gets_the_data_once_and_no_geometry(dask_client, grid, monkeypatch):
    scattered, scatter = [], dask_client.scatter

    def record(data, *args, **options):
        scattered.append(data)
        return scatter(data, *args, **options)

    monkeypatch.setattr(dask_client, "scatter", record)
    gdf, w = grid
    # A generator cannot be pickled, so sending the frame would fail.
    gdf["unsendable"] = [(value for value in ())] * 144
    with joblib.parallel_config(backend="dask"):
        solve(CompactKModels, gdf, w, n_init=8)
    assert [model.sample.data.shape for model in scattered] == [(144, 4)]


def test_more_starts_only_add_to_the_same_ones(grid):
    ssr = [solve(AZP, *grid, n_init=count).ssr_ for count in (1, 2, 5, 20)]
    assert ssr == sorted(ssr, reverse=True)
    assert ssr[-1] < ssr[0]


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
def test_a_generator_seeds_the_search_and_is_advanced(grid, make):
    generator = make(5)
    first, second = (solve(AZP, *grid, random_state=generator).ssr_ for _ in range(2))
    assert second != first == solve(AZP, *grid, random_state=make(5)).ssr_


@pytest.mark.parametrize(
    ("verbose", "is_shown"), [(True, True), (None, False), (False, False)]
)
def test_the_bar_shows_on_request_or_to_someone_watching(
    grid, capsys, verbose, is_shown
):
    solve(AZP, *grid, verbose=verbose).heterogeneity_test(3)
    printed = capsys.readouterr().err
    assert ("starts" in printed and "permutations" in printed) == is_shown


def test_the_bar_moves_within_one_start(capsys):
    def task(_, stop):
        for _ in range(2):
            time.sleep(0.11)  # the bar's own least interval
            stop.check()

    list(Workers(None, "threads", True).map(task, (), root_seed(0), 1, "starts"))
    frames = [frame for frame in capsys.readouterr().err.split("\r") if "0/1" in frame]
    assert "step 1" in frames[-2]
    assert "step 2" in frames[-1]


def blas_threads():
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


def blas_threads_under(limit):
    with threadpool_limits(limit):
        return blas_threads()


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_runs_on_any_threads_limit_blas_and_give_it_back(order):
    with one_blas_thread():  # loads scipy's BLAS
        pass
    with ThreadPoolExecutor(1) as once:
        # The limit of a thread that has ended stays, and any other may change it.
        original = once.submit(threadpool_limits, 2, "blas").result()
    try:
        if blas_threads() != {2}:
            pytest.skip("BLAS has no limit for the whole process")
        with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
            pools, runs = (first, second), (one_blas_thread(), one_blas_thread())
            for pool, run in zip(pools, runs, strict=True):
                pool.submit(run.__enter__).result()
            for k in order:
                assert blas_threads() == {1}
                pools[k].submit(runs[k].__exit__, None, None, None).result()
            assert blas_threads() == {2}
            assert [p.submit(blas_threads_under, 1).result() for p in pools] == [
                {1}
            ] * 2
            with threadpool_limits(3):
                with one_blas_thread():
                    assert blas_threads() == {1}
                assert blas_threads() == {3}
    finally:
        with original:
            pass


LONG_RUN = """
from spregimes import CompactKModels
from spregimes.datasets import make_regimes

CompactKModels(*make_regimes(), "y", "x1", n_init=1).solve()
gdf, w = make_regimes(size=300, sparse=True)
model = CompactKModels(gdf, w, "y", "x1", compactness=0, n_init=9999, n_jobs={n_jobs})
print(flush=True)
model.solve()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_ends_a_run_of_hours(n_jobs):
    script = "import signal; signal.signal(2, signal.default_int_handler)"
    script += LONG_RUN.format(n_jobs=n_jobs)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            process.stdout.readline()
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=120)[1]
        finally:
            process.kill()
