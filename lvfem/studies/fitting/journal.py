"""What a fit has worked out so far, so that a resumed one retraces its way without running."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from lvfem.store import files


class Journal:
    """Answers by their questions. They are also kept in a file, a line each, if there is one."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._answers: dict[str, Any] = {}
        if path and path.exists():
            sound = []
            for line in path.read_bytes().splitlines():
                try:
                    key, answer = json.loads(line)
                    self._answers[key] = answer
                except (ValueError, TypeError):
                    # A kill cut it short, so it is worked out again.
                    continue
                sound.append(line + b"\n")
            files.replace_file(path, b"".join(sound))

    def answers[Q](
        self, topic: str, questions: Sequence[Q], work_out: Callable[[list[Q]], Iterable[Any]]
    ) -> list[Any]:
        """Works out those that are new. A question is known by its `repr`, and answers are JSON."""
        keys = [hashlib.sha256(f"{topic} {one!r}".encode()).hexdigest()[:32] for one in questions]
        new = {
            key: one for key, one in zip(keys, questions, strict=True) if key not in self._answers
        }
        for key, answer in zip(new, work_out(list(new.values())), strict=True):
            self._answers[key] = answer
            if self._path:
                files.append(self._path, json.dumps([key, answer]).encode() + b"\n")
        return [self._answers[key] for key in keys]

    def answer(self, topic: str, work_out: Callable[[], Any]) -> Any:
        return self.answers(topic, [None], lambda new: [work_out() for _ in new])[0]
