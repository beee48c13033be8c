"""A stand-in for the `asrkit` program that forks each command from one process with everything imported.

The recipe tests run hundreds of commands on tiny data, and starting Python would be most of their time. The tutorial's
test and the wheel's use the real program.
"""

import gc
import importlib
import json
import os
import pkgutil
import socket
import sys
import traceback

CLIENT = """#!{python} -IS
import json, os, socket, sys
with socket.socket(socket.AF_UNIX) as link:
    link.connect({address!r})
    socket.send_fds(link, [b"."], [0, 1, 2])
    link.sendall(json.dumps([sys.argv, os.getcwd(), dict(os.environ)]).encode())
    link.shutdown(socket.SHUT_WR)
    sys.exit(int(link.recv(8) or 70))
"""


def serve(listener):
    import numpy as np

    import asrkit
    from asrkit.runtime.jit import fast_exp

    for module in pkgutil.walk_packages(asrkit.__path__, "asrkit."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    fast_exp(np.float32(0))  # numba loads most of itself on the first call.
    gc.freeze()
    while True:
        link, _ = listener.accept()
        with link:
            if not (child := os.fork()):
                run_command(link)
            _, status = os.waitpid(child, 0)
            link.sendall(b"%d" % os.waitstatus_to_exitcode(status))


def run_command(link):
    from asrkit.cli import run

    status = 70
    try:
        for number, descriptor in enumerate(socket.recv_fds(link, 1, 3)[1]):
            os.dup2(descriptor, number)
        arguments, folder, environment = json.load(link.makefile())
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        status = run(arguments[1:])
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
