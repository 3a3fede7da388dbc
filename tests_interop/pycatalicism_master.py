"""One exchange by pycatalicism's OWEN master: `PORT ACTION ADDRESS NAME [VALUE]`. An error ends it."""

import sys

from pycatalicism.furnace.owen_protocol import OwenProtocol

port, action, address, name, *value = sys.argv[1:]
master = OwenProtocol(int(address), port, 9600, 8, "N", 1, timeout=0.05, write_timeout=None, rtscts=False)
if action == "read":
    print(ascii(master.request_string(name)) if name in ("dev", "ver") else master.request_PIC(name))
elif name == "r-S":
    master.send_unsigned_byte(name, int(value[0]))
else:
    master.send_PIC(name, float(value[0]))
