import os

# The matrices are small, and test workers would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
# Or each of the many processes that the tests start would compile every library again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
