"""Codecs, passive decoders and engines. They do no I/O and read no clock: time is an argument."""
