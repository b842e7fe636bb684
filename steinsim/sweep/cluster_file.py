"""Cluster files: a batch system to submit workers to, or a scheduler that is already running."""

import re
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from distributed import Security
from pydantic import AfterValidator, Field

from steinsim.errors import InputError
from steinsim.sweep.local import ANY_LOOPBACK_PORT
from steinsim.textfile import Table, at, parse_toml, read_text, validated

_WORD = r"[\w./:@=+,%~-]+"
_MIN_WALLTIME = 120


def _matching(pattern: str, demand: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"must {demand}")
        return text

    return AfterValidator(check)


# dask-jobqueue pastes these into a shell script without quoting.
Word = Annotated[
    str, _matching(_WORD, "hold only letters, digits and _./:@=+,%~-, as it goes into a job script")
]
Line = Annotated[str, _matching(r"[^\x00-\x1f]*", "be one line")]


class _Tls(Table):
    ca_file: str
    cert: str
    key: str


class _Job(Table):
    cores: int = Field(ge=1)
    memory: Annotated[str, _matching(r"\d+(\.\d+)? ?[KMGT]i?B", "be written like '4GB'")]
    walltime: Annotated[str, _matching(r"(\d+-)?\d+:[0-5]\d:[0-5]\d", "be written like '01:00:00'")]
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None
    resource_spec: Word | None = None
    log_directory: Word | None = None
    local_directory: Word | None = None
    python: Line = sys.executable
    directives: list[Line] = Field(default_factory=list)
    prologue: list[Line] = Field(default_factory=list)

    @property
    def seconds(self) -> int:
        *days, hours, minutes, seconds = map(int, re.split("[-:]", self.walltime))
        return ((24 * sum(days) + hours) * 60 + minutes) * 60 + seconds


class _Adapt(Table):
    minimum_jobs: int = Field(default=0, ge=0)
    maximum_jobs: int = Field(ge=1)


class _Scheduler(Table):
    host: Word | None = None
    interface: Word | None = None
    port: int = Field(default=0, ge=0, le=65535)


class _File(Table):
    type: Literal["slurm", "pbs", "sge", "scheduler"]
    address: str | None = None
    job: Any = None
    adapt: Any = None
    scheduler: Any = None
    tls: Any = None


class ClusterFile:
    def __init__(self, path: Path) -> None:
        text = read_text(path)
        with at(str(path)):
            file = validated(_File, parse_toml(text))
            self.type, self.address = file.type, file.address
            with at("[tls]"):
                self.security = None if file.tls is None else self._security(file.tls, path.parent)
            needed = {"address"} if file.type == "scheduler" else {"job", "adapt"}
            allowed = (
                needed | {"type", "tls"} | (set() if file.type == "scheduler" else {"scheduler"})
            )
            for key in sorted((needed - file.model_fields_set) | (file.model_fields_set - allowed)):
                raise InputError(
                    f"type {file.type!r} {'needs' if key in needed else 'has no'} {key}"
                )
            if file.type != "scheduler":
                self._read_batch_tables(file)

    def _read_batch_tables(self, file: _File) -> None:
        with at("[job]"):
            self.job = validated(_Job, file.job)
            if self.job.seconds < _MIN_WALLTIME:
                raise InputError(f"walltime must be at least {_MIN_WALLTIME} seconds")
            if self.type == "slurm" and self.job.resource_spec:
                raise InputError("resource_spec is for PBS and SGE; use directives")
        with at("[adapt]"):
            self.adapt = validated(_Adapt, file.adapt)
            if self.adapt.minimum_jobs > self.adapt.maximum_jobs:
                raise InputError("minimum_jobs is above maximum_jobs")
        with at("[scheduler]"):
            self.scheduler = validated(_Scheduler, file.scheduler or {})

    def _security(self, table: object, folder: Path) -> Security:
        files = {}
        for key, name in validated(_Tls, table).model_dump().items():
            files[key] = path = str((folder / Path(name).expanduser()).absolute())
            if not Path(path).is_file():
                raise InputError(f"{key}: there is no file {path}")
            if self.type != "scheduler" and not re.fullmatch(_WORD, path, re.ASCII):
                raise InputError(
                    f"{key}: {path} goes into a job script; move it to a path of plain characters"
                )
        roles = {
            f"tls_{role}_{part}": files[part]
            for role in ("client", "scheduler", "worker")
            for part in ("cert", "key")
        }
        return Security(require_encryption=True, tls_ca_file=files["ca_file"], **roles)

    def jobqueue_options(self) -> dict[str, Any]:
        """The arguments of dask-jobqueue's cluster class."""
        job, seconds = self.job, self.job.seconds
        # Workers retire by themselves, at 85% ± 5% of the walltime, and are replaced.
        lifetime = [
            "--lifetime",
            f"{seconds * 0.85:.0f}s",
            "--lifetime-stagger",
            f"{seconds * 0.05:.0f}s",
        ]
        names = (
            "cores",
            "memory",
            "walltime",
            "queue",
            "interface",
            "resource_spec",
            "log_directory",
            "local_directory",
        )
        options = {name: getattr(job, name) for name in names} | {
            "project" if self.type == "sge" else "account": job.account,
            "job_name": "steinsim",
            "processes": job.cores,
            "python": shlex.quote(job.python),
            "job_extra_directives": job.directives,
            "job_script_prologue": job.prologue,
            "worker_extra_args": [
                *lifetime,
                "--no-dashboard",
                "--dashboard-address",
                ANY_LOOPBACK_PORT,
            ],
            "security": self.security,
            "protocol": "tls://" if self.security else "tcp://",
            "scheduler_options": (
                self.scheduler.model_dump(exclude_none=True)
                | {
                    "dashboard": False,
                    "dashboard_address": ANY_LOOPBACK_PORT,
                }
            ),
        }
        return {name: value for name, value in options.items() if value is not None}
