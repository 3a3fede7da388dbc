"""The command of the served master: `ask.py PORT ACTION ADDRESS BITS NAME INDEX VALUE`.

It runs once for each job, so it imports nothing of busbench.
"""

import socket
import sys

if __name__ == "__main__":
    with socket.create_connection(("127.0.0.1", int(sys.argv[1]))) as connection:
        connection.sendall("\t".join(sys.argv[2:]).encode() + b"\n")
        answer = connection.makefile("rb").readline()
    sys.stdout.buffer.write(answer[1:])
    sys.exit(not answer.startswith(b"+"))
