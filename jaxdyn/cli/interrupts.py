"""Ctrl-C ends a command within a second, even while a compiler holds the main thread."""

import os
import signal
import socket
import threading
import time

from jaxdyn import files

_GRACE = 0.6  # seconds for the usual way out, which releases locks and says how to resume


def stop_promptly() -> None:
    # Python handles a signal only between instructions, but reports it to this socket at once.
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    signal.set_wakeup_fd(bell.fileno(), warn_on_full_buffer=False)

    def watch() -> None:
        with bell:
            while signal.SIGINT not in listener.recv(16):
                pass
            time.sleep(_GRACE)
            # Every output is written whole or not at all, so only drafts are left to remove.
            for draft in list(files.DRAFTS):
                draft.unlink(missing_ok=True)
            os._exit(130)

    threading.Thread(target=watch, daemon=True).start()
