"""Short commands, each in a process that is forked from one which has imported streamkf already.

Imports are nine tenths of such a command's time. It still has its own process, pipes and exit code.
Run as a script, this file is the process that is forked.
"""

import atexit
import contextlib
import functools
import importlib
import os
import runpy
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import distribution
from multiprocessing.connection import Connection, Pipe

# Any other variable may be read at an import, so another value needs another process to fork.
_OF_ONE_TEST = "PYTEST_CURRENT_TEST", "XDG_STATE_HOME"
_IMPORTED = "streamkf.cli", "streamkf.daemon.service", "streamkf.cli.files.reading"
_IMPORTED_GROUPS = "streamkf.payloads", "streamkf.files"


def run(arguments, input, seconds, cwd=".", env=os.environ):
    """As `subprocess.run` of `python -m streamkf`. After `seconds` SIGALRM ends it."""
    lasting = frozenset(pair for pair in env.items() if pair[0] not in _OF_ONE_TEST)
    (stdin, feeding), (out, stdout), (err, stderr) = os.pipe(), os.pipe(), os.pipe()
    ours, theirs = Pipe()
    with ours, ThreadPoolExecutor(2) as threads:
        with theirs:
            socket.send_fds(_forker(lasting), [b"."], [stdin, stdout, stderr, theirs.fileno()])
        for end in stdin, stdout, stderr:
            os.close(end)
        ours.send((arguments, dict(env), os.path.abspath(cwd), seconds))
        threads.submit(_write, feeding, input)
        errors, printed = threads.submit(_read, err), _read(out)
        return subprocess.CompletedProcess(arguments, ours.recv(), printed, errors.result())


def _write(pipe, data):
    with contextlib.suppress(BrokenPipeError), open(pipe, "wb") as file:
        file.write(data)


def _read(pipe):
    with open(pipe, "rb") as file:
        return file.read()


@functools.cache
def _forker(environment):
    """The socket to a process to fork, which ends when that is closed."""
    ours, theirs = socket.socketpair()
    with theirs:
        # Python sets up its standard streams by their kind, so these are pipes as a command's are.
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = sys.executable, "-P", __file__, str(theirs.fileno())
        process = subprocess.Popen(
            command, pass_fds=[theirs.fileno()], env=dict(environment), **pipes
        )

    @atexit.register
    def stop():
        ours.close()
        sys.stderr.write(process.communicate()[1].decode())

    return ours


def _fork_for_each_request(requests):
    """It returns only in a forked process, with that one's three pipes and its connection."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # So that none has to be waited for.
    while ends := socket.recv_fds(requests, 1, 4)[1]:
        if os.fork() == 0:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return ends
        for end in ends:
            os.close(end)
    os._exit(0)


def _serve():
    for name in _IMPORTED:
        importlib.import_module(name)
    for point in distribution("streamkf").entry_points:
        if point.group in _IMPORTED_GROUPS:
            point.load()
    with socket.socket(fileno=int(sys.argv[1])) as requests:
        *pipes, connection = _fork_for_each_request(requests)
    with Connection(connection) as caller:
        arguments, environment, folder, seconds = caller.recv()
        if command := os.fork():  # Only a parent can learn an exit code.
            for pipe in pipes:
                os.close(pipe)
            caller.send(os.waitstatus_to_exitcode(os.waitpid(command, 0)[1]))
            os._exit(0)
    for number, pipe in enumerate(pipes):
        os.dup2(pipe, number)
        os.close(pipe)
    os.environ.update(environment)
    os.chdir(folder)
    sys.path.insert(0, folder)
    sys.argv[1:] = arguments
    signal.alarm(seconds)
    runpy.run_module("streamkf", run_name="__main__")


if __name__ == "__main__":
    _serve()
