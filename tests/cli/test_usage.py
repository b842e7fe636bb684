"""Help, completion, the width of messages, and each exit status."""

import os
import re
import signal
import subprocess
import sys
import sysconfig

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import steinsim
from steinsim.cli import options
from steinsim.cli.main import app
from tests.support import ROOT, STEINSIM, cli, unwrapped

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, pipes and bash")


@pytest.mark.parametrize("command", [[], *([name] for name in get_command(app).commands)], ids=str)
def test_help_fits_and_names_no_python_type(command):
    result = CliRunner().invoke(app, [*command, "-h"], env={"COLUMNS": "200"})
    assert result.exit_code == 0
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert not re.search(r"<\w|[a-z]\.\.\.$", result.stdout, re.M)


def test_lambda_is_lam():
    with_lam = [
        option
        for command in get_command(app).commands.values()
        for option in command.params
        if option.name == "lam"
    ]
    assert len(with_lam) >= 5
    assert all(option.opts == ["--lam", "--lambda"] for option in with_lam)


@pytest.mark.parametrize(
    "whole", ["my results/a b.zarr", "lr_cusum(nb(index=2, rho=0.5), shift=1)", "`steinsim run a`"]
)
def test_a_message_fits_and_keeps_what_is_to_be_copied(whole, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["steinsim", "run", "--store=my results/a b.zarr"])
    for words in range(20, 40):
        message = f"error: {'a ' * words}{whole} {'b ' * 30}end\n    a  line of code"
        options.tell(message)
        text = capsys.readouterr().err
        assert max(map(len, text.splitlines())) <= 80
        assert whole in text
        assert unwrapped(text) == unwrapped(message)
        assert text.endswith("\n    a  line of code\n")


def test_bad_flags_give_2_and_a_message_that_fits():
    done = cli("arl", "--replications", "a very large number of them")
    assert (done.returncode, done.stdout) == (2, "")
    assert "Invalid value for '--replications'" in done.stderr
    assert max(map(len, done.stderr.splitlines())) <= 80


def parsed(command, option, *words):
    """What the command would be called with."""
    required = [each for each in command.params if each.required and each is not option]
    others = [f"{each.opts[0]}=1" if each.param_type_name == "option" else "1" for each in required]
    return command.make_context(command.name, [*others, *words]).params


def test_an_option_that_drops_a_value_names_it(capsys):
    for name, command in get_command(app).commands.items():
        for option in command.params:
            if option.param_type_name != "option" or option.is_flag:
                continue
            flag, alias = option.opts[0], option.opts[-1]
            alone = parsed(command, option, flag, "2")
            parsed(command, option, flag, "2", flag, "2")
            assert capsys.readouterr().err == "", (name, flag)
            both = parsed(command, option, f"{alias}=1", flag, "2")
            said = unwrapped(capsys.readouterr().err).strip()
            if option.multiple:
                assert (len(both[option.name]), said) == (2, ""), (name, flag)
            else:
                warning = f"warning: {flag} takes one value, so '2' is used, and not '1'"
                assert (both, said) == (alone, warning), (name, flag)


def test_the_warning_of_a_dropped_value_comes_before_the_work():
    file = ROOT / "tests" / "fixtures" / "faults" / "title_row.csv"
    done = cli("fit", file, "--sheet", "a", "--sheet", "b")
    assert "'b' is used, and not 'a'" in unwrapped(done.stderr)
    assert "it is not a workbook" in unwrapped(done.stderr)


def with_status(body, **options):
    """The real entry point, where `status` does something else."""
    code = f"""
import os, typer, steinsim, steinsim.cli.main as command
def status(store):
    {body}
steinsim.status = status
command.main()
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.run([sys.executable, "-c", code, "status", "s"], **pipes | options)


@pytest.mark.parametrize("status", [1, 3])
def test_a_commands_own_status_is_the_programs(status):
    """When `reproduce` and `monitor` give these is tested with them."""
    assert with_status(f"raise typer.Exit({status})").returncode == status


def test_a_fault_gives_1_and_a_traceback():
    done = with_status("1 / 0")
    assert (done.returncode, "Traceback" in done.stderr) == (1, True)


@posix
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal(number, status):
    done = with_status(f"os.kill(os.getpid(), {int(number)})")
    assert (done.returncode, done.stderr) == (status, "stopped\n")


@posix
def test_a_reader_that_has_gone_gives_2_in_silence(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer) as pipe:
        long = with_status("print('x' * 10**6)", stdout=pipe)
        command = [*STEINSIM, "examples", tmp_path]
        short = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, text=True)
    assert [(each.returncode, each.stderr) for each in (long, short)] == [(2, "")] * 2


def test_success_gives_0(tmp_path):
    steinsim.examples(tmp_path)
    (tmp_path / "study/ced.toml").write_text("mine")
    done = cli("examples", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.endswith("ours differ:\n  study/ced.toml\n")


def test_the_reference_lists_these_statuses():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| (\d[\d, ]*) \|", text, re.M) == ["0", "1", "2", "3", "130, 143"]


@posix
@pytest.mark.slow
def test_tab_completes_in_bash(tmp_path):
    """On a terminal, where `steinsim` is then made to echo the line that it got."""
    import pty

    (tmp_path / "mine.toml").touch()
    typed = ["cho\t--proc\t", "run underd\t", "run mi\t", "arl --lamb\t"]
    lines = ['eval "$(steinsim --show-completion)"', 'steinsim() { echo "got $*" >>got; }']
    lines += [*(f"steinsim {each}" for each in typed), "exit"]
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    own = {"PATH": path, "HOME": str(tmp_path), "TERM": "dumb"}
    # Typer's script calls the program through `env`, which passes over the function.
    keyboard, terminal = pty.openpty()
    with open(keyboard, "wb", 0) as keys, open(terminal, "r+b", 0) as screen:
        keys.write("".join(f"{line}\n" for line in lines).encode())
        subprocess.run(
            ["bash", "--norc", "--noprofile", "-i"],
            **dict.fromkeys(["stdin", "stdout", "stderr"], screen),
            cwd=tmp_path,
            env=os.environ | own,
            start_new_session=True,
            timeout=120,
        )
    assert (tmp_path / "got").read_text().splitlines() == [
        "got choose-lam --process",
        "got run underdispersion",
        "got run mine.toml",
        "got arl --lambda",
    ]
