"""The warnings of a run."""

import warnings
from pathlib import Path

from lvfem.case.resolution import ErrorForecast, RuleOfThumb
from lvfem.errors import AsExpected, LvfemWarning
from lvfem.runtime.parallel import Comm, raising_on_all_ranks

_PACKAGE = str(Path(__file__).parents[1])


class Notes:
    """Lists a run's warnings, and unless `quiet`, shows each on rank 0. Collective."""

    def __init__(self, comm: Comm, quiet: bool, awaits_estimate: bool) -> None:
        self.messages: list[str] = []
        self._comm = comm
        self._quiet = quiet
        self._forecast: int | None = None
        """The place in `messages` of the one that foretold errors."""
        self._has_findings = False
        self._held: list[str] | None = [] if awaits_estimate else None
        """The rules of thumb, for as long as an estimate may take their place."""

    def add(self, message: str) -> None:
        if self._held is not None and isinstance(message, RuleOfThumb):
            self._held.append(message)
            return
        if isinstance(message, ErrorForecast):
            self._forecast = len(self.messages)
        self.messages.append(str(message))
        self._show(LvfemWarning(str(message)))

    def add_once(self, message: str) -> None:
        if message not in self.messages:
            self.add(message)

    def add_findings(self, findings: str, remedy: str, *, has_noise: bool) -> None:
        """Adds the errors that were seen, once: to the note that foretold them, if any did.

        Noise does not give way to an estimate, since the run that it compares has the same noise.
        """
        if self._has_findings or not findings:
            return
        self._has_findings = True
        if self._forecast is None:
            message = f"{findings} {remedy}"
            self.add(message if has_noise else RuleOfThumb(message))
        else:
            self.messages[self._forecast] += f" {findings}"
            self._show(AsExpected(findings))

    def do_without_estimate(self) -> None:
        """Gives the rules of thumb that were held back."""
        held = self._held or []
        self._held = None
        for message in held:
            self.add_once(message)

    def speak_up(self) -> None:
        """Shows the warnings so far, if it has been quiet, and all later ones."""
        if self._quiet:
            self._quiet = False
            for message in self.messages:
                self._show(LvfemWarning(message))

    def _show(self, warning: LvfemWarning) -> None:
        # A filter can make the warning an error, on rank 0 alone.
        with raising_on_all_ranks(self._comm):
            if self._comm.rank == 0 and not self._quiet:
                warnings.warn(warning, skip_file_prefixes=(_PACKAGE,))
