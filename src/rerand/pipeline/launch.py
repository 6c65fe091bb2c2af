"""Starts a step: `python launch.py [--via SOCKET] STEP …`. Or starts the fork server: `--serve DESCRIPTOR`.

It is run by its path, so that any Python with our libraries can run it, such as that of a conda environment.
"""

import importlib.util
import json
import os
import socket
import sys


def _load_package() -> None:
    """Import the rerand that this file belongs to, without exposing the packages that lie beside it."""
    root = os.path.join(os.path.dirname(os.path.dirname(os.path.abspath(__file__))), "__init__.py")
    spec = importlib.util.spec_from_file_location("rerand", root)
    assert spec is not None
    assert spec.loader is not None
    sys.modules["rerand"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["rerand"])


def _ask_server(address: str, arguments: list[str]) -> int | None:
    """The exit status of the step, which has our standard streams. None if no server listens."""
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(address)
        except OSError:
            return None
        request = {"arguments": arguments, "folder": os.getcwd(), "environment": dict(os.environ)}
        socket.send_fds(connection, [arguments[0].encode() + b"\n"], [0, 1, 2])
        connection.sendall(json.dumps(request).encode() + b"\n")
        status = connection.recv(1)
    if not status:
        message = f"Error: the step '{arguments[0]}' was killed or crashed; it may have run out of memory."
        with open(arguments[arguments.index("--log") + 1], "a") as log:
            print(f"\n{message}", file=log)
        if "RERAND_PROGRESS_BAR" not in os.environ:  # which shows the log's error itself
            print(message, file=sys.stderr)
    return status[0] if status else 1


def main(arguments: list[str]) -> int:
    if arguments[0] == "--via":
        address = arguments[1]
        arguments = arguments[2:]
        status = _ask_server(address, arguments)
        if status is not None:
            return status
    _load_package()
    if arguments[0] == "--serve":
        from rerand.pipeline.fork_server import serve

        return serve(int(arguments[1]))
    from rerand.pipeline import steps

    return steps.main(arguments)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
