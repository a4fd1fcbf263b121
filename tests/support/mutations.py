"""Hypothesis strategies that spoil a good file: its structure, its values or its bytes.

Each property tries `EXAMPLES` cases, always the same ones. For a longer search:
CFSWARM_EXAMPLES=3000 pytest tests/mission/test_any_file.py
"""

import copy
import os

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

EXAMPLES = int(os.environ.get("CFSWARM_EXAMPLES", "60"))
seeded = settings(
    max_examples=EXAMPLES,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

_EDGES = [0, 1, -1, 2, 0.001, 0.01, 0.1, 0.5, -0.5, 3, 100, 255, 1e4, -1e4, 86_400]
_EXTREMES = [1e-12, 1e-300, 5e-324, 1e15, 1e200, 1.7e308, -1.7e308, 10**25]
NUMBERS = st.sampled_from(_EDGES + _EXTREMES) | st.floats(-4, 4).map(lambda x: round(x, 2))
_ODD_TEXT = [
    "",
    " ",
    "*",
    ".",
    "/",
    "~x",
    "<<",
    "1,5",
    "²",
    "\0",
    "\n",
    "é",
    "x" * 5000,
    "9" * 5000,
]
_PIECES = [
    *(bytes([mark]) for mark in b"\0\t\n\r \"'#%&*,-.:;?[]{}|!\\\x1a\x85\xff"),
    *(b"- ", b": ", b"---\n", b"&a ", b"*a", b"<<: ", b"\xef\xbb\xbf", b"\xe2\x80\xa8"),
    *(b"e308", b"e-320", b"nan", b"inf", b"0", b"9999999"),
]


def _places(value, path=()):
    yield path, value
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _places(inner, (*path, key))


@st.composite
def mutated(draw, data, words=()):
    """`data` after one to three changes. Half of them change only a number, so that many load."""
    data = copy.deepcopy(data)
    for _ in range(draw(st.integers(1, 3))):
        places = list(_places(data))[1:]
        numbers = [place for place in places if type(place[1]) in (int, float)]
        only_number = bool(numbers) and draw(st.booleans())
        if not places:
            break
        (*above, key), _ = draw(st.sampled_from(numbers if only_number else places))
        parent = data
        for step in above:
            parent = parent[step]
        if only_number:
            parent[key] = draw(NUMBERS)
            continue
        own = {each for path, value in places for each in (path[-1], value) if type(each) is str}
        texts = st.sampled_from([*sorted(own), *words]) | st.sampled_from(_ODD_TEXT)
        others = st.sampled_from([value for _, value in places])
        values = others | texts | NUMBERS | st.sampled_from([None, True, False, [], {}, [[]]])
        value = copy.deepcopy(draw(values))
        match draw(st.sampled_from(["replace", "delete", "add", "rename", "wrap"])):
            case "replace":
                parent[key] = value
            case "delete":
                del parent[key]
            case "wrap":
                parent[key] = draw(st.sampled_from([[parent[key]], {draw(texts): parent[key]}]))
            case _ if isinstance(parent, list):
                parent.insert(key, value)
            case "add":
                parent[draw(texts)] = value
            case "rename":
                parent[draw(texts)] = parent.pop(key)
    return data


@st.composite
def damaged(draw, raw):
    """`raw` with up to three stretches cut out, repeated or overwritten."""
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.sampled_from(range(len(raw) + 1)))
        end = start + draw(st.sampled_from([0, 0, 1, 1, 2, 7, 40, len(raw)]))
        new = st.sampled_from(_PIECES) | st.sampled_from([b"", 2 * raw[start:end]])
        raw = raw[:start] + draw(new | st.binary(max_size=3)) + raw[end:]
    return raw


@st.composite
def tables(draw, rows, words=()):
    """The bytes of a CSV file with `rows`, of which cells, rows, columns or bytes have changed."""
    rows = [list(row) for row in rows]
    texts = st.sampled_from([*words, *_ODD_TEXT, "nan", "inf", "#N/A", "[ms]", '"', "total"])
    for _ in range(draw(st.integers(0, 3))):
        if not rows:
            break
        row = draw(st.sampled_from([0, len(rows) - 1]) | st.integers(0, len(rows) - 1))
        column, cell = draw(st.integers(0, max(map(len, rows)))), draw(NUMBERS | texts)
        match draw(st.sampled_from(["cell", "cell", "fill", "scale", "column", "row", "cut"])):
            case "cell":
                rows[row][column : column + 1] = [cell]
            case "fill":
                for each in rows[max(row, 1) :]:
                    each[column : column + 1] = [cell]
            case "scale":
                factor = draw(NUMBERS)
                for each in rows:
                    if column < len(each) and not isinstance(each[column], str):
                        each[column] *= float(factor)
            case "column":
                rows = [each[:column] + each[column + 1 :] for each in rows]
            case "row":
                rows[row : row + 1] = [
                    list(rows[row]) for _ in range(draw(st.sampled_from([0, 2])))
                ]
            case "cut":
                del rows[row + 1 :]
    delimiter = draw(st.sampled_from(",,,;\t "))
    text = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
    raw = text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-8", "utf-16"])))
    return draw(st.just(raw) | damaged(raw))
