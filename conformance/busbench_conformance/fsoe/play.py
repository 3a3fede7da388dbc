"""Why `busbench play` refuses FSoE."""

IMPOSSIBLE = (
    "FSoE cannot be played octet by octet: each CRC depends on the other side's last CRC and on session IDs "
    "that are drawn anew at every start, so a sound DUT refuses a recording."
)
