"""Which machine code may run where, on systems that the tests do not run on."""

from kmtest.runtime import cache
from kmtest.runtime.target import Target, without_system_version


def test_an_update_of_macos_keeps_the_kernels():
    assert without_system_version("arm64-apple-darwin23.4.0") == without_system_version("arm64-apple-darwin24.1.0")
    assert without_system_version("x86_64-unknown-linux-gnu") == "x86_64-unknown-linux-gnu"


def test_code_for_one_arm_processor_runs_only_on_that_one():
    older, newer, generic = (
        Target("cpython-311 aarch64-unknown-linux-gnu", "", cpu, "+neon")
        for cpu in ("neoverse-n1", "neoverse-v2", "generic")
    )
    assert not newer.runs_on(older) and newer.runs_on(newer) and generic.runs_on(older)


def test_a_note_on_the_kernels_is_said_by_one_process_only(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cache, "cache_folder", lambda: str(tmp_path))
    for _ in range(2):
        cache.say_once.__wrapped__("slow")
    assert capsys.readouterr().err == "note: slow\n"
