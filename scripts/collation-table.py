"""Writes src/ledger/query/unicode/table.ts from the root collation of ICU 72 (Debian 12's libicu72).

    python3 scripts/collation-table.py

The table decides the order of every index. With a new one, raise ENTRY_FORMAT in
src/ledger/query/definition.ts, and expect peers of different releases to order some strings
differently. Copy the new release's licence into NOTICE.
"""

import base64
import json
import zlib
from ctypes import CDLL, byref, c_int, c_void_p, create_string_buffer
from pathlib import Path

ICU = 72
TARGET = Path(__file__).parent.parent / "src/ledger/query/unicode/table.ts"
CODE_POINTS = 0x110000
SURROGATES = range(0xD800, 0xE000)
HANGUL = range(0xAC00, 0xD7A4)
UNASSIGNED_LEAD_BYTE = 0xFE
LIBRARY = CDLL(f"libicui18n.so.{ICU}")


def icu(name, *arguments, returns=c_int):
    """Calls a function whose last parameter, if it has a use for one, is the status."""
    function = getattr(LIBRARY, f"{name}_{ICU}")
    function.restype = returns
    status = c_int(0)
    result = function(*arguments, byref(status))
    assert status.value <= 0, f"{name}: ICU error {status.value}"
    return c_void_p(result) if returns is c_void_p else result


def elements(collator, text):
    """The (primary, secondary, tertiary) weights of a text. ICU yields each element in halves."""
    units = text.encode("utf-16-le")
    iterator = icu("ucol_openElements", collator, units, len(units) // 2, returns=c_void_p)
    found = []
    while (half := icu("ucol_next", iterator)) != -1:
        p, s, t = half >> 16 & 0xFFFF, half >> 8 & 0xFF, half & 0x3F
        if half & 0xC0 == 0xC0:
            found[-1] = (found[-1][0] | p, found[-1][1] | s, found[-1][2] | t)
        elif half:
            found.append((p << 16, s << 8, t << 8))
    icu("ucol_closeElements", iterator)
    return found


def contractions(collator):
    texts = icu("uset_openEmpty", returns=c_void_p)
    icu("ucol_getContractionsAndExpansions", collator, texts, None, 1)
    buffer = create_string_buffer(64)
    for item in range(icu("uset_getItemCount", texts)):
        length = icu("uset_getItem", texts, item, byref(c_int()), byref(c_int()), buffer, 32)
        yield buffer.raw[: 2 * length].decode("utf-16-le")


def read_weights():
    collator = icu("ucol_open", b"", returns=c_void_p)
    texts = [chr(c) for c in range(CODE_POINTS) if c not in SURROGATES and c not in HANGUL]
    weights = {text: elements(collator, text) for text in [*texts, *contractions(collator)]}
    return {
        text: found
        for text, found in weights.items()
        if not (len(text) == len(found) == 1 and found[0][0] >> 24 == UNASSIGNED_LEAD_BYTE)
    }


def rank(weights):
    """Replaces weights by their ranks, leaving a gap for the code points that have none."""
    every = [element for found in weights.values() for element in found]
    levels = [sorted({0, *(element[level] for element in every)}) for level in range(3)]
    ranks = [{weight: at for at, weight in enumerate(level)} for level in levels]
    unassigned = sum(weight >> 24 < UNASSIGNED_LEAD_BYTE for weight in levels[0])
    for weight in levels[0][unassigned:]:
        ranks[0][weight] += CODE_POINTS
    ranked = {
        text: [ranks[level][element[level]] for element in found for level in range(3)]
        for text, found in weights.items()
    }
    return ranked, unassigned


def pack(ranked, unassigned):
    runs, sequences = [], []
    for text, ranks in ranked.items():
        if len(text) > 1 or len(ranks) > 3:
            sequences.append([text, ranks])
            continue
        code, (p, s, t) = ord(text), ranks or (0, 0, 0)
        last = runs[-1] if runs else None
        if last and last[2] and [last[0] + last[1], last[2] + last[1], *last[3:]] == [code, p, s, t]:
            last[1] += 1
        else:
            runs.append([code, 1, p, s, t])
    columns = dict(zip(["starts", "lengths", "primaries", "secondaries", "tertiaries"], zip(*runs)))
    for name in ["starts", "primaries"]:
        columns[name] = [b - a for a, b in zip([0, *columns[name]], columns[name])]
    plain = ranked["a"][1:]
    table = {"runs": columns, "sequences": sequences, "unassigned": unassigned, "plain": plain}
    text = json.dumps(table, separators=(",", ":"), ensure_ascii=False)
    return base64.b64encode(zlib.compress(text.encode(), 9)).decode()


TARGET.write_text(
    f"// Written by scripts/collation-table.py from the root collation of ICU {ICU}. Do not edit.\n"
    "// The data is Copyright (c) 1991-2022 Unicode, Inc. Its licence is in NOTICE.\n"
    f"export const PACKED_TABLE: string =\n  '{pack(*rank(read_weights()))}';\n"
)
