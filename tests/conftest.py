import os

# The tests already run on every core, and the threads of a BLAS would only fight over them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
