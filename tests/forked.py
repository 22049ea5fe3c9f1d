"""The command line in a child that has most libraries loaded, for tests that start many."""

import multiprocessing
import os
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
# None of these starts MPI, which would not outlive a fork.
_CONTEXT.set_forkserver_preload(
    [
        "__main__",
        "forked",
        "lvfem.cli.main",
        "lvfem.case.loading",
        "ffcx.codegeneration.jit",
        "rich.progress",
        "scipy.spatial",
    ]
)


def start_forked(*arguments, **environment):
    """The child leads a process group of its own."""
    child = _CONTEXT.Process(target=_run, args=(list(arguments), environment))
    child.start()
    return child


def _run(arguments, environment):
    from lvfem.cli.main import main

    os.setsid()
    os.environ.update(environment)
    sys.argv = ["lvfem", *arguments]
    main()
