"""Start our programs as forks of a process that has loaded the kernels, which saves 2.5 s each.

A fork is a process of its own, and runs the program's own entry point. But it shows no fault in
the imports or at the interpreter's exit, so a test of those asks for a `fresh` process. So does
every test in a workspace, where the installed programs are the subject.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
from importlib import metadata
from pathlib import Path

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["test.warm"])


def start(command, log, environment, folder=".", fresh=False):
    """A `Popen`, or what acts as one. Both of its outputs go to the file `log`."""
    program = Path(command[0])
    if fresh or program.parent != Path(sys.executable).parent or program.name[:5] != "fuses":
        with log.open("wb") as file:
            command = ["env", "--default-signal=INT", *command]  # a background job ignores it
            return subprocess.Popen(command, stdout=file, stderr=file, cwd=folder, env=environment)
    log.touch()
    return _Fork(command, log, environment, folder)


class _Fork:
    def __init__(self, command, *how):
        self._process = _context.Process(target=_run, args=(command, *how))
        self._process.start()
        self.args, self.pid = command, self._process.pid

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()


def _run(command, log, environment, folder):
    with log.open("ab") as file:
        os.dup2(file.fileno(), 1), os.dup2(file.fileno(), 2)
    os.chdir(folder)
    os.environ.clear(), os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.argv = list(map(str, command))
    (program,) = metadata.distribution("fuses_ros").entry_points.select(name=Path(command[0]).name)
    sys.exit(program.load()())
