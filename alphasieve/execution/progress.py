"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.progress import Progress as Bars

Advance = Callable[[int], None]
LOG_INTERVAL = 15.0


class Progress:
    """Times each stage, and shows it if `shown`. None shows it where a person is watching."""

    def __init__(self, shown: bool | None) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._live = self._console.is_interactive or self._console.is_jupyter
        self._shown = self._live if shown is None else shown
        self._silenced = shown is False
        self.seconds: dict[str, float] = {}

    def say(self, message: str) -> None:
        if self._shown:
            self.alert(message)

    def alert(self, message: str) -> None:
        """Why the work is held up. Shown even where nobody seems to be watching, unless `shown` is False."""
        if not self._silenced:
            self._console.print(message if self._live else f"{time.strftime('%Y-%m-%d %H:%M:%S')} {message}")

    @contextmanager
    def stage(self, name: str, total: int | None = None) -> Iterator[Advance]:
        """Yields a function to call with each amount of the `total` that gets done."""
        start = time.perf_counter()
        with (self._bar if self._shown and self._live else self._lines)(name, total) as advance:
            yield advance
        self.seconds[name] = round(self.seconds.get(name, 0.0) + time.perf_counter() - start, 3)

    @contextmanager
    def stages(self) -> Iterator[Callable[[str, int, int], None]]:
        """Yields a function for work that reports its own stage, how much of it is done, and its total."""
        current, counted = None, 0
        advance: Advance

        def report(name: str, done: int, total: int) -> None:
            nonlocal current, counted, advance
            if name != current:
                running.close()
                current, counted, advance = name, 0, running.enter_context(self.stage(name, total))
            advance(done - counted)
            counted = done

        with ExitStack() as running:
            yield report

    @contextmanager
    def _bar(self, name: str, total: int | None) -> Iterator[Advance]:
        counted = (MofNCompleteColumn(), TimeRemainingColumn()) if total else ()
        columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn(), *counted)
        with Bars(*columns, console=self._console, transient=True, redirect_stdout=False) as bars:
            task = bars.add_task(name, total=total)
            yield lambda amount: bars.advance(task, amount)

    @contextmanager
    def _lines(self, name: str, total: int | None) -> Iterator[Advance]:
        done, last = 0, time.monotonic()

        def advance(amount: int) -> None:
            nonlocal done, last
            done += amount
            if total and time.monotonic() - last >= LOG_INTERVAL:
                last = time.monotonic()
                self.say(f"{name}: {done:,} of {total:,}")

        start = last
        yield advance
        self.say(f"{name}: done in {time.monotonic() - start:.1f} s")
