"""What a short program loads. Each test runs in a new process, where nothing is loaded yet."""

import subprocess
import sys


def run(script):
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_plain_bound_loads_no_model_reader_report_or_checker():
    run(
        "import sys, sharpbounds as sb\n"
        "assert sb.Risk(sb.Lattice(0, 10), sb.E(sb.X) == 2).bounds(sb.P(sb.X >= 8)).upper == 0.25\n"
        "parts = 'models', '_tables', 'lp.proof', 'lp.closed_forms', 'lp.report', 'lp.results.sensitivity'\n"
        "loaded = {f'sharpbounds.{part}' for part in parts} & set(sys.modules)\n"
        "assert not loaded, loaded"
    )


def test_every_public_name_is_listed_before_it_loads_and_is_found_from_any_thread():
    run(
        "import sharpbounds as sb\n"
        "from concurrent.futures import ThreadPoolExecutor\n"
        "assert set(sb.__all__) <= set(dir(sb)) and not hasattr(sb, 'Bandz')\n"
        "found = list(ThreadPoolExecutor(8).map(lambda name: getattr(sb, name), sb.__all__))\n"
        "assert [value.__name__.split('.')[-1] for value in found[:2]] == sb.__all__[:2]\n"
        "from sharpbounds import *\n"
        "assert arithmetize.disperse and Sum is sb.Sum"
    )
