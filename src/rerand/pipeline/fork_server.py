"""Spares each local job the seconds that loading numba or matplotlib takes.

One process loads a step's libraries when it is first asked for that step, and forks for every job. A job is
still a process of its own, with the folder, environment and standard streams that Snakemake gave `launch.py`.
"""

import atexit
import gc
import json
import os
import secrets
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

from rerand._imports import has_run_users_code
from rerand.pipeline import steps

LAUNCHER = Path(__file__).with_name("launch.py")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class ForkServer:
    """Snakemake's handle on the server. Until it is started, or if it cannot be, jobs run by themselves."""

    def __init__(self) -> None:
        self.address = Path(tempfile.gettempdir(), f"rerand-{secrets.token_hex(8)}", "socket")
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
            self.address.parent.mkdir(mode=0o700)  # whoever can connect can run code as us
            atexit.register(self.stop)
            listener.bind(str(self.address))
            listener.listen(socket.SOMAXCONN)
            self._process = subprocess.Popen(
                [sys.executable, "-P", LAUNCHER, "--serve", str(listener.fileno())],
                stdin=subprocess.PIPE,
                pass_fds=[listener.fileno()],
                env=os.environ | _ONE_THREAD,
            )

    def stop(self) -> None:
        if self._process is not None:
            self._process.communicate()
            self._process = None
        shutil.rmtree(self.address.parent, ignore_errors=True)


def serve(descriptor: int) -> int:
    """Serve until standard input closes, as it does however Snakemake ends. Each fork returns its job's status."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    listener = socket.socket(fileno=descriptor)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        connection, _ = listener.accept()
        start, streams, _, _ = socket.recv_fds(connection, 256, 3)
        step, _, request = start.partition(b"\n")
        _prepare(step.decode())
        if streams and os.fork() == 0:
            listener.close()
            return _run_job(connection, streams, request)
        connection.close()
        for stream in streams:
            os.close(stream)
        _reap(os.WNOHANG)
    listener.close()
    _reap(0)
    return 0


@cache
def _prepare(step: str) -> None:
    with suppress(Exception, steps.EditedError):  # the job will meet the same fault, and has a log for it
        if steps.MODULES[step] not in sys.modules:
            module = steps.load_step(step)
            if hasattr(module, "warm_up"):
                module.warm_up()
    gc.freeze()  # a collection in a fork would copy every page


def _reap(options: int) -> None:
    with suppress(ChildProcessError):
        while os.waitpid(-1, options)[0]:
            pass


def _run_job(connection: socket.socket, streams: list[int], received: bytes) -> int:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if not received.endswith(b"\n"):
        received += connection.makefile("rb").readline()
    request = json.loads(received)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    finished = threading.Event()
    threading.Thread(target=_die_with_launcher, args=(connection, finished), daemon=True).start()
    status = steps.main(request["arguments"])
    finished.set()
    connection.sendall(bytes([status]))
    if not has_run_users_code():  # which may have left files open
        os._exit(status)  # Python's own shutdown would touch, and so copy, most of the server's memory
    return status


def _die_with_launcher(connection: socket.socket, finished: threading.Event) -> None:
    with suppress(OSError):
        connection.recv(1)
    if not finished.is_set():
        os._exit(1)
