"""Progress: a bar, or a function of the caller's."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

Progress = bool | Callable[[int], object]  # whether to show a bar, or a function that is told of finished instances


def progress_bar(shown: Progress, total: int) -> AbstractContextManager[Callable[[int], object]]:
    """Gives a function that advances the bar by a number of instances."""
    return nullcontext(shown or (lambda count: None)) if callable(shown) or not shown else _bar(total)


@contextmanager
def _bar(total: int) -> Iterator[Callable[[int], object]]:
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=" instances", desc="solving") as bar:
        yield bar.update
