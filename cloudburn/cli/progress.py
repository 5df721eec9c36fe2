"""Show a run's stages, and what its log warns of meanwhile, on standard error."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

ShareDone = Callable[[], float] | None
Show = Callable[[str, ShareDone], None]

_STAGES = {
    "search": "Searching",
    "imagery": "Reading the imagery",
    "scan": "Looking for change",
    "days": "Looking for change",
    "burns": "Dating the burns",
    "fires": "Joining the fires",
    "filtered": "Filtering",
    "severity": "Grading severity",
    **dict.fromkeys(("map", "seen", "reference", "outputs"), "Writing the outputs"),
}
_POLL_SECONDS = 1.0


def _label(stage: str) -> str:
    """A stage's name for people."""
    if stage.startswith("sweep"):
        return stage.capitalize()
    return _STAGES.get(stage.split("-")[0], "Classifying")


@contextmanager
def _bar() -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description:22}"), BarColumn(), TimeElapsedColumn()
    finished = threading.Event()
    probe: ShareDone = None
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)

        def start(stage: str, share_done: ShareDone) -> None:
            nonlocal probe
            probe = share_done
            bar.update(task, description=_label(stage), completed=0)

        def poll() -> None:
            while not finished.wait(_POLL_SECONDS):
                if share_done := probe:
                    with suppress(OSError):
                        bar.update(task, completed=min(share_done(), 0.999))

        threading.Thread(target=poll, daemon=True).start()
        try:
            yield start
        finally:
            finished.set()


@contextmanager
def _lines() -> Iterator[Show]:
    # The search is not announced, so that bad input prints its error and nothing else.
    shown = {_STAGES["search"]}

    def start(stage: str, share_done: ShareDone) -> None:
        if (text := _label(stage)) not in shown:
            shown.add(text)
            print(f"{text}...", file=sys.stderr, flush=True)

    yield start


class _WarningPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # The stream is looked up each time, since a progress bar replaces it to print above itself.
        print(f"Warning: {record.getMessage()}", file=sys.stderr, flush=True)


@contextmanager
def _logged_warnings() -> Iterator[None]:
    """Print what the log warns of, such as a busy server, unless it has a handler already."""
    logger = logging.getLogger("cloudburn")
    printer = _WarningPrinter(logging.WARNING)
    if all(isinstance(handler, logging.NullHandler) for handler in logger.handlers):
        logger.addHandler(printer)
    try:
        yield
    finally:
        logger.removeHandler(printer)


@contextmanager
def showing_progress() -> Iterator[Show]:
    """A bar on a terminal, and a line for each stage in a log."""
    with _logged_warnings(), _bar() if sys.stderr.isatty() else _lines() as show:
        yield show
