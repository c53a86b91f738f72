"""Ctrl-C during long work."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

INTERRUPTED = 130


@contextmanager
def stopping_at_once(tidy: Callable[[], None]) -> Iterator[None]:
    """Let Ctrl-C call `tidy` and end the process. Nothing may be written to files meanwhile.

    A `KeyboardInterrupt` would wait for the LP solver to return, and is swallowed when it lands in
    one of numba's callbacks or pandapower's bare `except` clauses. So a thread hears the signal.
    """
    in_charge = threading.current_thread() is threading.main_thread()
    if not in_charge or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def watch() -> None:
        while heard := reader.recv(1):
            if heard[0] == signal.SIGINT:
                try:
                    tidy()
                    print("Interrupted.", file=sys.stderr, flush=True)
                finally:
                    os._exit(INTERRUPTED)

    reader, writer = socket.socketpair()
    writer.setblocking(False)
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    previous = signal.set_wakeup_fd(writer.fileno())
    signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.set_wakeup_fd(previous)
        writer.shutdown(socket.SHUT_WR)
        watcher.join()
        writer.close()
        reader.close()
