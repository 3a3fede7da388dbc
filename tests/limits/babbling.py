"""`python babbling.py PROTOCOL`: the whole suite on a DUT that sends rubbish without end, under caps."""

import random
import resource
import sys
from dataclasses import replace

from busbench.suite import Fault
from busbench.traces.can import Frame
from busbench.units import MS
from busbench_conformance.runner import run_tests
from pytest_busbench.rigfile import load_rig
from pytest_busbench.run import Run

rubbish = random.Random(1)


def for_ever(world, send, period_ns):
    def again():
        send()
        world.clock.at(world.clock.now_ns() + period_ns, again)

    world.clock.at(0, again)


def on_a_serial_line(world):
    station = world.bus.dut
    station.listener = lambda heard: None
    for_ever(world, lambda: station.send(rubbish.randbytes(8)), 8 * station.character_ns)


def on_cq(world):
    world.disconnect()
    for_ever(world, lambda: world.device_node.send(world.clock.now_ns(), rubbish.randbytes(16)), 5 * MS)


def on_can(world):
    world.hear = world.boot = lambda *frame: None
    for_ever(world, lambda: world.transmit(Frame(0, rubbish.randrange(0x3C0), rubbish.randbytes(8))), 2 * MS)


SEEDS = {"iolink": on_cq, "devicenet": on_can}

if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
    protocol = sys.argv[1]
    fault = Fault("babbling", protocol, SEEDS.get(protocol, on_a_serial_line), ())
    record = run_tests(Run(replace(load_rig(f"sim:{protocol}"), fault=fault), keep=False), quiet=True)
    print(record.model_dump_json())
