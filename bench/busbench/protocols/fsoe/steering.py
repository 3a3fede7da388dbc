"""Bringing about the repeat rule (7.1.3.4), which by chance applies once in 65536 PDUs.

A tester is free to choose one value early in a start-up: the connection ID, or its session ID. If it can
foresee the PDUs that follow, every later CRC_0 is a linear function of that value's bits.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from busbench.protocols.fsoe.pdu import crcs

#: Command, data and connection ID field.
Content = tuple[int, bytes, int]


def chain_of(script: Iterable[Content], inherited: int, sequence: int) -> Iterator[int]:
    """CRC_0 of PDUs that alternate between the sides, without the repeat rule.

    `sequence` is twice the first PDU's sequence number, plus 1 if the slave sends it.
    """
    for step, (command, data, conn_id) in enumerate(script, sequence):
        inherited = crcs(command, data[:2], conn_id, inherited, step // 2)[0]
        yield inherited


def steer(
    chain_for: Callable[[int], Iterator[int]], bits: int, wanted: Callable[[int], bool], steps: int
) -> tuple[int, int] | None:
    """A value other than 0, and the first wanted index at which its chain repeats the CRC_0 of two before."""
    chains = zip(*(chain_for(value) for value in (0, *(1 << bit for bit in range(bits)))), strict=False)
    seen: list[tuple[int, ...]] = []
    for index, now in enumerate(islice(chains, steps)):
        seen.append(now)
        if index >= 2 and wanted(index):
            base, *others = (a ^ b for a, b in zip(now, seen[index - 2], strict=True))
            if value := _solve([other ^ base for other in others], base):
                return value, index
    return None


def _solve(columns: list[int], target: int) -> int:
    """The bits whose columns add up to the target, modulo 2; 0 if there are none."""
    basis: list[tuple[int, int]] = []

    def reduce(vector: int, bits: int) -> tuple[int, int]:
        for known, its_bits in basis:
            if vector ^ known < vector:
                vector, bits = vector ^ known, bits ^ its_bits
        return vector, bits

    for bit, column in enumerate(columns):
        basis.append(reduce(column, 1 << bit))
    rest, bits = reduce(target, 0)
    return 0 if rest else bits
