import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harqcomb import Settings, SettingsError
from harqcomb.coding.codes import find_code, link_code
from harqcomb.coding.ldpc.derived_encoder import DerivedEncoder
from harqcomb.coding.ldpc.graph import BaseMatrix, expand
from harqcomb.coding.ldpc.matrix_file import read_matrix
from harqcomb.harq.grant import Grant
from harqcomb.link.header import HeaderFormat
from harqcomb.sim.simulate import simulate
from support.ldpc import alist, dense, layers, plain_decode, table

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
WIMAX = find_code("wimax:576:1/2")
MATRIX = dense(WIMAX.shifts, 24)
SHIFTS = np.array([[0, 2, -1, 1, 0], [1, -1, 0, 2, -1]])
SMALL = dense(SHIFTS, 3)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="My Code.txt"):
        (tmp_path / name).write_text(text)
        return f"file:{tmp_path / name}"

    return save


def read(data, option=""):
    checks = read_matrix(data.encode() if isinstance(data, str) else data, option).checks
    checks = expand(*checks) if isinstance(checks, BaseMatrix) else checks
    matrix = np.zeros((len(checks.starts) - 1, checks.n), np.uint8)
    matrix[np.repeat(np.arange(len(matrix)), np.diff(checks.starts)), checks.bits] = 1
    return matrix


def rank(matrix):
    rows, found = matrix.copy(), 0
    for column in range(rows.shape[1]):
        if rows[:, column].any():
            rows[rows[:, column] == 1] ^= rows[rows[:, column].argmax()].copy()
            found += 1
    return found


@pytest.mark.parametrize(
    "spelling",
    [
        lambda text: text,
        lambda text: text.replace("\n", " \r\n\r\n").replace(" ", "\t"),
        lambda text: text.replace("\n", "\r").rstrip(),
        lambda text: ("% Müller\n" + text.replace("\n", " # note\n")).encode("latin-1"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("-1", "\N{MINUS SIGN}1").encode("utf-16"),
        lambda text: re.sub(r"(?<=\d) ", ",", text).replace("-1", "-"),
        lambda text: re.sub(r"(?<!= )\b\d+", r"\g<0>.000e+00", text),
    ],
)
@pytest.mark.parametrize(
    ("text", "option"),
    [
        (alist(SMALL), ""),
        (alist(SMALL, padded=False), ""),
        (alist(SMALL).replace("2 2 2 1", "2 2 2\n1", 1), ""),
        (alist(SMALL.T), "rows-first"),
        (table(SMALL), ""),
        (table(SHIFTS), "z3"),
        ("Z = 3\n" + table(SHIFTS), ""),
        ("5 2 3\n\n" + table(SHIFTS), ""),
        ("2 5 3\n" + table(SHIFTS), "z3"),
    ],
    ids=range(9),
)
def test_every_form_and_spelling_gives_the_same_matrix(text, option, spelling):
    np.testing.assert_array_equal(read(spelling(text), option), SMALL)


def with_line(number, text):
    lines = alist(SMALL).splitlines()
    lines[number - 1 : number] = [text]
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "option", "message"),
    [
        ("", "", "line 1: the file ends"),
        ("# big\n100000 50000\n", "", "line 2: .*65536"),
        (table(SHIFTS), "z20000", "line 1: .*65536"),
        (table([[2] * 40] * 30), "z1000", "line 1: .*1048576"),
        (with_line(2, "1 4"), "", "line 3: .*largest, 1"),
        (with_line(3, "2 2"), "", "line 3: expected 15 column weights"),
        (with_line(5, "1 7"), "", "line 5: column 1 has an entry outside 1 to 6"),
        (with_line(5, "1 1"), "", "line 5: .*twice"),
        (with_line(5, "0 5"), "", "line 5: .*counted from 1"),
        (with_line(5, "2 6"), "", "line 20: row 1 and column 1, on line 5, disagree"),
        (with_line(6, "2 x"), "", "line 6: 'x'"),
        (with_line(25, ""), "", "line 24: the file ends before row 6"),
        (with_line(26, "1"), "", "line 26: .*after the end"),
        (alist(SMALL.T), "", "line 1: .*rows-first"),
        (alist(SMALL), "z3", "line 1: .*no lifting size"),
        (table(SHIFTS), "", "line 1: .*needs its lifting size"),
        (table(SHIFTS), "z2", "line 1: shift 2"),
        (table(SMALL), "z3", "line 1: .*no shifts"),
        ("5 2 3\n" + table(SHIFTS), "z4", "line 1: .*3 here"),
        ("5 3 3\n" + table(SHIFTS), "", "line 1: .*3 rows, but 2"),
        (table(SHIFTS) + "0 1 2 0\n", "z3", "line 3: 4 entries"),
        ("0,,2,1,0\n1,2,,0,0\n", "z3", "line 1: a cell is empty"),
    ],
    ids=range(22),
)
def test_an_inconsistent_file_is_refused_with_its_line(text, option, message):
    with pytest.raises(SettingsError, match=message):
        read(text, option)


