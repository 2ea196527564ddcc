"""Stop promptly and cleanly on request, whatever the libraries do to the handlers, and as a container's process 1."""

import ctypes
import os
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

STOPPED_MESSAGE = "stopped; finished work is kept, and the same command resumes it"
_REQUESTS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_GRACE_SECONDS = 8.0  # to save finished work; `docker stop` waits 10
_REPEAT_SECONDS = 0.05  # chosen by hand: long enough to have left a destructor
_SIGACTION_BYTES = 256  # room for the C struct

_received: list[int] = []  # the requests so far


class Stopped(BaseException):
    """A request to stop. It unwinds the stack as Ctrl-C does, so that finished work is saved."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number
        self.exit_status = 128 + number


def stop_on_signals() -> None:
    """Make SIGTERM, SIGINT and SIGHUP raise `Stopped`."""
    if os.getpid() == 1:
        _fork_under_supervisor()
    for number in _REQUESTS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)
    sys.unraisablehook = _repeat_lost_request


def _stop(number: int, _: FrameType | None) -> None:
    _received.append(number)
    for request in _REQUESTS:
        signal.signal(request, signal.SIG_IGN)  # a repeat must not cut the saving short
    _later(_GRACE_SECONDS, _exit_now, 128 + number)  # a library may swallow the exception
    raise Stopped(number)


def _exit_now(status: int) -> None:
    with suppress(OSError):
        if select.select([], [2], [], 0)[1]:  # a full pipe must not hold up the exit
            os.write(2, f"{STOPPED_MESSAGE}\n".encode())
    os._exit(status)


def _repeat_lost_request(lost: "sys.UnraisableHookArgs") -> None:
    """Ask again if `Stopped` was raised where Python must discard it: in a destructor, or in a callback from C."""
    if not isinstance(lost.exc_value, Stopped):
        sys.__unraisablehook__(lost)
        return
    signal.signal(lost.exc_value.number, _stop)
    _later(_REPEAT_SECONDS, os.kill, os.getpid(), lost.exc_value.number)


def _later(seconds: float, function: Callable[..., object], *arguments: int) -> None:
    timer = threading.Timer(seconds, function, arguments)
    timer.daemon = True
    with suppress(RuntimeError):  # no memory or process is left for a thread
        timer.start()


@contextmanager
def stop_unwrapped() -> Iterator[None]:
    """Raise `Stopped` for any error after a request to stop, as Python and its libraries turn it into others."""
    try:
        yield
    except Exception:
        if _received:
            raise Stopped(_received[0]) from None
        raise


def _fork_under_supervisor() -> None:
    """Fork, so that the work goes on in a child while process 1 forwards signals to it and waits.

    The kernel drops any signal whose default action would end process 1.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, _REQUESTS)
    if child := os.fork():

        def forward(number: int, _: FrameType | None) -> None:
            with suppress(ProcessLookupError):
                os.kill(child, number)

        for number in _REQUESTS:
            signal.signal(number, forward)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _REQUESTS)
    while child:
        ended, status = os.wait()  # also of orphans, which are process 1's to reap
        if ended == child:
            code = os.waitstatus_to_exitcode(status)
            sys.exit(code if code >= 0 else 128 - code)


@contextmanager
def stopping_at_once() -> Iterator[None]:
    """Let a signal end the process at once during a long library call, which Python's handlers would wait for.

    No file may be half written inside the block.
    """
    is_main = threading.current_thread() is threading.main_thread()
    ours = [number for number in _REQUESTS if is_main and signal.getsignal(number) is _stop]
    for number in ours:
        signal.signal(number, signal.SIG_DFL)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, _stop)


@contextmanager
def handlers_kept() -> Iterator[None]:
    """Restore the signal handlers after a block in which a library replaces them.

    Requests to stop are blocked meanwhile, so that none reaches the library's handlers.
    """
    numbers = [number for number in range(1, 32) if number not in (signal.SIGKILL, signal.SIGSTOP)]
    saved = {number: ctypes.create_string_buffer(_SIGACTION_BYTES) for number in numbers}
    sigaction = ctypes.CDLL(None).sigaction
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _REQUESTS)
    for number, action in saved.items():
        sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in saved.items():
            sigaction(number, action, None)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
