"""The systemd units. `.ci/check-packages` gives them to `systemd-analyze` as they are packaged."""

import configparser
import re
import subprocess

import pytest
from rig import ROOT

# The watchdog ends a daemon whose solve has hung for 10 minutes, which makes for the slowest crash loop.
SLOWEST_CRASH_S = 600


def seconds(span):
    return (
        int(re.search(r"s: (\d+)", subprocess.check_output(["systemd-analyze", "timespan", span], text=True))[1]) / 1e6
    )


@pytest.mark.parametrize("name", ["movant.service", "movant@.service"])
def test_even_a_slow_crash_loop_reaches_the_start_limit(name):
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(ROOT / "systemd" / name)
    turn_s = SLOWEST_CRASH_S + sum(
        seconds(unit["Service"][f"{key}Sec"]) for key in ("Watchdog", "TimeoutStop", "Restart")
    )
    assert unit["Unit"].getint("StartLimitBurst") * turn_s < seconds(unit["Unit"]["StartLimitIntervalSec"])
