import os

import matplotlib
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30)
settings.load_profile("quick")

# Parallel workers inherit this; their thread pools would only fight for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
