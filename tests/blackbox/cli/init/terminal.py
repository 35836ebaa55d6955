"""Usage: terminal.py DIALOG COMMAND...

Runs the command at a pseudo-terminal. DIALOG is a JSON list of pairs: the text to wait for, and the keys to type then.
Prints all that the terminal showed, and exits as the command did.
"""

import json
import os
import pty
import sys
import termios
import time

pid, terminal = pty.fork()
if pid == 0:
    os.execv(sys.argv[2], sys.argv[2:])


def read():
    try:
        data = os.read(terminal, 4096)
    except OSError:
        return b""
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()
    return data


for prompt, keys in json.loads(sys.argv[1]):
    shown = b""
    while prompt.encode() not in shown or not shown.endswith(b": "):
        data = read()
        if not data:
            sys.exit(f"the command ended without asking {prompt!r}")
        shown += data
    # A prompt for a secret is shown a moment before the echo goes off.
    while ("password" in prompt or "API key" in prompt) and termios.tcgetattr(terminal)[3] & termios.ECHO:
        time.sleep(0.002)
    os.write(terminal, keys.encode())
while read():
    pass
status = os.waitpid(pid, 0)[1]
# A read that meets the command's exit can fail before it has handed over the last output.
while read():
    pass
sys.exit(os.waitstatus_to_exitcode(status))
