"""Speak, listen and measure: the layer of busbench that knows no test and no report."""
