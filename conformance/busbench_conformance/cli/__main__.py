"""`python -m busbench_conformance.cli` is `busbench`."""

import sys

from busbench_conformance.cli import main

sys.exit(main())
