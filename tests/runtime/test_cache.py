"""Whatever state the caches are in, a run is right; and code is used only where it belongs."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from warm_python import WarmPython

import kmtest
from kmtest.data.generators.random_stream import Stream
from kmtest.runtime import cache
from kmtest.runtime.target import LEVELS, Target, this_target

WATCH = """
import kmtest.runtime.kernels, gc, sys
gc.disable(), sys.modules.setdefault("scipy", None)  # numba starts in half the time
kmtest.runtime.kernels.on_compile = lambda: print("compiling")
"""
CALL = """
from tiny_kernel import doubled
print(doubled(21))
"""
COMPILED, LOADED = (True, "42"), (False, "42")
on_x86 = pytest.mark.skipif("+sse4.2" not in this_target().features, reason="names processors of x86-64")


def start(folder, code=CALL, is_fresh=False, **variables):
    """No cache but `folder` can be used, unless the variables name one. Only a fresh process has no numba yet."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "KMTEST_"))}
    environment |= dict.fromkeys(("XDG_CACHE_HOME", "TMPDIR"), os.devnull) | {"KMTEST_CACHE_DIR": str(folder)}
    environment["PYTHONPATH"] += os.pathsep + str(Path(__file__).parents[1])
    if not is_fresh:
        return WarmPython(WATCH + code, environment | variables)
    command = [sys.executable, "-B", "-c", WATCH + code]
    return subprocess.Popen(command, env=environment | variables, stdout=subprocess.PIPE, text=True, cwd="/")


def finish(process):
    """Whether it compiled, and what it printed last."""
    lines = process.communicate(timeout=200)[0].splitlines()
    assert process.returncode == 0
    return "compiling" in lines, lines[-1]


def run(*arguments, **variables):
    return finish(start(*arguments, **variables))


@pytest.fixture(scope="module")
def first_runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    return folder, [finish(process) for process in [start(folder) for _ in range(6)]]


@pytest.fixture
def stored(first_runs, tmp_path):
    """The one file in a copy of that cache."""
    (file,) = shutil.copytree(first_runs[0], tmp_path / "cache").glob("*/*")
    return file


@pytest.fixture
def package(tmp_path):
    ignored = shutil.ignore_patterns(cache.PREBUILT)
    return shutil.copytree(Path(kmtest.__file__).parent, tmp_path / "source" / "kmtest", ignore=ignored)


def test_first_runs_at_once_leave_a_cache_that_needs_no_numba(first_runs):
    folder, outcomes = first_runs
    assert {answer for _, answer in outcomes} == {"42"}
    assert run(folder, CALL + "assert 'numba' not in sys.modules", is_fresh=True) == LOADED


DAMAGE = {
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:1000]),
    "another kernel's": lambda file: (
        cache.write(str(file.parent), "other", b"code", this_target()) or file.with_name("other.kernel").replace(file)
    ),
    "writable by others": lambda file: file.chmod(0o666),
    "a pipe": lambda file: file.unlink() or os.mkfifo(file),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_file_that_is_not_sound_is_a_miss_and_is_replaced(stored, damage, monkeypatch):
    monkeypatch.setattr(cache, "_folders", lambda: [str(stored.parent)])
    code = cache._from_caches(stored.stem)
    DAMAGE[damage](stored)
    assert code and cache._from_caches(stored.stem) is None
    cache.write(str(stored.parent), stored.stem, code, this_target())
    assert cache._from_caches(stored.stem) == code


def test_a_run_mends_the_cache(stored):
    DAMAGE["cut short"](stored)
    assert [run(stored.parents[1]) for _ in range(2)] == [COMPILED, LOADED]


def test_a_strangers_file_is_not_trusted(stored):
    status = list(stored.stat())
    assert cache._is_trusted(os.stat_result(status))
    status[4] = os.getuid() + 12345
    assert not cache._is_trusted(os.stat_result(status))


