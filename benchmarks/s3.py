"""A sweep into S3 against the same into a folder. S3 is moto, on loopback, with a delay added."""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.grids import cheap_study
from benchmarks.measure import command

DELAY_SECONDS = 0.03


def serve(log: str) -> None:
    """Prints its port, and adds each request's method to the log."""
    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    app = create_backend_app("s3")
    app.test_client().put("/studies")

    def delayed(environ: dict[str, Any], respond: Any) -> Any:
        with open(log, "a") as file:
            print(environ["REQUEST_METHOD"], file=file)
        time.sleep(DELAY_SECONDS)
        return app(environ, respond)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, delayed, threaded=True)
    print(server.port, flush=True)
    server.serve_forever()


@contextmanager
def mock_s3(log: Path) -> Iterator[dict[str, str]]:
    """The environment in which `s3://studies` is the mock's bucket."""
    settings = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    settings |= {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
    }
    arguments = [sys.executable, "-m", "benchmarks.s3", "serve", str(log)]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, env=settings) as server:
        try:
            assert server.stdout
            port = int(server.stdout.readline())
            yield settings | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}"}
        finally:
            server.kill()


def main(folder: Path, cells: int, rounds: int) -> None:
    study, log = cheap_study(folder, cells), folder / "requests"
    command("arl", "--model", "poi(mu=2)", "--chart", "ewma", "--limit", 0.5)  # compiles
    with mock_s3(log) as env:

        def compare(name: str, store: int) -> float:
            log.write_text("")
            local, remote = (
                command("run", study, "--store", f"{root}/{store}.zarr", "--workers", 2, env=env)
                for root in (folder, "s3://studies")
            )
            assert remote.fields["grids"] == local.fields["grids"]
            assert remote.fields["grids"]["g"]["complete"] == cells
            requests = Counter(log.read_text().split())
            print(
                f"{name}: {local.seconds:.1f} s in a folder, {remote.seconds:.1f} s on S3, with"
                f" {', '.join(f'{count} {method}' for method, count in requests.most_common())}"
            )
            return remote.seconds / local.seconds

        ratio = median(compare(f"{cells:,} cells", store) for store in range(rounds))
        compare("nothing to compute", 0)
    print(f"S3 takes a median of {ratio:.2f} times as long as a folder")


if __name__ == "__main__":
    if sys.argv[1:2] == ["serve"]:
        serve(sys.argv[2])
    else:
        with tempfile.TemporaryDirectory() as name:
            main(Path(name), 10**5, rounds=7)
