import json
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from live_runs import substep, wait_until
from substep.analysis.errors import InputError
from substep.instrument.live import wire
from substep.instrument.live.broadcast import Broadcast
from substep.instrument.live.links import Inlet, Outlet
from substep.instrument.live.watcher import Watcher
from substep.instrument.live.wire import Message, WireError
from substep.instrument.setup.sections import Watching

SAMPLE = Message("trace", {"bin_s": 0.001}, {"counts": np.arange(6, dtype="u2").reshape(3, 2)})
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "<u2", "|O"]),
    lambda inner: st.lists(inner, max_size=5) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=6,
)


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


def frames_of(message):
    return [bytes(frame) for frame in wire.encode(message)]


@given(
    arrays.arrays(
        st.sampled_from([*wire.DTYPES, ">i8"]), arrays.array_shapes(min_dims=0, min_side=0)
    )
)
def test_arrays_arrive_unchanged(array):
    back = wire.decode(frames_of(Message("x", {"nan": np.nan}, {"a": array.T}, 7, "run")))
    np.testing.assert_array_equal(back.arrays["a"], array.T)
    assert back.arrays["a"].shape == array.T.shape
    assert (back.topic, back.data, back.number, back.run) == ("x", {"nan": None}, 7, "run")


def decodes_within_its_frames_or_is_refused(frames):
    try:
        message = wire.decode(frames)
    except WireError:
        return True
    return sum(array.nbytes for array in message.arrays.values()) == sum(map(len, frames[2:]))


@settings(max_examples=200)
@given(st.integers(0, 2), st.integers(0, 140), st.binary(max_size=3), st.integers(0, 4))
def test_damaged_frames_never_crash_the_parser(which, place, damage, kept):
    frames = [*frames_of(SAMPLE), b"more"]
    frames[which] = frames[which][:place] + damage + frames[which][place + 1 :]
    assert decodes_within_its_frames_or_is_refused(frames[:kept])


@settings(max_examples=200)
@given(
    st.sampled_from(["version", "run", "number", "data", "arrays", "name", "dtype", "shape"]), JSON
)
def test_any_value_in_a_header_never_crashes_the_parser(key, value):
    topic, text, counts = frames_of(SAMPLE)
    header = json.loads(text)
    (header if key in header else header["arrays"][0])[key] = value
    assert decodes_within_its_frames_or_is_refused([topic, json.dumps(header).encode(), counts])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b'"version": 1', b'"version": 2', "same version"),
        (b"[3, 2]", b"[1000000000, 1000000000]", "not as long"),
        (b"[3, 2]", b"[-3, -2]", "shape"),
        (b"<u2", b"|O", "not a number"),
        (b"0.001", b"[" * 100_000, "not from a Substep run"),
    ],
    ids=["version", "huge", "negative", "objects", "deep"],
)
def test_a_header_is_not_taken_at_its_word(old, new, words):
    topic, header, counts = frames_of(SAMPLE)
    with pytest.raises(WireError, match=words):
        wire.decode([topic, header.replace(old, new), counts])


def test_a_slow_receiver_loses_nothing_and_a_stranger_is_ignored(context):
    inlet = Inlet(context)
    outlet = Outlet(context, inlet.address)
    stranger = Outlet(context, "guess@" + inlet.address.split("@")[1])
    stranger.send(Message("rubbish"))
    for _ in range(3000):  # Three times ZeroMQ's usual limit.
        outlet.send(SAMPLE)
    assert not outlet.offer(SAMPLE, limit_bytes=1 << 20)
    for number in range(3000):
        message = wait_until(lambda: inlet.receive(0.1))
        assert (message.topic, message.number) == ("trace", number)
        inlet.acknowledge(message)
    wait_until(lambda: outlet.backlog_bytes() == 0)
    assert outlet.offer(SAMPLE, limit_bytes=1 << 20)


def test_orders_that_come_too_early_keep_their_place():
    script = (
        "from substep.instrument.live.stage import Stage\n"
        "stage = Stage()\n"
        "for kind in ('first', 'begin', 'second'): stage.order(kind)\n"
        "stage.await_order('begin')\n"
        "stage.tell('obeyed', kinds=[kind for kind, _ in stage.orders()])\n"
        "import os; os._exit(0)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        news = dict(map(json.loads, process.stdout))
    assert news["obeyed"]["kinds"] == ["first", "second"]


def hears(broadcast, watcher, patience_s=20):
    deadline = time.monotonic() + patience_s
    while time.monotonic() < deadline and "trace" not in watcher.latest:
        broadcast.tend()
        watcher.poll(0.01)
    return "trace" in watcher.latest


def test_a_late_joiner_gets_the_state_once_despite_rubbish_and_a_frozen_viewer(context):
    broadcast, other = Broadcast(context, Watching()), Broadcast(context, Watching())
    assert broadcast.address != other.address
    assert broadcast.address.startswith("tcp://127.0.0.1:")
    with Watcher(broadcast.address) as frozen, Watcher(broadcast.address) as late:
        broadcast.publish(SAMPLE)
        assert hears(broadcast, frozen)
        with socket.create_connection(("127.0.0.1", broadcast.address.split(":")[-1])) as raw:
            raw.sendall(np.random.default_rng(0).bytes(5000))
        assert hears(broadcast, late)
        time.sleep(0.6)
        broadcast.tend()
        assert late.poll(0.2) == {}
        late.close()
        for _ in range(1000):  # 100 MB that nobody reads.
            broadcast.publish(Message("big", {}, {"a": np.zeros(100_000, np.uint8)}))
    with Watcher(broadcast.address) as later:
        assert hears(broadcast, later)
        np.testing.assert_array_equal(
            later.latest["trace"].arrays["counts"], SAMPLE.arrays["counts"]
        )


def test_only_a_watcher_with_a_listed_key_is_served(context, tmp_path):
    for name in ("office", "former"):
        assert substep("keys", tmp_path, "--watcher", name).exit_code == 0
    assert substep("keys", tmp_path, "--watcher", "office").exit_code == 1
    (tmp_path / "allowed" / "former.key").unlink()
    broadcast = Broadcast(context, Watching(listen="tcp://127.0.0.1:*", keys_folder=str(tmp_path)))
    broadcast.publish(SAMPLE)
    with Watcher(broadcast.remote_address, tmp_path / "office.key_secret") as watcher:
        assert hears(broadcast, watcher)
    for key in (tmp_path / "former.key_secret", None):
        with Watcher(broadcast.remote_address, key) as watcher:
            with pytest.raises(InputError, match="refused"):
                hears(broadcast, watcher)
            assert not watcher.latest
    with pytest.raises(InputError, match="secret-key"):
        Watcher(broadcast.remote_address, tmp_path / "allowed" / "office.key")


def test_a_port_in_use_and_a_bad_address_are_named(context):
    first = Broadcast(context, Watching())
    port = int(first.address.split(":")[-1])
    with pytest.raises(InputError, match=f"port {port} is in use"):
        Broadcast(context, Watching(port=port))
    with pytest.raises(InputError, match="is no address"):
        Watcher("run.h5")
