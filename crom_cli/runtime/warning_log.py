"""Collect the warnings that crom's modules log, so that a report can hold them, and show each only once.

Code that finds a fault in an input calls `log.warning`. Code that loads that input collects what was logged meanwhile,
and keeps it with what it loaded.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager

log = logging.getLogger(__name__)

_PACKAGE = logging.getLogger("crom_cli")


def log_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)


@contextmanager
def collected_warnings(are_logged: bool = True) -> Iterator[list[str]]:
    """Yield a list that gains each distinct warning of the block, even one that logging is set to ignore.

    They are logged when the block ends, if `are_logged` or if it fails, as they may then explain the failure.
    """
    warnings: list[str] = []

    def hold(warning: str) -> bool:
        if warning not in warnings:
            warnings.append(warning)
        return False

    try:
        with _filtered(hold), _warnings_enabled():
            yield warnings
    except Exception:
        log_warnings(warnings)
        raise
    if are_logged:
        log_warnings(warnings)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Drop each warning that was logged earlier in the block."""
    seen: set[str] = set()

    def is_new(warning: str) -> bool:
        was_seen = warning in seen
        seen.add(warning)
        return not was_seen

    with _filtered(is_new):
        yield


class _Relay(logging.Handler):
    """A handler that passes records on to wherever the package's went before, except the warnings that it rejects."""

    def __init__(self, passes: Callable[[str], bool]) -> None:
        super().__init__()
        self._passes = passes
        self.onward = logging.Logger(_PACKAGE.name)
        self.onward.parent = _PACKAGE.parent
        self.onward.handlers = _PACKAGE.handlers
        self.onward.propagate = _PACKAGE.propagate

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno != logging.WARNING or self._passes(record.getMessage()):
            self.onward.callHandlers(record)


@contextmanager
def _filtered(passes: Callable[[str], bool]) -> Iterator[None]:
    """Log only the warnings that pass a test. A logger's own filters would not see the records of those below it."""
    relay = _Relay(passes)
    _PACKAGE.handlers = [relay]
    _PACKAGE.propagate = False
    try:
        yield
    finally:
        _PACKAGE.handlers = relay.onward.handlers
        _PACKAGE.propagate = relay.onward.propagate


@contextmanager
def _warnings_enabled() -> Iterator[None]:
    """Let all crom's loggers make warnings. Later MPI ranks turn them off, and so may a script."""
    manager = _PACKAGE.manager
    below = [item for name, item in list(manager.loggerDict.items()) if name.startswith(f"{_PACKAGE.name}.")]
    with ExitStack() as restoring:
        if manager.disable >= logging.WARNING:
            restoring.callback(logging.disable, manager.disable)
            logging.disable(logging.INFO)
        for logger in (_PACKAGE, *below):
            if isinstance(logger, logging.Logger) and not logger.isEnabledFor(logging.WARNING):
                restoring.callback(setattr, logger, "disabled", logger.disabled)
                restoring.callback(logger.setLevel, logger.level)
                logger.disabled = False
                logger.setLevel(logging.WARNING)
        yield
