"""Plain lines that `busbench decode` shows without a protocol. A module lists its decoders in `DECODERS`."""
