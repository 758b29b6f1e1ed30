"""Any text gives a result or one of our errors, within a cap on time and memory."""

import json
import signal
import tracemalloc
from contextlib import contextmanager, suppress

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from reference import DATA

import sharpbounds as sb
from sharpbounds import _typed
from sharpbounds._problem_file import read_problem
from sharpbounds._tables.claims import read_claims
from sharpbounds._tables.segments import read_segments
from sharpbounds._tables.sheets import Options
from sharpbounds.lp.language.parser import parse_target

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="the cap on time needs a POSIX timer")

NUMBERS = st.sampled_from(
    [
        "0",
        "1",
        "-1",
        "2",
        "0.5",
        "1/3",
        "99",
        "1e30",
        "1e-30",
        "1e3999",
        "inf",
        "-inf",
        "9**9**9",
        "None",
        "'a'",
        "[]",
        "(1, 2)",
    ]
)
CALLS = [
    "E",
    "P",
    "exp",
    "log",
    "abs",
    "sqrt",
    "max",
    "min",
    "stop_loss",
    "layer",
    "VaR",
    "TVaR",
    "exponential_premium",
    "raw_moments",
    "unimodal",
]
FUNCTIONS = st.recursive(
    NUMBERS | st.just("X") | st.just("X"),
    lambda inner: st.one_of(
        st.builds(
            "({} {} {})".format,
            inner,
            st.sampled_from(["+", "-", "*", "/", "^", ">", "<=", "==", "&", "|", "and"]),
            inner,
        ),
        st.builds("{}({})".format, st.sampled_from(CALLS[:6] + CALLS[2:6]), inner),
        st.builds("{}({}, {})".format, st.sampled_from(CALLS), inner, inner),
    ),
    max_leaves=6,
)
EXPRESSIONS = st.one_of(
    st.text(max_size=30),
    st.builds("E({})".format, FUNCTIONS),
    st.builds("{}({})".format, st.sampled_from(CALLS), FUNCTIONS),
    st.builds("E({}) <= {}".format, FUNCTIONS, NUMBERS),
    st.builds("moments(mean={}, sd={}, skewness={})".format, NUMBERS, NUMBERS, NUMBERS),
)
SUPPORTS = st.sampled_from(["0:10", "1..3", "1..inf", "-inf:inf", "0:1e30", "{1, 2}", "Erlangs(1, 3)"]) | st.builds(
    "{}:{}:{}".format, NUMBERS, NUMBERS, NUMBERS
)
SCRAPS = st.sampled_from(
    [*',;\t"\n\r.-$ #=[]', "Total", "1,234", "1e999", "\x00", "\ufeff", "inf", "nan", "\u0663"]
) | st.text(max_size=3)


@contextmanager
def capped():
    def expired(*_):
        pytest.fail("took more than a minute of CPU time")

    signal.signal(signal.SIGVTALRM, expired)
    signal.setitimer(signal.ITIMER_VIRTUAL, 60)
    tracemalloc.start()
    try:
        with suppress(sb.SharpBoundsError):
            yield
        assert tracemalloc.get_traced_memory()[1] < 300e6
    finally:
        tracemalloc.stop()
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


@st.composite
def mangled(draw, *names):
    text = (DATA / draw(st.sampled_from(names))).read_text()
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(SCRAPS) + text[start + draw(st.integers(0, 12)) :]
    return text.encode("utf-8", "replace")


@given(EXPRESSIONS, SUPPORTS)
@example("E(9**9**9)", "0:10")
@example("E(exp(exp(exp(X))))", "0:1e30")
@example("E(" + "abs(" * 90 + "X" + " - 1)" * 90 + ")", "0:10")
def test_expressions(words, support):
    with capped():
        sb.Risk(_typed.support(support)).bounds(parse_target(words))
    with capped():
        sb.Risk(_typed.support(support), _typed.fact(words)).bounds(sb.exceedance(2))


@given(mangled("problem_v1.toml") | st.binary(max_size=40))
@example(b"a = " + b"[" * 100_000)
def test_problem_files(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "problem.toml"
    path.write_bytes(data.replace(b"claims.csv", str(DATA / "claims.csv").encode()))
    with capped():
        read_problem(path)


@given(
    mangled("bands.csv", "claims.csv", "segments.csv", "tables/gpinter.csv", "tables/two_row_header.csv")
    | st.binary(max_size=40)
    | st.binary(max_size=40).map(b"PK\x03\x04".__add__)
)
def test_tables(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_bytes(data)
    for read in (
        sb.read_bands,
        lambda p: read_claims(p, "Loss", Options()),
        lambda p: read_claims(p, None, Options()),
        lambda p: read_segments(p, Options()),
    ):
        with capped():
            read(path)


def places(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from places(value)


@given(
    st.integers(0, 12),
    st.integers(0, 10**6),
    NUMBERS | EXPRESSIONS | st.none() | st.floats() | st.integers() | st.lists(NUMBERS, max_size=3) | st.just({}),
)
def test_certificates(proof, place, value):
    content = json.loads((DATA / "certificate_v1.json").read_text())
    content["proofs"] = [content["proofs"][proof]]
    spots = list(places(content))
    holder, key = spots[place % len(spots)]
    holder[key] = value
    with capped():
        sb.Certificate.from_json(json.dumps(content)).verify()
