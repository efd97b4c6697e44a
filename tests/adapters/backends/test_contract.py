"""What every backend promises. Slurm and Dask need tests/cluster/run.sh."""

import time

import pytest

from adapters.rig import ABSENT, GATED, execution_for, until
from rpce_adapters.backends.tracking import cancel_runs, peek

CLUSTERS = [pytest.param(name, marks=pytest.mark.cluster) for name in ("slurm", "dask")]


@pytest.fixture(params=["local", *CLUSTERS])
def rig(rig, request):
    rig.execution = execution_for(request.param)
    return rig


def test_each_run_gets_its_own_values_and_result(rig):
    rig.write("deck", "{{x}} {{run}}\n")
    runner = rig.runner(command="cat deck", templates=["deck"], outputs={"y": {}, "n": {}})
    began = time.time()
    assert runner.poll([0, 1]) == {0: ABSENT, 1: ABSENT}
    for number in range(3):
        runner.launch(number, {"x": number / 3})
    for number in range(3):
        result = rig.finish(runner, number)
        assert (result.outputs, result.reason) == ({"y": number / 3, "n": number}, "")
        assert began <= result.started <= result.finished <= time.time()


def test_a_function_runs(rig):
    rig.write("model.py", "def f(x): return 2 * x")
    assert rig.run(function="model.py:f").outputs == {"y": 3.0}


def test_a_failure_has_its_reason_and_is_retried_only_when_forgotten(rig):
    fail = "echo diverged >&2; echo --- >&2; exit 3"
    runner = rig.runner(command=f"echo 1 >> ../../calls; [ -e ../../go ] || {{ {fail}; }}; echo 5")
    assert rig.finish(runner).reason == "exit status 3: diverged"
    assert "diverged" in runner.log_tail(1)
    rig.go()
    runner.launch(1, {"x": 1.5})
    assert runner.poll([1])[1].reason
    runner.forget(1)
    assert rig.finish(runner).outputs == {"y": 5.0}
    runner.forget(1)
    assert rig.finish(runner).outputs == {"y": 5.0}
    assert len(rig.calls()) == 2


def test_launching_again_repeats_nothing(rig):
    first, second = rig.runner(command=GATED), rig.runner(command=GATED)
    for runner in (first, first, second):
        runner.launch(1, {"x": 1.5})
    until(rig.calls)
    second.launch(1, {"x": 9.0})
    assert peek(rig.runs, [1])[1].state == "running"
    rig.go()
    assert rig.finish(second).outputs == {"y": 1.5}
    first.launch(1, {"x": 9.0})
    assert rig.finish(first) == peek(rig.runs, [1])[1]
    assert rig.calls() == [1]


def test_a_run_outlives_its_launcher(rig):
    code = "rig.start(); os.killpg(0, signal.SIGKILL)"
    assert rig.python(code, start_new_session=True).returncode == -9
    runner = rig.runner(command=GATED)
    assert runner.poll([1])[1].state == "running"
    rig.go()
    assert rig.finish(runner).outputs == {"y": 1.5}
    assert rig.calls() == [1]


def test_the_timeout_ends_the_whole_tree(rig):
    command = "(setsid env -i sleep 100 &); sleep 100 & sleep 100"
    assert rig.run(command=command, timeout=0.3).reason == "timeout after 0.3 s"
    until(lambda: not rig.processes(), seconds=5)


def test_cancel_from_elsewhere_ends_the_tree_and_leaves_the_run_absent(rig):
    runner = rig.start(command="setsid sleep 100 & " + GATED)
    assert cancel_runs(rig.runs, [1, 2]) == [1]
    assert [p for p in rig.processes() if p.name() in ("sleep", "sh")] == []
    until(lambda: runner.poll([1]) == {1: ABSENT})
    rig.go()
    assert rig.finish(runner).outputs == {"y": 1.5}
    assert runner.cancel([1]) == []
    assert rig.calls() == [1, 1]


def test_interrupt_ends_only_local_runs(rig):
    runner = rig.start()
    is_local = rig.execution["backend"] == "local"
    assert runner.interrupt([1]) == ([1] if is_local else [])
    assert runner.poll([1])[1].state == ("absent" if is_local else "running")


@pytest.mark.parametrize("name", ['it\'s "a" $(touch hacked) `b` 100%j é', "a\\b%j"])
def test_an_awkward_folder_name_stays_text(rig, name):
    rig.base = rig.base / name
    rig.write("value", "4.25\n")
    command = (
        "cat {{campaign_dir}}/value \"{{campaign_dir}}/value\" '{{campaign_dir}}/value' | uniq"
    )
    assert rig.run(command=command + " -c | awk '{print $1 * $2}'").outputs == {"y": 12.75}
    assert not list(rig.base.parent.rglob("hacked"))


def test_a_folder_moved_in_flight_loses_nothing(rig):
    rig.start().close()
    rig.base = rig.base.rename(rig.base.with_name("moved"))
    runner = rig.runner(command=GATED)
    assert runner.poll([1])[1].state == "running"
    rig.go()
    assert rig.finish(runner).outputs == {"y": 1.5}
    assert rig.calls() == [1]


def test_a_run_is_followed_after_a_change_of_backend(rig):
    rig.start().close()
    rig.execution = {}
    runner = rig.runner(command=GATED)
    runner.launch(1, {"x": 1.5})
    rig.go()
    assert rig.finish(runner).outputs == {"y": 1.5}
    assert rig.calls() == [1]
