"""What can be tested here of Windows, of disks without locks, and of Apple's GPUs."""

from types import SimpleNamespace

import filelock
import pytest
import torch

from agents.entries import digest_of
from probe_env.compiled import cache


def nothing():
    pass


def test_a_kernels_folder_has_a_short_name():
    assert len(cache.Place(nothing, ()).folder.name) <= 16


def test_a_disk_without_locks_gets_a_warning_and_an_uncached_kernel(monkeypatch):
    def refuse(*_):
        raise NotImplementedError("this disk has no flock")

    monkeypatch.setattr(filelock, "FileLock", refuse)
    with pytest.warns(UserWarning, match="cannot cache .* no flock"):
        assert cache.Place(nothing, ()).load_or_store(lambda is_cached: is_cached) is False


def test_a_lock_that_is_never_freed_costs_a_wait_and_an_uncached_kernel(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "PATIENCE", 0)
    place = cache.Place(nothing, ())
    place.folder = tmp_path / "kernel"
    with filelock.FileLock(f"{place.folder}.lock"), pytest.warns(UserWarning, match="stays locked"):
        assert place.load_or_store(lambda is_cached: is_cached) is False


def test_weights_leave_a_gpu_before_they_become_doubles():
    def holding(weights):
        return SimpleNamespace(named_parameters=lambda: {"weights": weights})

    without_doubles = SimpleNamespace(cpu=lambda: torch.ones(3))
    assert digest_of(holding(without_doubles)) == digest_of(holding(torch.ones(3))) is not None
