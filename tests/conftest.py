import gc
import os

# Tests run side by side, and sums split across threads round differently.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=1000)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The libraries and the tests stay to the end, so the garbage collector need not keep walking through them."""
    gc.freeze()
    gc.set_threshold(100_000)
