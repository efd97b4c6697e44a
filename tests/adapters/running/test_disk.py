"""A really full disk: a small tmpfs, mounted where only the test's child process sees it."""

import subprocess
import sys

import pytest

MOUNT = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
MOUNT += ['mount -t tmpfs -o size=1m small "$0" && exec "$@"']

START = """
import errno
filler = rig.base / "filler"
FILL = "cat /dev/zero > ../../filler 2> /dev/null; "
def stops(runner):
    try:
        sys.exit(f"no error, but {rig.finish(runner)}")
    except OSError as error:
        return error.errno == errno.ENOSPC and runner.poll([1]) == {1: ABSENT}
"""

SCENES = {
    "a launch stops, and works once there is room": """
subprocess.run(f"cat /dev/zero > {filler}", shell=True)
runner = rig.runner(command="echo 5")
assert stops(runner)
filler.unlink()
assert rig.finish(runner).outputs == {"y": 5}
""",
    "a finished result survives": """
assert rig.run(command="echo 5; " + FILL + "true").outputs == {"y": 5}
""",
    "a solver that fails has not failed": """
assert stops(rig.runner(command=FILL + "exit 1", retries=1))
filler.unlink()
assert rig.run(command="echo 5").outputs == {"y": 5}
""",
    "a number that is cut short is not read": """
assert stops(rig.runner(command="printf '%4092s\\\\n' ''; " + FILL + "echo 1.2345; true"))
""",
    "a solver that tidies up after itself has not failed": """
assert stops(rig.runner(command="echo >&2; cat /dev/zero > scratch; rm scratch; exit 1"))
""",
    "files that do not fit are no failure": """
rig.write("mesh", bytes(600_000))
assert stops(rig.runner(command="echo 5", files=["mesh"]))
""",
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a mount namespace")
@pytest.mark.parametrize("scene", SCENES)
def test_on_a_full_disk(rig, scene):
    mount = [*MOUNT, str(rig.base)]
    if subprocess.run([*mount, "true"], capture_output=True).returncode:
        pytest.skip("this user may not mount a file system")
    child = rig.python(START + SCENES[scene], under=mount)
    assert child.returncode == 0, child.stderr
