"""SigMF in and out, against its reference package."""

import io
import json
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
import soundfile
from planted import AUTO, BURSTS, counts, rows, spans, write_sigmf

import fastfuse as ff

DATA = counts().astype("i1").tobytes()


def find(source, **options):
    return ff.detect(source, 32, 1e-9, **options)


def pack(path, files):
    members = {f"folder/{file.name}": file.read_bytes() for file in files}
    members |= {f"folder/._{file.name}": b"\0\5\x16\7" for file in files}
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members.items():
                archive.writestr(name, data)
        return path
    with tarfile.open(path, "w:" + path.suffix[1:].replace("sigmf", "")) as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return path


def valid(path):
    metadata = json.loads(path.read_text())
    sigmf.validate.validate(metadata)
    return metadata


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_and_collections(tmp_path, suffix):
    metas = [
        write_sigmf(tmp_path, (counts(k) // k).astype("i1").tobytes(), f"r{k}") for k in (1, 2)
    ]
    assert find(pack(tmp_path / f"one{suffix}", list(tmp_path.glob("r1.*")))) == find(metas[0])
    with pytest.raises(ff.InputError, match="it has 2 recordings"):
        find(pack(tmp_path / f"two{suffix}", list(tmp_path.glob("r?.*"))))
    collection, expected = tmp_path / "rs.sigmf-collection", find(metas[::-1])
    assert (spans(expected), expected.detector.network.sensors) == (BURSTS, 2)
    streams = [{"name": "r2", "hash": ""}, ["r1", ""]]
    collection.write_text(json.dumps({"collection": {"core:streams": streams}}))
    packed = pack(tmp_path / f"all{suffix}", list(tmp_path.glob("r?.*")))
    assert find(collection) == find(packed) == expected
    packed.write_bytes(packed.read_bytes()[:9000])
    with pytest.raises(ff.InputError, match="not valid SigMF"):
        find(packed)


def test_the_dataset_wins_over_metadata_only(raw, tmp_path):
    meta = write_sigmf(tmp_path, bytes(100), dataset=raw.name, metadata_only=True)
    assert spans(find(meta)) == BURSTS
    raw.unlink()
    with pytest.raises(ff.InputError, match="is metadata only"):
        find(meta)


def test_an_unknown_required_extension_is_refused(tmp_path):
    extension = {"name": "packed", "version": "1.0.0", "optional": True}
    assert spans(find(write_sigmf(tmp_path, DATA, extensions=[extension]))) == BURSTS
    with pytest.raises(ff.InputError, match="requires the extension 'packed'"):
        find(write_sigmf(tmp_path, DATA, extensions=[extension | {"optional": False}]))


@pytest.mark.parametrize(
    ("second", "ends"),
    [
        ({"frequency": 2e6}, True),
        ({"global_index": 9000}, True),
        ({"datetime": "2024-01-01T00:00:05.100Z"}, True),
        ({"frequency": 1e6, "global_index": 5100, "datetime": "2024-01-01T00:00:05.000Z"}, False),
    ],
)
def test_a_burst_ends_at_a_retune_or_a_gap(tmp_path, second, ends):
    first = {"sample_start": 100, "frequency": 1e6, "datetime": "2024-01-01T00:00:00Z"}
    captures = [
        {f"core:{k}": v for k, v in c.items()} for c in (first, second | {"sample_start": 5100})
    ]
    meta = write_sigmf(tmp_path, DATA, captures=captures, sample_rate=1000, offset=100)
    expected = [(3200, 5000), (5000, 6400), BURSTS[1]] if ends else BURSTS
    assert spans(find(meta)) == spans(find(meta, join=999)) == expected


def test_annotations_are_added_and_nothing_is_lost(detect, tmp_path):
    meta = write_sigmf(tmp_path, DATA, sample_rate=1e3, author="Zoë")
    before = json.loads(meta.read_text())
    before["annotations"] = [{"core:sample_start": 5000, "core:label": "mine"}]
    meta.write_text(json.dumps(before))
    for source in ([meta], [meta.with_suffix(".sigmf-data"), "--format", "cs8"]):
        assert rows(detect(*source, *AUTO, "--out", meta).data) == BURSTS
        after = valid(meta)
        assert [mark["core:label"] for mark in after["annotations"]] == ["burst", "mine", "burst"]
        assert after | {"annotations": after["annotations"][1:2]} == before
    (other := tmp_path / "notes.sigmf-meta").write_text("my notes")
    assert "not SigMF metadata" in detect(meta, "--out", other, code=2).stderr
    assert other.read_text() == "my notes"


def test_what_is_written_is_valid(tmp_path):
    np.save(tmp_path / "half.npy", counts()[:, 0].astype("f2"))
    np.save(tmp_path / "long.npy", counts()[:, 0].astype("i8"))
    np.save(tmp_path / "plain.npy", counts().astype("f4"))
    soundfile.write(tmp_path / "a.wav", counts() / 128, 250_000)
    (tmp_path / "a_433M_250k.cs8").write_bytes(DATA)
    write_sigmf(tmp_path, DATA)
    for index, source in enumerate([counts(), *sorted(tmp_path.iterdir())]):
        find(source).save(out := tmp_path / f"{index}.sigmf-meta")
        fields = valid(out)["global"]
        named = str(source).endswith(("plain.npy", ".cs8"))
        assert ("core:dataset" in fields, "core:metadata_only" in fields) == (named, not named)
        if named:
            assert find(out).bursts == find(source).bursts
    find(tmp_path / "a_433M_250k.cs8", band=(100e3, 125e3)).save(out := tmp_path / "b.sigmf-meta")
    assert valid(out)["captures"][0]["core:frequency"] == 433e6
    assert valid(out)["annotations"][0]["core:freq_lower_edge"] == 433.1e6
