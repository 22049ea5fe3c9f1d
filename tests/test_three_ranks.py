from support import ROOT, python


def test_collective_tests_pass_on_three_ranks(pytestconfig):
    # -x: after a failure on one rank the ranks are out of step, and would hang.
    options = [
        "-xq",
        "-n0",
        "-mcollective",
        "-pno:cacheprovider",
        *["--thorough"] * pytestconfig.option.thorough,
    ]
    done = python("-m", "mpi4py", "-m", "pytest", *options, ranks=3, cwd=ROOT, timeout=2400)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
    assert done.stdout.count(" passed") == 3
