"""Calls of a simulator, here or on workers, with each result handed over as it arrives."""

import pickle
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from certcbf.arrays import Floats
from certcbf.dynamics import Step
from certcbf.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

# Takes the index of a first row, and the successors (count, n) from that row on.
Receiver = Callable[[int, Floats], None]

_TASKS_IN_FLIGHT = 256
# Quick calls are sent in batches that take about this long; slow ones go one by one.
_SECONDS_FOR_A_BATCH = 0.02
_SECONDS_BETWEEN_TICKS = 0.5
# A simulator may keep state, and a Dask worker has several threads: calls must not overlap.
_ONE_AT_A_TIME = threading.RLock()


class _Batch(NamedTuple):
    """The successors up to the first failure, if there was one."""

    successors: Floats
    seconds: float
    failure: str | None


def call_here(
    step: Step, states: Floats, inputs: Floats, receive: Receiver, tick: Callable[[], None]
) -> None:
    for row in range(len(states)):
        tick()
        with _ONE_AT_A_TIME:
            successor = step(states[row : row + 1], inputs[row : row + 1])
        receive(row, successor)


def call_workers(
    executor: "Executor",
    step: Step,
    states: Floats,
    inputs: Floats,
    receive: Receiver,
    tick: Callable[[], None],
) -> None:
    from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait

    if isinstance(executor, ProcessPoolExecutor):
        _require_portable(step)
    pending: dict[Future[_Batch], int] = {}
    start, size = 0, 1
    try:
        while start < len(states) or pending:
            tick()
            while start < len(states) and len(pending) < _TASKS_IN_FLIGHT:
                rows = slice(start, start + size)
                pending[executor.submit(_run, step, states[rows], inputs[rows])] = start
                start += size
            for task in wait(pending, _SECONDS_BETWEEN_TICKS, FIRST_COMPLETED).done:
                first, batch = pending.pop(task), _result(task)
                receive(first, batch.successors)
                if batch.failure is not None:
                    raise InputError(batch.failure)
                rate = len(batch.successors) / max(batch.seconds, 1e-6)
                size = max(1, min(2 * size, int(rate * _SECONDS_FOR_A_BATCH)))
    finally:
        for task, first in pending.items():
            if not task.cancel() and task.done() and task.exception() is None:
                receive(first, task.result().successors)


def _require_portable(step: Step) -> None:
    # Left to find this out for itself, a process pool can hang when it is shut down.
    try:
        pickle.dumps(step)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"the model cannot be sent to a worker ({error}); define it at the top of a module"
        ) from error


def _result(task: "Future[_Batch]") -> _Batch:
    try:
        return task.result()
    except Exception as error:
        raise InputError(f"a worker was lost while it ran the model: {error!r}") from error


def _run(step: Step, states: Floats, inputs: Floats) -> _Batch:
    with _ONE_AT_A_TIME:
        start, successors = time.monotonic(), np.empty(states.shape)
        for row in range(len(states)):
            try:
                successors[row] = step(states[row : row + 1], inputs[row : row + 1])[0]
            except InputError as error:
                return _Batch(successors[:row], 0.0, str(error))
        return _Batch(successors, time.monotonic() - start, None)
