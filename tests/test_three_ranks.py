from support import ROOT, python


def test_collective_tests_pass_on_three_ranks():
    # -x: after a failure on one rank the ranks are out of step, and would hang.
    done = python(
        "-m",
        "mpi4py",
        "-m",
        "pytest",
        "-x",
        "-n0",
        "-q",
        "-m",
        "collective",
        "-p",
        "no:cacheprovider",
        ranks=3,
        cwd=ROOT,
        timeout=1100,
    )
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
    assert done.stdout.count(" passed") == 3
