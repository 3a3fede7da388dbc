"""IO-Link (SDCI), IEC 61131-9. Clause numbers are those of edition 1."""
