"""Real drivers in front of served instruments."""

import threading

from busbench.drivers.equipment import drivers
from busbench.settings import validate
from busbench.sim.analog import Signal, Step
from busbench.sim.clock import VirtualClock
from busbench.sim.served.host import Host


class SteppedHost(Host):
    """Its clock moves only while the driver waits, so a loaded machine changes no result."""

    def __init__(self, clock=None, **options):
        super().__init__(clock or VirtualClock(), **options)
        self.time_ns = 0
        self._timer = self

    def __enter__(self):
        return self

    def __exit__(self, *error):
        threading.Thread(target=super().__exit__).start()  # The next test need not wait for its threads.

    def now_ns(self):
        return self.time_ns

    def sleep(self, duration_ns):
        self.time_ns += max(0, round(duration_ns))


def open_driver(timer, table, **changes):
    table = table | changes
    driver = drivers()[table.pop("driver")]
    return driver.open(validate(driver.config, table, "test"), timer)


class Line:
    """A simulated wire that a test drives."""

    def __init__(self, host, idle=0.0):
        self._host, self._idle = host, idle
        self._steps = [Step(-(10**12), idle, 1)]
        self.signal = Signal(lambda from_ns, to_ns: self._steps, noise=0.01)

    def pulse(self, after_ns, width_ns, volts=24.0):
        start = self._host.now_ns() + after_ns
        self._steps += [Step(start, volts, 200), Step(start + width_ns, self._idle, 200)]
