"""The program that GCC runs on what its compiler wrote: `filter.py ASSEMBLY RTL GIMPLE OPTIONS… -o OUTPUT`.

It runs once for each file, as a script and without `site`, so it imports next to nothing.
"""

import _socket  # `socket` takes as long to import as Python does to start.
import marshal
import os
import sys

_ROOT = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
_START = "import sys; sys.path[0] = sys.argv[1]; from egraph.cc.worker import main; main(sys.argv[2])"

_Question = tuple[dict[str, str | int | list[str] | None], int, list[str], bytes, bytes, bytes]
"""The settings, the number of changes in the run so far, and a `Unit`."""
Reply = tuple[bytes, str, str, int]
"""The assembly, the warnings, the report, and the new number of changes."""


def main(files: list[str], options: list[str], output: str) -> None:
    run = os.environ["_EGRAPH_RUN"]
    workers, settings = marshal.loads(_read(os.path.join(run, "job")))
    counter, is_counted = os.path.join(run, "changes"), settings["report"] or settings["max_changes"]
    assembly, rtl, gimple = (_take(path, is_kept="-save-temps" in options) for path in files)
    try:
        request = settings, int(_read(counter)), options, assembly, rtl, gimple
        text, warnings, report, made = _ask(workers, request)
    except (OSError, EOFError, ValueError):
        sys.path.insert(0, _ROOT)
        from egraph.cc.comments import left_as_it_is

        text, warnings = left_as_it_is(assembly, options, "the optimizer stopped")
    else:
        if is_counted:
            _write(counter, b"%d" % made, "wb")
        warnings += _report(report, settings["report"])
    sys.stderr.write(warnings)
    if output == "-":
        sys.stdout.buffer.write(text)
        sys.stdout.buffer.flush()
    else:
        _write(output, text, "wb")


def _read(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def _write(path: str, data: bytes, mode: str) -> None:
    with open(path, mode) as file:
        file.write(data)


def _take(path: str, is_kept: bool) -> bytes:
    """Reads and empties a temporary file. GCC uses it again for its next input, and may keep it."""
    data = _read(path) if os.path.exists(path) else b""  # There is no dump without a function.
    _write(path, b"", "wb")
    if is_kept:
        os.unlink(path)
    return data


def _report(text: str, path: str) -> str:
    """Appends to the report's file. Gives the text that is for standard error instead."""
    if path == "-" or not text:
        return text
    try:
        _write(path, text.encode(errors="replace"), "ab")  # One write, so that parallel jobs do not mix.
    except OSError as error:
        return f"egraph: warning: cannot write {path}: {error.strerror}\n"
    return ""


def _ask(workers: str, request: _Question) -> Reply:
    """Asks an idle worker, whose socket's name starts with `workers`, or else starts one."""
    folder, prefix = os.path.split(workers)
    for name in sorted(os.listdir(folder)):
        if name.startswith(prefix) and (connection := _connected(os.path.join(folder, name))):
            return _exchange(request, connection.fileno(), connection.fileno())
    import subprocess

    worker = subprocess.Popen(
        [sys.executable, "-c", _START, _ROOT, workers],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=os.sep,
        start_new_session=True,  # It outlives this build.
    )
    assert worker.stdin and worker.stdout
    return _exchange(request, worker.stdin.fileno(), worker.stdout.fileno())


def _connected(path: str) -> _socket.socket | None:
    """A worker greets the one client that it takes."""
    connection = _socket.socket(_socket.AF_UNIX)
    try:
        connection.connect(path)
        if connection.recv(1):
            return connection
    except ConnectionRefusedError:  # Its worker was killed.
        import contextlib

        with contextlib.suppress(OSError):
            os.unlink(path)
    except OSError:
        pass
    connection.close()
    return None


def _exchange(request: _Question, to: int, back: int) -> Reply:
    with open(to, "wb", closefd=False) as requests:
        requests.write(marshal.dumps(request))
    with open(back, "rb", closefd=False) as replies:
        reply: Reply = marshal.load(replies)
    return reply


if __name__ == "__main__":
    try:
        last = len(sys.argv) - 1 - sys.argv[::-1].index("-o")
        main(sys.argv[1:4], sys.argv[4:last], sys.argv[last + 1])
    except BrokenPipeError:
        os._exit(1)
    except OSError as failure:
        sys.exit(f"egraph: {failure.filename or 'cannot write the assembly'}: {failure.strerror}")
    except KeyboardInterrupt:
        sys.exit(130)
