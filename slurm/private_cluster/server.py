"""A host's first process, which reaps orphans and runs the commands that `remote` sends it.

A PID namespace cannot be entered from its sibling, so one node could not reach another with
nsenter. A client sends its three standard streams and a line of JSON, and then a byte for each
signal to pass on. The answer is the exit status.
"""

import contextlib
import json
import os
import select
import signal
import socket
import subprocess
import sys


def main() -> None:
    """Serve the listening socket that is standard input."""
    listener = socket.socket(fileno=0)
    for number in signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}:
        signal.signal(number, signal.SIG_DFL)  # commands would inherit an ignored signal
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so the kernel reaps
    while True:
        with listener.accept()[0] as client:
            if os.fork() == 0:
                listener.close()
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                _serve(client)
                sys.exit()


def _serve(client: socket.socket) -> None:
    _, streams, *_ = socket.recv_fds(client, 1, 3)
    if not streams:  # the client only wanted this host's pid
        return
    request = json.loads(client.makefile("rb").readline())
    client.sendall(b" ")  # signals may follow now, and will not be read as part of the request
    stdin, stdout, stderr = streams
    try:
        command = subprocess.Popen(
            **request, stdin=stdin, stdout=stdout, stderr=stderr, start_new_session=True
        )
    except OSError as error:
        os.write(stderr, os.fsencode(f"{socket.gethostname()}: {error}\n"))
        client.sendall(b"127")
        return
    ended = os.pidfd_open(command.pid)
    with contextlib.suppress(ConnectionError):
        while ended not in select.select([client, ended], [], [])[0] and (sent := client.recv(1)):
            command.send_signal(sent[0])
    if command.poll() is None:  # the client has gone
        os.killpg(command.pid, signal.SIGKILL)
    client.sendall(b"%d" % command.wait())
