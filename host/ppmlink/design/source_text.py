"""Rendering the templates from which exported source files are made."""

import re
import textwrap
from typing import Any

from numpy.typing import NDArray

from ppmlink.errors import InputError

_BYTES_A_LINE = 20


def _c_list(values: NDArray[Any]) -> str:
    """Format values as the indented lines of a C array's initializer."""
    text = ", ".join(map(str, values.ravel().tolist())) + ","
    return textwrap.indent("\n".join(re.findall(r"\S.{0,92},", text)), "    ")


def _c_string(text: str) -> str:
    """Return a C string literal, escaping all that could end the string or form a trigraph."""
    plain = re.compile(r"[\w .,()+-]", re.ASCII)
    encoded = text.encode(errors="replace")
    return '"' + "".join(chr(b) if plain.match(chr(b)) else f"\\{b:03o}" for b in encoded) + '"'


def _python_bytes(values: NDArray[Any], dtype: str) -> str:
    """Format an array's bytes as indented lines of Python bytes literals."""
    data = values.astype(dtype).tobytes()
    rows = (data[i : i + _BYTES_A_LINE] for i in range(0, len(data), _BYTES_A_LINE))
    return "\n".join('    b"' + "".join(f"\\x{byte:02x}" for byte in row) + '"' for row in rows)


def render(template: str, values: dict[str, Any]) -> str:
    """Fill in the text of a Jinja template, which may use the filters above."""
    import jinja2

    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters.update(
        c_list=_c_list, c_string=_c_string, python_bytes=_python_bytes, python_string=ascii
    )
    return environment.from_string(template).render(values)


def check_prefix(prefix: str) -> None:
    """Refuse a prefix that cannot start a name in C."""
    if not re.fullmatch(r"[A-Za-z]\w*", prefix, re.ASCII):
        raise InputError(
            f"the prefix {prefix!r} cannot start a C name; use a letter, then letters, digits or _"
        )
