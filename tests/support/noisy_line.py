"""A serial line that a test can spoil, between two pseudo-terminals of its own."""

import contextlib
import os
import select
import threading
import tty


@contextlib.contextmanager
def spoiled(port, to_device=bytes, to_host=bytes):
    """A new port that reaches `port`, with each burst of bytes passed through a function."""
    device, (line, new_port), stop = os.open(port, os.O_RDWR | os.O_NOCTTY), os.openpty(), threading.Event()
    tty.setraw(new_port)

    def carry():
        while not stop.is_set():
            for source in select.select([line, device], [], [], 0.02)[0]:
                target, spoil = (device, to_device) if source == line else (line, to_host)
                os.write(target, spoil(os.read(source, 4096)))

    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield os.ttyname(new_port)
    finally:
        stop.set()
        thread.join()
        for descriptor in device, line, new_port:
            os.close(descriptor)