def test_a_read_only_cache_is_read_and_the_next_is_filled(stored, tmp_path):
    # The tests may run as root, whom no mode keeps out.
    refusing = "import os; may = os.access; os.access = lambda path, mode: 'next' in path and may(path, mode)"
    other = "from tiny_kernel import halved; halved(1)"
    (tmp_path / "next").mkdir()
    assert run(stored.parents[1], refusing + CALL, NUMBA_CACHE_DIR=str(tmp_path / "next")) == LOADED
    assert run(stored.parents[1], f"{refusing}\n{other}{CALL}", NUMBA_CACHE_DIR=str(tmp_path / "next")) == COMPILED
    assert [len(list(folder.glob("*/*"))) for folder in (stored.parents[1], tmp_path / "next")] == [1, 1]


def test_no_folder_at_all():
    assert run(os.devnull) == COMPILED


def test_a_full_disk_leaves_no_half_file(tmp_path):
    fill = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"  # Python ignores SIGXFSZ
    assert run(tmp_path, fill + CALL) == COMPILED
    assert list(tmp_path.iterdir()) and not list(tmp_path.glob("*/*"))


@pytest.mark.parametrize("variables", [{"NUMBA_OPT": "1"}, {"NUMBA_BOUNDSCHECK": "1"}, {"NUMBA_CPU_NAME": "generic"}])
def test_another_switch_or_processor_is_a_miss(stored, variables):
    assert run(stored.parents[1], CALL, **variables) == COMPILED


def test_a_switch_in_numbas_own_file_is_a_miss_and_one_that_is_off_is_none(stored, tmp_path):
    (tmp_path / ".numba_config.yaml").write_text("boundscheck: 1")
    assert run(stored.parents[1], f"kmtest.runtime.cache.os.chdir({str(tmp_path)!r}){CALL}") == COMPILED
    assert run(stored.parents[1], NUMBA_BOUNDSCHECK="0") == LOADED


def test_a_programs_own_compilation_may_be_under_way_at_the_first_miss(tmp_path):
    begun = "import numba; lock = numba.core.compiler_lock.global_compiler_lock; lock.acquire()"
    assert run(tmp_path, f"{begun}{CALL}lock.release()") == COMPILED


def test_another_llvmlite_is_a_miss(stored, tmp_path):
    import llvmlite

    (other := tmp_path / "site" / "llvmlite").mkdir(parents=True)
    for file in Path(llvmlite.__file__).parent.iterdir():
        if file.name == "_version.py":
            (other / file.name).write_text(file.read_text() + "# another\n")
        elif file.name != "__pycache__":
            (other / file.name).symlink_to(file)
    assert run(stored.parents[1], is_fresh=True, PYTHONPATH=os.pathsep.join([str(other.parent), *sys.path])) == COMPILED


@on_x86
def test_shipped_code_runs_only_on_a_processor_that_has_its_instructions(package, tmp_path):
    only_one = "import kmtest.runtime.build as b; v = [e for e in b.every_variant() if '.unit-' in e.name]"
    only_one += (
        "; b.every_variant = lambda: v; b.compiled = lambda v, t: [(v[0].name, b._compile([v[0].name], t)[0][1])]"
    )
    run(os.devnull, f"{only_one}; b.fill_package('x86-64-v2'); print()", PYTHONPATH=str(package.parent))
    zipped = shutil.make_archive(str(tmp_path / "zipped"), "zip", package.parent)
    draw = "assert 'zipped' in kmtest.__file__; from kmtest.data.generators.random_stream import Stream"
    draw += "; print(Stream('windows', 1).index(32767))"
    drawn = str(Stream("windows", 1).index(32767))
    lacking = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse3,-sse4.2"}
    assert run(os.devnull, draw, PYTHONPATH=zipped) == (False, drawn)
    assert run(os.devnull, draw, PYTHONPATH=zipped, **lacking) == (True, drawn)


