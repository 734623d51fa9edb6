"""A failing exit status for a script that has already returned."""

import ctypes


def fail_after_shutdown() -> None:
    """Make the process exit with 1, once Python has run its `atexit` handlers and closed files.

    Python ignores a `SystemExit` from a handler, and `os._exit` there would skip all the rest. The
    C library's own handlers run later still, the last one registered first.
    """
    libc = ctypes.CDLL(None)
    register = libc["__cxa_atexit"]
    register.argtypes = [ctypes.c_void_p] * 3  # a function, its argument, and no library
    register(libc["_exit"], 1, None)
    register(libc["fflush"], None, None)
