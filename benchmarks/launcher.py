"""Runs one command under caps, and writes down what it used. `harness.run` starts it.

A child's peak memory is never reported as less than its parent's at the fork, so the parent has to be a
process as small as this one.
"""

import os
import resource
import signal
import sys
import time


def main(report: str, max_seconds: str, max_bytes: str, *command: str) -> None:
    began = time.perf_counter()
    child = os.fork()
    if child == 0:
        os.setpgid(0, 0)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if int(max_bytes):
            resource.setrlimit(resource.RLIMIT_AS, (int(max_bytes), int(max_bytes)))
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        try:
            os.execvp(command[0], command)
        except OSError as error:
            print(f"{command[0]}: {error.strerror}", file=sys.stderr, flush=True)
            os._exit(127)
    caught = []

    def end_child(number: int, _frame: object) -> None:
        caught.append(number)
        os.killpg(child, signal.SIGKILL)

    for number in (signal.SIGALRM, signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, end_child)
    signal.setitimer(signal.ITIMER_REAL, float(max_seconds))
    _, status, usage = os.wait4(child, 0)
    seconds = time.perf_counter() - began
    signal.setitimer(signal.ITIMER_REAL, 0)
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    with open(report, "w") as file:
        timed_out = int(signal.SIGALRM in caught)
        cpu_seconds = usage.ru_utime + usage.ru_stime
        print(os.waitstatus_to_exitcode(status), timed_out, seconds, cpu_seconds, peak_bytes, file=file)


if __name__ == "__main__":
    main(*sys.argv[1:])
