"""What has to hold before any test imports NumPy."""

import os

# The tests run side by side. Threads of the linear algebra would only spin while they wait for each other's cores.
for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")
