import gc
import io
import sys

from rtl.host.programs import end_on_interrupt


def main() -> None:
    """A build runs `egraph cc` for every file, so that does without click, which is slow to import."""
    end_on_interrupt()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A pipe on Windows would get the code page and CR LF.
            stream.reconfigure(encoding="utf-8", errors=stream.errors, newline="\n")
    if sys.argv[1:2] == ["cc"] and sys.argv[2:] not in ([], ["--help"], ["-h"]):
        gc.disable()
        from egraph.cc.driver import compile_with, end_with

        gc.freeze()  # Or the collector would look at all the modules.
        gc.enable()
        end_with(compile_with(sys.argv[2:]))
    from egraph import cli

    try:
        cli.main(prog_name="python -m egraph" if __name__ == "__main__" else None)
    finally:
        gc.freeze()  # Or the collector would look at all that the caches hold, at the exit.


if __name__ == "__main__":
    main()
