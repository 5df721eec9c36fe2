"""Seeded random seasons, and random things that befall a watch."""

import itertools
from datetime import date, timedelta

import numpy as np
import pytest

import cloudburn as cb
from cloudburn import storage
from tests.support.scenes import disc, layer, utm_grid

GRID = utm_grid(64, 96)
DAYS = [date(2022, 6, 20) + timedelta(12 * n) for n in range(5)]
LAYERS = "affected", "burn_date", "last_clear_date", "burn_count", "provisional", "severity"


def patch(random, least, most):
    return disc(
        random.integers(10, 54), random.integers(10, 86), random.integers(least, most), GRID.shape
    )


def random_season(archive, random):
    """Two fires that last, a dark patch that does not, and a cloud on each later look."""
    fires = [(random.integers(1, 4), patch(random, 10, 18)) for _ in range(2)]
    dark_look, dark, covers = random.integers(1, 4), patch(random, 8, 12), []
    for look, day in enumerate(DAYS):
        burn = np.any([shape & (look >= first) for first, shape in fires], axis=0)
        covers.append(
            {
                "burn": burn | (dark & (look == dark_look)),
                "cloud": patch(random, 5, 20) & (look > 0),
            }
        )
        archive.add(str(day), grid=GRID, **covers[-1])
    return covers


def watch(archive, out, **settings):
    return cb.watch_once(
        cb.Job(catalog=archive.catalog, since="2022-06-25", until="2022-08", out=out, **settings)
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_neither_the_order_of_arrival_nor_the_chunks_change_a_pixel(archive, tmp_path, seed):
    random = np.random.default_rng(seed)
    random_season(archive, random)
    assert watch(archive, tmp_path / "at once").affected_ha > 20
    order = random.permutation(len(DAYS))
    for count in (2, 3, 5):
        archive.save([archive.items[n] for n in order[:count]])
        watch(archive, tmp_path / "shuffled", chunks=int(50 + 7 * seed))
    for name in LAYERS:
        ours, theirs = (layer(tmp_path / out, name) for out in ("shuffled", "at once"))
        np.testing.assert_array_equal(ours, theirs, name)


class Killed(BaseException):
    pass


def killed_at(nth, monkeypatch, action):
    """Every file goes through `write_bytes`, and none does after the kill."""
    count, write = itertools.count(), storage.write_bytes

    def dying(*arguments):
        if next(count) >= nth:
            raise Killed
        write(*arguments)

    with monkeypatch.context() as patched:
        patched.setattr(storage, "write_bytes", dying)
        with pytest.raises(Killed):
            action()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_no_confirmed_burn_is_ever_lost(archive, tmp_path, monkeypatch, seed):
    random, out = np.random.default_rng(10 + seed), tmp_path / "out"
    covers = random_season(archive, random)
    items, listed, confirmed = list(archive.items), {0, 1, 2}, np.zeros(GRID.shape, bool)
    events = [
        "arrive",
        *random.permutation(
            ["arrive", "withdraw", "withdraw", "reprocess", "fail", "kill", "kill"]
        ),
    ]
    for step, event in enumerate(events):
        chosen, broken = random.choice(sorted(listed)), None
        if event == "withdraw":
            listed -= {chosen}
        elif event == "arrive":
            listed |= {4 if step else 3}
        else:  # a failure or a kill needs new work to befall
            name = f"LC08_L2SP_204031_{DAYS[chosen]:%Y%m%d}_2023010{step}_02_T1"
            items[chosen] = archive.add(str(DAYS[chosen]), grid=GRID, name=name, **covers[chosen])
        if event == "fail":
            archive.file(items[chosen], "blue").write_text("<html>")
            archive.file(items[chosen], "nir08").write_text("<html>")
            broken = items[chosen]["id"]
        archive.save([items[n] for n in sorted(listed)])
        if event == "kill":
            published = (out / "report.json").stat().st_mtime_ns
            killed_at(random.integers(5, 80), monkeypatch, lambda: watch(archive, out))
            assert (out / "report.json").stat().st_mtime_ns == published
            assert (layer(out)[confirmed] == 1).all(), events[: step + 1]
        result = watch(archive, out)
        assert broken is None or broken in result.failed
        if event == "kill":  # it cut work short, which this pass has finished
            assert (out / "report.json").stat().st_mtime_ns > published
        assert (layer(out)[confirmed] == 1).all(), events[: step + 1]
        real = covers[-1]["burn"]
        confirmed |= (layer(out) == 1) & (layer(out, "provisional") == 0) & real
    assert confirmed.sum() > 200
