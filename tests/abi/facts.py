"""The ABI as a list of facts, one a line, read from grand.h. An addition only adds lines; all else loses one.

Run as a script, it prints the facts of the header that it is given.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

# It rises with each release that adds something.
MAY_CHANGE = "GRAND_ABI_VERSION"


def facts(header: str) -> list[str]:
    """Every constant's value, every type, every field's place and every function's prototype."""
    code = re.sub(r"#ifdef __cplusplus.*?#endif|//[^\n]*", "", header, flags=re.DOTALL)
    constants = [f"{name} = {value}" for name, value in re.findall(r"#define (\w+) (.+)", code) if name != MAY_CHANGE]
    code = " ".join(re.sub(r"#.*", "", code).split())
    struct = r"typedef struct \w+ \{(.*?)\} (\w+);"
    fields = [fact for body, name in re.findall(struct, code) for fact in _fields(name, body)]
    return sorted([*constants, *fields, *_statements(re.sub(struct, "", code))])


def _statements(code: str) -> list[str]:
    return [statement.strip() for statement in code.split(";") if statement.strip()]


def _fields(struct: str, body: str) -> Iterator[str]:
    """The types before a field fix its offset, so its position is enough."""
    fields = _statements(body)
    yield from (f"{struct} field {position:02}: {field}" for position, field in enumerate(fields))
    if fields[0] != "size_t struct_size":
        yield f"{struct} cannot grow past {len(fields)} fields"


if __name__ == "__main__":
    print("\n".join(facts(Path(sys.argv[1]).read_text())))
