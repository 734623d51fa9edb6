import os
import signal

import pytest

from support.hosts import what_is_denied

# The tests already run on every core, and the threads of a BLAS would only fight over them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background job ignores Ctrl-C, and would hand that on to the commands under test.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def advice_on_namespaces():
    if not (reason := what_is_denied()):
        return []
    return [
        f"Some tests cannot pass here ({reason}).",
        "They need root or unprivileged user namespaces, and /dev/net/tun. Start a container with",
        "    --cap-add SYS_ADMIN --cap-add NET_ADMIN --device /dev/net/tun",
        "or run all the other tests:",
        "    ./run test -m 'not namespaces'",
    ]


def pytest_report_header(config):
    return [] if "not namespaces" in config.option.markexpr else advice_on_namespaces()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark each test that makes a `Host`, or is given one."""
    for item in items:
        if {"host", "hosts", "Host"} & {*item.fixturenames, *item.function.__code__.co_names}:
            item.add_marker("namespaces")


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_sessionfinish(session):
    """The advice once more, below all the failures."""
    result = yield
    if terminal := session.config.pluginmanager.get_plugin("terminalreporter"):
        failures = terminal.stats.get("failed", []) + terminal.stats.get("error", [])
        if any("namespaces" in report.keywords for report in failures):
            for line in advice_on_namespaces():
                terminal.write_line(line)
    return result
