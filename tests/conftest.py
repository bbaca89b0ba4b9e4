"""Settings shared by every test. Helpers for streams and services are in tests/support."""

import asyncio
import gc
import inspect
import sys

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

# Seeded, and without deadlines: the first example may have to compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_notice_of_compiling(monkeypatch):
    """Whether a command prints it depends on what earlier tests have left in the cache."""
    monkeypatch.setattr("streamer.common.compiling._LOGGERS", ())


@pytest.fixture(autouse=True)
def interpreter_restored():
    """`serve` and `demo` tune the whole interpreter, which must not reach later tests."""
    interval = sys.getswitchinterval()
    yield
    sys.setswitchinterval(interval)
    gc.unfreeze()


@pytest.fixture
async def task_check():
    before = asyncio.all_tasks()
    yield
    await asyncio.sleep(0)  # A task that was cancelled needs a turn to finish.
    if leaked := asyncio.all_tasks() - before - {asyncio.current_task()}:
        pytest.fail(f"tasks were left running: {sorted(map(repr, leaked))}")


@pytest.fixture(autouse=True)
def no_leaked_tasks(request):
    """Fails an asynchronous test that leaves a task running once its other fixtures are gone."""
    if inspect.iscoroutinefunction(request.function):
        request.getfixturevalue("task_check")
