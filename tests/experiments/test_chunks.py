"""Chunks that fit a device's memory, and Ctrl-C in the middle of one."""

import threading
from concurrent.futures import CancelledError
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.cli.app import run
from jaxha.compiling import waiting
from jaxha.compiling.errors import OutOfMemory
from jaxha.experiments import chunks, sizing, workers
from jaxha.numerics import platform


class Sorter(ha.Model):
    """It has no households, but needs an array of 10,000 numbers for each point."""

    x: float = 1.0

    def prices(self, v):
        v.y = jnp.sort(self.x * jnp.arange(10_000.0))[2]


def chunk_of(points, size):
    return chunks.Chunk(Sorter(), {"x": np.arange(1.0, points + 1)}, points, size, (), 1e-10, True)


def test_chunks_are_even_and_as_large_as_the_programs_memory_allows(as_on_gpu, monkeypatch, tmp_path):
    monkeypatch.setattr(sizing, "_BYTES", 3e6)
    dataset = ha.sweep(Sorter(), x=np.arange(100), checkpoint=tmp_path)
    sizes = [len(np.load(path)["index"]) for path in sorted(tmp_path.glob("chunk-*"))]
    assert_allclose(dataset["y"], 2 * np.arange(100))
    assert 1.5e6 < sizing.bytes_needed(chunk_of(1, sizes[0])) <= 3e6
    assert sizes[0] - sizes[-1] < len(sizes)


def test_room_is_that_of_the_fullest_device_and_each_gets_its_share(as_on_gpu, monkeypatch):
    def card(free):
        return SimpleNamespace(memory_stats=lambda: {"bytes_limit": 9e9, "bytes_in_use": 9e9 - free})

    cards = [card(8e9)] * 4
    monkeypatch.setattr(platform, "devices", lambda: cards)
    monkeypatch.setattr(sizing, "bytes_needed", lambda chunk: 1e7 * chunk.size / 4)
    assert sizing.chunk_size(chunk_of(1, 300)) == 300
    cards[2] = card(1e9)
    assert sizing.chunk_size(chunk_of(1, 300)) == 4 * 38
    _, _, tolerances = chunk_of(10, 300).arguments()
    assert list(np.isfinite(tolerances).reshape(4, -1).sum(1)) == [3, 3, 2, 2]


@pytest.fixture
def tried(monkeypatch):
    """The sizes of the programs that were run, on a device that has room for `tried[0]` points."""
    sizes, at_once = [], chunks._at_once

    def limited(chunk):
        sizes.append(chunk.size)
        if chunk.size > sizes[0]:
            raise OutOfMemory("out of memory")
        return at_once(chunk)

    monkeypatch.setattr(chunks, "_at_once", limited)
    monkeypatch.setattr(chunks, "_lanes_that_fit", {})
    return sizes


def test_chunk_is_halved_when_memory_runs_out_and_so_are_later_ones(tried):
    tried.append(3)
    for points in (10, 4):
        assert_allclose(chunks.solve_chunk(chunk_of(points, 10))["y"], 2 * np.arange(1, points + 1))
    assert tried[1:] == [10, 5, 3, 3, 3, 3, 3, 3]


def test_command_takes_a_size_and_says_how_far_it_got_if_no_point_fits(tried, capsys):
    tried.append(0)
    assert run(["sweep", "ramsey", "--over", "alpha=0.3,0.4", "--chunk-size", "4"]) == 1
    assert tried[1:] == [4, 2, 1]
    assert "error: out of memory; 0 of 2 points were done" in capsys.readouterr().err


def test_ctrl_c_stops_the_threads_that_are_solving(monkeypatch):
    started, ends = threading.Event(), []
    never_ready = SimpleNamespace(is_ready=lambda: started.set())

    def endless(chunk):
        try:
            waiting.finished([never_ready], watchfully=True)
        except BaseException as error:
            ends.append(type(error))

    def interrupted(*_):
        started.wait()
        raise KeyboardInterrupt

    monkeypatch.setattr(chunks, "solve_chunk", endless)
    monkeypatch.setattr(workers, "wait", interrupted)
    with pytest.raises(KeyboardInterrupt, match="0 of 1 points"):
        ha.sweep(Sorter(), x=[1.0])
    assert ends == [CancelledError]