pieces = st.sampled_from([*"0129- \n#,.e\0é", "-1", "99999", "Z=0\n", "nan", "1e9", ""])
edits = st.lists(st.tuples(st.integers(0, 999), st.integers(0, 4), pieces), max_size=3)


@settings(seeded, max_examples=600)
@given(st.sampled_from([alist(SMALL), "5 2 3\n" + table(SHIFTS), table(SMALL), ""]), edits)
def test_a_damaged_file_is_refused_in_one_line_or_gives_a_code(text, changes):
    is_alist = text == alist(SMALL)
    for at, removed, piece in changes:
        at %= len(text) + 1
        text = text[:at] + piece + text[at + removed :]
    try:
        matrix = read(text)
    except SettingsError as error:
        assert re.fullmatch(r"line [1-9]\d*: .{10,200}\.", str(error))
    else:
        # An alist says everything twice.
        assert np.array_equal(matrix, SMALL) if is_alist else matrix.any()


@seeded
@given(st.binary(max_size=40))
def test_arbitrary_bytes_are_refused(data):
    with pytest.raises(SettingsError, match=r"^line \d+: "):
        read(data + b"\n\0\0\0\0 7 x")


@seeded
@given(st.integers(1, 40), st.integers(4, 50), st.floats(0.03, 0.6), st.integers(0, 999))
def test_the_encoder_spans_the_null_space_of_any_matrix(rows, n, density, seed):
    rng = np.random.default_rng(seed)
    matrix = (rng.random((rows, n)) < density).astype(np.uint8)
    matrix[0, 0] = 1
    matrix = np.vstack([matrix, matrix[: seed % 3] ^ matrix[-1]])
    text = alist(matrix, padded=seed % 2).encode()
    encoder = DerivedEncoder(read_matrix(text, "columns-first").checks)
    words = rng.integers(0, 2, (70, n), np.uint8)
    messages = words[:, : encoder.k].copy()
    encoder.add_parity(words)
    assert encoder.k == n - rank(matrix) and (words[:, : encoder.k] == messages).all()
    assert not (words[:, encoder.places] @ matrix.T % 2).any()


@pytest.mark.parametrize("as_alist", [True, False])
@pytest.mark.parametrize("kind", ["fixed", "min-sum", "sum-product", "flooding"])
def test_a_file_of_a_built_in_code_gives_its_results_to_the_bit(saved, as_alist, kind):
    shifts = WIMAX.shifts[WIMAX.row_order(kind)]
    text = alist(dense(shifts, 24)) if as_alist else "Z=24\n" + table(shifts)
    code, rng = find_code(saved(text)), np.random.default_rng(0)
    words = code.encode(rng.integers(0, 2, (80, 288)))
    np.testing.assert_array_equal(words, WIMAX.encode(words[:, :288]))
    llrs, wanted = 3 - 6.0 * words + 6**0.5 * rng.standard_normal(words.shape), rng.random(80) < 0.9
    ours, theirs = (each.decoder(kind, 8).decode(llrs, wanted, soft=True) for each in (code, WIMAX))
    assert all(map(np.array_equal, ours, theirs)) and len(set(ours.iterations)) > 3