def test_which_targets_run_where():
    def target(cpu, features="", origin="detected"):
        return Target("x86_64", "", cpu, features, origin)

    older, newer = target("haswell", LEVELS["x86-64-v3"] + ",-avx512f"), target("znver4", LEVELS["x86-64-v4"] + ",-xop")
    assert older.runs_on(newer) and target("x86-64-v3").runs_on(older) and target("generic").runs_on(older)
    assert not newer.runs_on(older) and not target("x86-64-v4").runs_on(older)
    assert not target("znver4", "-xop", "given").runs_on(older)  # the name alone brings AVX-512
    assert not older._replace(platform="q").runs_on(newer) and not older._replace(switches="s").runs_on(newer)


def write_kernels(package, answer):
    (package / "callee.py").write_text(
        f"from kmtest.runtime.kernels import inline\nVALUE = {answer}\n@inline\ndef answer():\n    return VALUE\n"
    )
    (package / "caller.py").write_text(
        "from .callee import (\n    answer as told,\n)\nfrom kmtest.runtime.kernels import kernel\n"
        "@kernel\ndef ask():\n    return told()\n"
    )


def test_an_edit_is_seen_even_if_it_comes_between_the_import_and_the_first_call(package, tmp_path):
    callee, variables = str(package / "callee.py"), {"PYTHONPATH": str(package.parent)}
    edit = f"text = open({callee!r}).read(); open({callee!r}, 'w').write(text.replace('= 1', '= 22'))"
    write_kernels(package, 1)
    assert run(tmp_path / "c", f"from kmtest.caller import ask; {edit}; print(ask())", **variables) == (True, "1")
    assert run(tmp_path / "c", "from kmtest.caller import ask; print(ask())", **variables) == (True, "22")


def test_code_from_a_compiler_that_was_upgraded_meanwhile_is_not_kept(package, tmp_path):
    upgrade = f"open({str(package / 'runtime/compiler/vector_code.py')!r}, 'a').write('# newer')"
    assert run(tmp_path / "cache", upgrade + CALL, PYTHONPATH=str(package.parent)) == COMPILED
    assert not (tmp_path / "cache").exists()


NO_PRIVATE_PART = "import numba.core.codegen as c; del c.CPUCodeLibrary"


@pytest.mark.parametrize(
    ("before", "variables", "files"),
    [
        ("", {"NUMBA_DISABLE_JIT": "1"}, 1),
        ("import numba", {"NUMBA_DISABLE_JIT": "1", "KMTEST_DISPATCH": "numba"}, 0),
        (NO_PRIVATE_PART, {}, 0),
    ],
)
def test_a_numba_that_is_switched_off_or_has_changed(tmp_path, before, variables, files):
    assert run(tmp_path, before + CALL, is_fresh=bool(variables), **variables) == COMPILED
    assert len(list(tmp_path.glob("*/*"))) == files


def test_pruning_takes_only_our_own_old_files_and_then_the_oldest(tmp_path, monkeypatch):
    def file(folder, name, days):
        (path := tmp_path / folder / name).parent.mkdir(exist_ok=True)
        path.write_bytes(b"x" * 100)
        os.utime(path, (time.time() - days * 86_400,) * 2)
        return path

    ours = "kmtest-kernels-" + "0" * 16
    kept = [file(ours, "kmtest.a", 0), file(ours, "kmtest.b", 1), file(ours, "theirs", 99), file("x", "kmtest.c", 99)]
    file(ours, "kmtest.d", 2), file("kmtest-kernels-" + "1" * 16, "kmtest.e", 31)
    file("cpython-311-numba-0.68.1", "kmtest.f", 31)
    monkeypatch.setattr(cache, "_MOST_BYTES", 250)
    cache.prune(str(tmp_path))
    assert sorted(tmp_path.glob("*/*")) == sorted(kept) and len(list(tmp_path.iterdir())) == 2
    monkeypatch.setattr(cache, "_MOST_BYTES", 10**6)
    file(ours, "kmtest.g", 31)
    cache.prune.__wrapped__(str(tmp_path))
    assert sorted(tmp_path.glob("*/*")) == sorted(kept)


def test_use_keeps_a_file_young(stored):
    os.utime(stored, (0, 0))
    assert run(stored.parents[1]) == LOADED and stored.stat().st_mtime > 0
