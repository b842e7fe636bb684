import shlex

import pytest

import steinsim
from steinsim.sweep.cluster_file import ClusterFile
from steinsim.sweep.clusters import batch_cluster_class
from tests.support import ROOT, study

SLURM = (ROOT / "cluster" / "slurm.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('# queue = "normal"', 'queue = "a; rm x"', r"\[job\]: queue must hold only letters"),
        ('# queue = "normal"', 'account = "a\\n#SBATCH -N 99"', "account must hold only"),
        ('# queue = "normal"', 'log_directory = "$(id)"', "log_directory must hold only"),
        ('# queue = "normal"', 'directives = ["-N 1\\nid"]', "directives must be one line"),
        ("cores = 16", "coers = 16", "did you mean 'cores'"),
        ("cores = 16", "cores = 0", "cores must be greater than or equal to 1"),
        ("01:00:00", "1 hour", "walltime must be written like"),
        ("01:00:00", "00:01:00", "at least 120 seconds"),
        ('"slurm"', '"lsf"', "type must be 'slurm'"),
        ('"slurm"', '"scheduler"', "type 'scheduler' has no adapt"),
        ("minimum_jobs = 0", "minimum_jobs = 99", "above maximum_jobs"),
        (
            "# [tls]",
            '[tls]\nca_file = "x"\ncert = "x"\nkey = "x"',
            r"\[tls\]: ca_file: there is no file",
        ),
    ],
)
def test_a_mistake_is_refused_before_the_store_is_made(tmp_path, old, new, cause):
    (tmp_path / "c.toml").write_text(SLURM.replace(old, new))
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.run(study(), tmp_path / "store", cluster=tmp_path / "c.toml")
    assert not (tmp_path / "store").exists()


@pytest.mark.system
@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=16", "#SBATCH -t 01:00:00"]),
        ("pbs", ["#PBS -l select=1:ncpus=16:mem=32GB", "#PBS -l walltime=01:00:00"]),
        ("sge", ["#$ -pe smp 16", "#$ -l h_rt=01:00:00"]),
    ],
)
def test_the_job_script_of_each_shipped_file(tmp_path, name, lines):
    text = (ROOT / "cluster" / f"{name}.toml").read_text()
    (tmp_path / "c.toml").write_text(
        text.replace("[job]", '[job]\npython = "/my env/$(x)/python"\naccount = "p1"')
    )
    file = ClusterFile(tmp_path / "c.toml")
    options = file.jobqueue_options()
    options["scheduler_options"]["host"] = "127.0.0.1"
    with batch_cluster_class(file)(**options) as cluster:
        script = cluster.job_script().strip().splitlines()
    assert set(lines) <= set(script)
    assert any(line.endswith(" p1") for line in script)
    command = shlex.split(script[-1])
    assert command[0] == "/my env/$(x)/python"
    lifetime, stagger, workers = (
        int(command[command.index(flag) + 1].rstrip("s"))
        for flag in ("--lifetime", "--lifetime-stagger", "--nworkers")
    )
    assert (lifetime + stagger < 3600, workers) == (True, 16)


@pytest.mark.system
def test_the_kubernetes_example_is_consistent(tmp_path):
    import yaml
    from typer.main import get_command

    from steinsim.cli.main import app

    policy, service, scheduler, workers, job = yaml.safe_load_all(
        (ROOT / "cluster/kubernetes/sweep.yaml").read_text()
    )
    pods = [each["spec"]["template"] for each in (scheduler, workers, job)]
    commands = [pod["spec"]["containers"][0]["command"] for pod in pods]
    address = f"tcp://{service['metadata']['name']}:{service['spec']['ports'][0]['port']}"
    assert service["spec"]["selector"] == pods[0]["metadata"]["labels"]
    assert all(
        policy["spec"]["podSelector"]["matchLabels"].items() <= pod["metadata"]["labels"].items()
        for pod in pods
    )
    assert address in commands[1]
    assert (
        get_command(app).commands["run"].make_context("run", commands[2][2:]).params["cluster"]
        == address
    )