def test_a_matrix_of_deficient_rank_is_reordered_and_decodes(saved):
    shifts = np.arange(3)[:, None] * np.arange(8) % 13  # an array code, with 2 redundant rows
    matrix, rng = dense(shifts, 13), np.random.default_rng(1)
    for name in (saved(alist(matrix), "a"), saved(table(shifts), "b") + ":z13"):
        code = find_code(name)
        assert code.k == 104 - 37 and (np.diff(code.places) < 0).any()
        llrs = 2 * rng.standard_normal((140, code.n), np.float32)
        expected = plain_decode(layers(shifts, 13), "fixed", llrs[:, code.places], 2)
        posterior = code.decoder("fixed", 2).decode(llrs, soft=True).posterior
        np.testing.assert_allclose(posterior[:, code.places], expected, atol=1e-4)


@pytest.mark.parametrize("retransmit", ["chase", "ir", "full-ir"])
def test_punctured_columns_are_never_sent(saved, retransmit):
    code = find_code(saved("24 12 24\n" + table([*WIMAX.shifts, [0] + [1] * 22 + [0]])))
    assert code.usual_bits == 528 and sorted(code.parity_order(96)) == list(range(288, 576))
    for size in (384, 528, 600):
        sent = code.sent_positions(retransmit, size, 4)
        assert sent.min() == 24 and sent.max() < 552 and len(set(sent[0])) == min(size, 528)


def test_what_cannot_be_a_code_is_refused(saved, tmp_path):
    for name, cause in [
        (saved(alist(SMALL)), "My Code.txt: the code has 9 message bits"),
        (saved(" " * (17 << 20), "long"), "16 MiB"),
        (saved(table([[0, 2, 1, 0]] * 6), "redundant") + ":z1000", "4096 checks"),
        (f"file:{tmp_path}", "not a file"),
        (f"file:{tmp_path}/absent", "not a file"),
    ]:
        with pytest.raises(SettingsError, match=cause):
            find_code(name)


def test_settings_hold_the_file_wherever_they_go_and_notice_a_change(saved, tmp_path, monkeypatch):
    saved(alist(MATRIX))
    monkeypatch.chdir(tmp_path)
    first, unread = Settings(code="FILE:My Code.txt"), Settings(code=saved(alist(MATRIX), "b"))
    monkeypatch.chdir("/")
    assert link_code(pickle.loads(pickle.dumps(first))).k == 288
    assert Settings.from_mapping(first.to_mapping()) == first
    saved(alist(MATRIX[24:]), "b")
    with pytest.raises(SettingsError, match="has changed"):
        link_code(unread)


def test_the_header_follows_the_matrix_and_not_the_file(saved):
    texts = alist(MATRIX), "# a copy\n" + alist(MATRIX, padded=False), alist(MATRIX[:, ::-1])
    forms = [HeaderFormat(Settings(code=saved(text, str(i)))) for i, text in enumerate(texts)]
    same, copy, other = (form.pack(Grant(1, 1, 0, (1, 1), (0, 0))) for form in forms)
    assert same == copy != other


def test_sim_runs_a_file_and_does_not_resume_with_another_matrix(saved, tmp_path):
    def run(code, **more):
        return simulate(8, code=code, packets=40, workers=1, **more).points[0]["counts"]

    out = tmp_path / "out.json"
    assert run(saved(alist(dense(WIMAX.shifts[WIMAX.row_order("fixed")], 24))), out=out) == run(
        WIMAX.name
    )
    with pytest.raises(SettingsError, match="holds results for code"):
        run(saved(alist(MATRIX[24:])), out=out)
