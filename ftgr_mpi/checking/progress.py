"""What a search tells its caller while it runs, and how the caller stops it."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from ftgr_mpi.base.errors import Interrupted
from ftgr_mpi.base.phrases import option

_WARN_AFTER = 3.0  # seconds; a search that ends sooner needs no warning
_MANY_PATTERNS = 100_000  # n = 6 has 18,305


@dataclass
class ProgressReporter:
    progress: Callable[[int, float], None] | None
    stop: Callable[[], object] | None
    may_warn: bool
    started: float = field(default_factory=time.monotonic)
    done: int = 0  # the most states or runs that have been reported

    def states(self, budget: int, patterns: int, done: int) -> None:
        """How many states there are is not known beforehand, so the share is of the budget."""
        self._tell(done, budget)
        is_due = self.may_warn and time.monotonic() > self.started + _WARN_AFTER
        if is_due and patterns > _MANY_PATTERNS:
            self.may_warn = False
            logging.getLogger("ftgr_mpi").warning(
                f"this search may take very long, or end as inconclusive at {budget:,} states; "
                f"lower {option('faults')}, or sample with {option('random', True)}"
            )

    def runs(self, total: int, done: int) -> None:
        self._tell(done, total)

    def _tell(self, done: int, total: int) -> None:
        if self.stop and self.stop():
            raise Interrupted("interrupted")
        self.done = done = max(self.done, done)
        if self.progress:
            self.progress(done, min(1.0, done / total))
