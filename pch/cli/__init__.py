"""The command line."""

import time

STARTED = time.monotonic()  # before the slow imports, which count towards --max-wall
