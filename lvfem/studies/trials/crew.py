"""Rank 0 leads some work, and shares out its runs among all the ranks."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from lvfem.errors import Interrupted
from lvfem.runtime.parallel import Comm, raising_on_all_ranks, sleep_until_all_arrive
from lvfem.runtime.signals import Signals

_TASKS_AT_ONCE = 2
"""For each rank. More would even out their lengths, and fewer show the progress sooner."""


class _Failure(NamedTuple):
    error: Exception


class Crew[Worker]:
    """The ranks, each with a worker of its own.

    A task is a function of a worker that can be pickled. Its answer must not depend on the rank.
    """

    def __init__(self, comm: Comm, worker: Worker) -> None:
        self._comm = comm
        self._worker = worker
        self._signals = Signals()

    def lead[T](self, work: Callable[[], T]) -> T:
        """What rank 0 makes of the work, during which it may call `map`. Collective."""
        comm = self._comm
        outcome: Any = None
        with self._signals.noted(), raising_on_all_ranks(comm):
            if comm.rank == 0:
                try:
                    outcome = work()
                finally:
                    self._hand_out(None)
            else:
                while tasks := self._hand_out(None):
                    self._do_share(tasks)
        return comm.bcast(outcome)

    def map[T](self, tasks: Sequence[Callable[[Worker], T]]) -> Iterator[T]:
        """The tasks' answers, in order. A signal to stop is raised between them."""
        batch = _TASKS_AT_ONCE * self._comm.size if self._comm.size > 1 else 1
        for first in range(0, len(tasks), batch):
            stop = self._signals.take().stop
            if stop:
                raise Interrupted(stop, None)
            some = tasks[first : first + batch]
            if len(some) == 1:
                yield some[0](self._worker)
                continue
            shares = self._do_share(self._hand_out(some))
            for number in range(len(some)):
                turn, rank = divmod(number, self._comm.size)
                answer = shares[rank][turn]
                if isinstance(answer, _Failure):
                    raise answer.error
                yield answer

    def _hand_out(self, tasks: Any) -> Any:
        sleep_until_all_arrive(self._comm)
        return self._comm.bcast(tasks)

    def _do_share(self, tasks: Sequence[Callable[[Worker], Any]]) -> list[list[Any]]:
        answers = []
        for task in tasks[self._comm.rank :: self._comm.size]:
            try:
                answers.append(task(self._worker))
            except Exception as error:
                answers.append(_Failure(error))
        sleep_until_all_arrive(self._comm)
        return self._comm.gather(answers) or []
