"""A scheduler and workers in processes of their own, on loopback. The scheduler cannot import alphasieve."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import Client

WITHOUT_ALPHASIEVE = """
class Absent:
    def find_spec(name, *_):
        if name == "alphasieve":
            raise ModuleNotFoundError("No module named 'alphasieve'", name=name)
sys.meta_path.insert(0, Absent)
"""


class LoopbackCluster:
    def __init__(self, folder, stack):
        self._folder, self._stack, self.workers = folder, stack, []
        self._contact = ["--scheduler-file", folder / "scheduler.json"]
        self.scheduler = self._start("scheduler", False, "--port", "0")
        client = Client(scheduler_file=str(self._contact[1]), set_as_default=False, timeout=120)
        self.client = stack.enter_context(client)

    def add_workers(self, count, with_alphasieve=True):
        flags = ["--nthreads", "1", "--no-nanny", "--local-directory", self._folder]
        self.workers += [self._start("worker", with_alphasieve, *flags) for _ in range(count)]
        self.client.wait_for_workers(len(self.workers), timeout=120)

    def _start(self, role, with_alphasieve, *flags):
        script = "import sys\n" + ("" if with_alphasieve else WITHOUT_ALPHASIEVE)
        script += f"from distributed.cli.dask_{role} import main\nmain()"
        flags += ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        environment = os.environ | {
            "PYTHONPATH": str(Path(__file__).parents[2]),
            "DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING": "False",  # it moves tasks only now and then
        }
        command = [sys.executable, "-c", script, *self._contact, *flags]
        process = subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=self._folder, env=environment)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process


@contextmanager
def dask_cluster(folder):
    with ExitStack() as stack:
        yield LoopbackCluster(folder, stack)


def once_it_exists(path, result):
    """A task that lasts until the test lets it end."""
    while not path.exists():
        time.sleep(0.02)
    return result


def eventually(condition):
    """The deadline only ends a test that would hang."""
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
