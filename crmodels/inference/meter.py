"""The progress bar of the samplers that count evaluations."""

from typing import Any, Self

from rich.progress import Progress


class Meter:
    """One bar, for each stage in turn. Evaluations cost alike, so its time left is true."""

    def __init__(self, is_shown: bool):
        self._bar = Progress(transient=True, disable=not is_shown)
        self._task = self._bar.add_task("Searching", total=None)
        self.advance = self._advance if is_shown else None

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *details: Any) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def start(self, stage: str, evaluations: int | None = None) -> None:
        """Begin a stage. Without a number of evaluations, no time left is shown."""
        self._bar.remove_task(self._task)
        self._task = self._bar.add_task(stage, total=evaluations)

    def _advance(self, evaluations: int) -> None:
        self._bar.advance(self._task, evaluations)
