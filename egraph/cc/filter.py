"""The program that GCC runs on what its compiler wrote: `filter.py ASSEMBLY RTL GIMPLE OPTIONS… -o OUTPUT`.

It runs once for each file, in the driver by way of the `relay`, or else as a script and without `site`.
So it imports next to nothing.
"""

import _socket  # `socket` takes as long to import as Python does to start.
import marshal
import os
import sys
import time

JOB, LOCK, COUNTER = "job", "lock", "changes"
"""In a run's folder: what the driver asks, a file that it keeps locked, and the number of changes so far."""
LOOPBACK = "127.0.0.1"
SECRET_BYTES = 16
SIZE_BYTES = 8
"""A reply starts with its size."""
_GREETING_SECONDS = 5
_ROOT = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
_START = (
    "import gc, sys; gc.disable(); sys.path[0] = sys.argv[1]; import egraph.cc.worker; "
    "gc.enable(); egraph.cc.worker.main(sys.argv[2])"
)

_Question = tuple[str, dict[str, object], int, list[str], bytes, bytes, bytes, str, str]
"""The run's folder, the settings that were given, the number of changes in the run so far, and a `Unit`."""
Reply = tuple[bytes, str, str, int]
"""The assembly, the warnings, the report, and the new number of changes."""


def filtered(run: str, arguments: list[str]) -> int:
    """The exit status. `run` is the run's folder."""
    last = len(arguments) - 1 - arguments[::-1].index("-o")
    try:
        return _filter(run, arguments[:3], arguments[3:last], arguments[last + 1])
    except BrokenPipeError:
        return 1
    except OSError as error:
        print(f"egraph: {error.filename or 'cannot write the assembly'}: {error.strerror}", file=sys.stderr)
        return 1


def _filter(run: str, files: list[str], options: list[str], output: str) -> int:
    workers, settings, jobserver = marshal.loads(_read(os.path.join(run, JOB)))
    counter, is_counted = os.path.join(run, COUNTER), settings.get("report") or settings.get("max_changes")
    assembly, rtl, gimple = (_take(path, is_kept="-save-temps" in options) for path in files)
    try:
        request = run, settings, int(_read(counter)), options, assembly, rtl, gimple, jobserver, os.getcwd()
        text, warnings, report, made = _ask(workers, request)
    except (OSError, EOFError, ValueError):
        from egraph.cc.comments import left_as_it_is
        from rtl.host.locks import is_abandoned

        if is_abandoned(os.path.join(run, LOCK)):  # The build was stopped, so GCC must make no object.
            return 1
        text, warnings = left_as_it_is(assembly, options, "the optimizer stopped")
    else:
        if is_counted:
            write_file(counter, b"%d" % made)
        warnings += _report(report, settings.get("report", ""))
    if warnings and sys.stderr:
        sys.stderr.buffer.write(warnings.encode(errors="replace"))
        sys.stderr.buffer.flush()
    if output == "-":
        sys.stdout.buffer.write(text)
        sys.stdout.buffer.flush()
    else:
        write_file(output, text)
    return 0


def _read(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def write_file(path: str, data: bytes) -> None:
    with open(path, "wb") as file:
        file.write(data)


def _take(path: str, is_kept: bool) -> bytes:
    """Reads and empties a temporary file. GCC uses it again for its next input, and may keep it."""
    data = _read(path) if os.path.exists(path) else b""  # There is no dump without a function.
    write_file(path, b"")
    if is_kept:
        os.unlink(path)
    return data


def _report(text: str, path: str) -> str:
    """Appends to the report's file. Gives the text that is for standard error instead."""
    if path == "-" or not text:
        return text
    from rtl.host.locks import append

    try:
        append(path, text.encode(errors="replace"))
    except OSError as error:
        return f"egraph: warning: cannot write {path}: {error.strerror}\n"
    return ""


def _ask(workers: str, request: _Question) -> Reply:
    """Asks an idle worker, whose address starts with `workers`, or else starts one."""
    folder, prefix = os.path.split(workers)
    for name in sorted(os.listdir(folder), reverse=True):  # The one that was busy last.
        if name.startswith(prefix) and (connection := _connected(os.path.join(folder, name))):
            connection.sendall(marshal.dumps(request))
            size = int.from_bytes(_received(connection, SIZE_BYTES))
            return _reply(_received(connection, size))
    import subprocess

    worker = subprocess.Popen(
        [sys.executable, "-c", _START, _ROOT, workers],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=os.sep,
        start_new_session=True,  # It outlives this build, and on Windows its console.
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    assert worker.stdin and worker.stdout
    with worker.stdin:
        worker.stdin.write(marshal.dumps(request))
    return _reply(worker.stdout.read(int.from_bytes(worker.stdout.read(SIZE_BYTES))))


def _reply(data: bytes | bytearray) -> Reply:
    reply: Reply = marshal.loads(data)
    return reply


def _connected(address: str) -> _socket.socket | None:
    """The worker belongs to the client that removes its address. One that was killed leaves it behind."""
    try:
        os.unlink(address)
        expiry, port, ours, theirs = address.split("-")[-4:]
        if int(expiry) < time.time():
            return None
        connection = _socket.socket()
        connection.setsockopt(_socket.IPPROTO_TCP, _socket.TCP_NODELAY, 1)
        connection.settimeout(_GREETING_SECONDS)
        connection.connect((LOOPBACK, int(port)))
        connection.sendall(bytes.fromhex(ours))
        is_worker = _received(connection, SECRET_BYTES).hex() == theirs
        connection.settimeout(None)
    except (OSError, EOFError, ValueError):
        return None
    return connection if is_worker else None


def _received(connection: _socket.socket, size: int) -> bytearray:
    data = bytearray()
    while len(data) < size:
        if not (chunk := connection.recv(size - len(data))):
            raise EOFError
        data += chunk
    return data


if __name__ == "__main__":
    sys.path.append(_ROOT)
    try:
        os._exit(filtered(os.environ["_EGRAPH_RUN"], sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
