"""A zipped store, as it is archived with a paper."""

import pickle
import shutil
import zipfile

import pytest

import steinsim
from tests.cli.test_commands import invoke
from tests.store.test_formats import FIXTURES, VERSIONS, assert_is_whole
from tests.support import study


@pytest.fixture(params=["without its top folder", "with its top folder"])
def archive(request, rich_store, tmp_path):
    inside = (rich_store.parent, rich_store.name) if "with " in request.param else (rich_store,)
    return shutil.make_archive(tmp_path / "rich.zarr", "zip", *inside)


@pytest.mark.slow
def test_it_reads_as_its_folder_does(archive, rich_store, tmp_path):
    assert steinsim.export(archive) == steinsim.export(rich_store)
    assert steinsim.tables(archive, where="tau=1") == steinsim.tables(rich_store, where="tau=1")
    assert steinsim.status(archive) == steinsim.status(rich_store) | {"store": archive}
    sent_to_a_worker = pickle.loads(pickle.dumps(steinsim.open_store(archive)))
    assert sent_to_a_worker.compute().identical(steinsim.open_store(rich_store).compute())
    steinsim.merge([archive], tmp_path / "unzipped")
    assert steinsim.export(tmp_path / "unzipped") == steinsim.export(rich_store)


@pytest.mark.slow
def test_the_commands_that_draw_take_it(archive, tmp_path):
    invoke("plot", archive, "profile", "--out", tmp_path / "a.svg")
    invoke("report", archive, "--out", tmp_path / "a.html")
    assert "stein(linear)" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.parametrize("version", VERSIONS)
def test_every_format_opens_zipped(version):
    assert_is_whole(FIXTURES / f"store-format-{version}.zip", version)


def test_it_is_never_written(run, tmp_path):
    archive = shutil.copy(FIXTURES / "store-format-2.zip", tmp_path / "old.zarr.zip")
    before = archive.read_bytes()
    for name in ("old.zarr.zip", "new.zarr.zip"):
        with pytest.raises(steinsim.StoreError, match="a zipped store is only read"):
            run(study(), name)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("names", "cause"),
    [(["a/zarr.json", "b/zarr.json"], "several stores"), (["notes.txt"], "not a steinsim store")],
)
def test_a_zip_of_something_else_is_refused(tmp_path, names, cause):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as file:
        for name in names:
            file.writestr(name, "{}")
    with pytest.raises(steinsim.StoreError, match=cause):
        steinsim.status(tmp_path / "a.zip")


def test_a_download_that_was_cut_short_is_refused(tmp_path):
    (tmp_path / "a.zip").write_bytes((FIXTURES / "store-format-2.zip").read_bytes()[:5000])
    with pytest.raises(steinsim.StoreError, match="nor a whole zip file"):
        steinsim.status(tmp_path / "a.zip")
