"""One module for each file format. A module lists what it reads in `FORMATS`."""
