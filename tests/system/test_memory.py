"""The memory that is left in a control group."""

import pytest

from lazymhp import LazyMHPError
from lazymhp.system import machine

# Of 9,000 bytes in use, 3,000 can be reclaimed. The 500 of shared memory cannot.
VERSION_1 = {
    "memory.limit_in_bytes": "10000",
    "memory.usage_in_bytes": "9000",
    "memory.stat": "active_file 1\ninactive_file 2\ntotal_cache 3500\ntotal_shmem 500\n"
    "total_active_file 1000\ntotal_inactive_file 2000",
}
VERSION_2 = {
    "memory.max": "10000",
    "memory.current": "9000",
    "memory.stat": "file 3200\nshmem 500\nactive_file 700\ninactive_file 2000\nslab_reclaimable 300",
}


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Puts a process that holds 1,024 bytes into groups with these files."""

    def enter(*contents):
        folders = [tmp_path / str(level) for level in range(len(contents))]
        for folder, files in zip(folders, contents, strict=True):
            folder.mkdir()
            for name, text in files.items():
                (folder / name).write_text(f"{text}\n")
        (tmp_path / "status").write_text("RssAnon: 1 kB\n")
        monkeypatch.setattr(machine, "PROCESS", tmp_path)
        monkeypatch.setattr(machine, "cgroup_folders", lambda _: folders)

    return enter


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2], ids=["1", "2"])
def test_other_processes_count_and_the_page_cache_does_not(groups, files):
    groups(files)
    assert machine.available_memory() == 4000
    with pytest.raises(LazyMHPError, match=r"needs about 5\.0 kB, and 4\.0 kB is free"):
        machine.require_memory(5000, "this", "")


def test_a_full_group_above_leaves_less_than_a_lower_limit_below(groups):
    groups(
        VERSION_2,
        VERSION_2 | {"memory.max": "max"},
        VERSION_2 | {"memory.max": 50000, "memory.current": 50000},
    )
    assert machine.available_memory() == 3000


def test_without_statistics_only_the_process_itself_counts(groups):
    groups({"memory.max": 10000, "memory.current": 9000})
    assert machine.available_memory() == 10000 - 1024
