import subprocess
import sys
from pathlib import Path

import pytest

BENCHMARK = Path(__file__).parent.parent / "experiments" / "benchmarks" / "peer_benchmark.py"


@pytest.mark.parametrize("is_sound", [True, False])
def test_a_kmltest_is_timed_by_its_own_report(tmp_path, is_sound):
    """kmtest reads the same scripts, and so can stand in for it."""
    program = tmp_path / "my kmltest"
    program.write_text(f"#!/bin/sh\n'{sys.executable}' -m kmtest --strict" if is_sound else "#!/bin/sh\necho broken")
    program.chmod(0o755)
    arguments = ["grid2d", "--only", "auto", "--repeats", "1", "--kmltest", program]
    done = subprocess.run([sys.executable, BENCHMARK, *arguments], capture_output=True, text=True)
    if is_sound:
        head, _, row = done.stdout.split("that is\n\n")[1].splitlines()[:3]
        assert head.endswith("| auto | kmltest |") and float(row.split("|")[-2].split()[0]) > 0
    else:
        assert done.returncode == 1 and "reported no total_time: broken" in done.stderr
