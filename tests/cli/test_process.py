"""What only a process of its own can show: imports, stray output and signals."""

import os
import signal
import subprocess
import sys
import textwrap

import pytest
from click.testing import CliRunner

import pp_droopcert as dc
from pp_droopcert._cli import main

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


def python(code, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(code)],
        text=True,
        # A test runner in the background may ignore Ctrl-C, and its children would inherit that.
        preexec_fn=(lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        if os.name == "posix"
        else None,
        **streams,
    )


def test_help_and_version_load_no_heavy_library():
    output, _ = python("""
        import sys
        from pp_droopcert._cli import main
        for words in [["--version"], ["--help"], *([name, "--help"] for name in main.commands)]:
            main(words, standalone_mode=False)
        print({"numpy", "pandas", "pandapower", "matplotlib", "rich"} & set(sys.modules))
    """).communicate(timeout=60)
    assert output.startswith(f"droopcert, version {dc.__version__}")
    assert output.count("Examples:") == 1 + len(main.commands)
    assert output.endswith("set()\n")


@pytest.mark.parametrize("name", main.commands)
def test_the_examples_in_the_help_parse(name):
    text = CliRunner().invoke(main, [name, "--help"]).stdout.replace("\\\n", " ")
    examples = text.split("Examples:")[1].split("droopcert ")[1:]
    assert examples
    for example in examples:
        command, *words = example.split(">")[0].split()
        assert main.commands[command].make_context(command, words).params


def test_only_our_own_warnings_are_shown_and_each_once():
    _, errors = python("""
        import logging, warnings
        from pp_droopcert._cli.console import exit_statuses
        from pp_droopcert.errors import DroopCertWarning
        with exit_statuses():
            warnings.warn("a library's", FutureWarning)
            logging.getLogger("pandapower").warning("a library's")
            for _ in range(2):
                warnings.warn("ours", DroopCertWarning)
    """).communicate(timeout=60)
    assert errors == "Warning: ours\n"


def test_the_main_job_on_a_simbench_grid_says_nothing_stray(tmp_path):
    process = python(f"""
        from pp_droopcert._cli import main
        main(["run", "1-LV-rural1--2-sw", "--quiet", "--out", {str(tmp_path)!r}])
    """)
    output, errors = process.communicate(timeout=600)
    assert process.returncode == 0
    assert "35,136 steps" in output and "Overload: trafo 0" in output
    assert all(line.startswith(("Warning: ", "Note: ")) for line in errors.splitlines())
    assert len(list(tmp_path.iterdir())) == 4


# Like a solver, this stays in C without the GIL; like some libraries, it swallows exceptions.
_STUBBORN = """
    import hashlib
    from pp_droopcert._cli.console import exit_statuses, working
    with exit_statuses(), working(quiet={quiet}):
        print("busy", flush=True)
        while True:
            try:
                hashlib.pbkdf2_hmac("sha256", b"", b"", 2_000_000_000)
            except BaseException:
                pass
"""


def interrupted(process):
    try:
        assert process.stdout.readline() == "busy\n"
        process.send_signal(signal.SIGINT)
        return process.communicate(timeout=30)[1]
    finally:
        process.kill()


@posix
def test_ctrl_c_stops_even_a_long_solve_without_a_traceback():
    process = python(_STUBBORN.format(quiet=True))
    assert interrupted(process) == "Interrupted.\n"
    assert process.returncode == 130


@posix
def test_ctrl_c_gives_the_terminal_its_cursor_back(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = os.openpty()
    interrupted(python(_STUBBORN.format(quiet=False), stderr=terminal))
    shown = ""
    os.set_blocking(screen, False)
    while "Interrupted." not in shown:
        shown += os.read(screen, 1 << 16).decode(errors="replace")
    os.close(screen)
    os.close(terminal)
    hide, show = "\x1b[?25l", "\x1b[?25h"
    assert "Starting" in shown and shown.rindex(show) > shown.rindex(hide)
