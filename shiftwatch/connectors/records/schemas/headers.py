"""Keys and values whose schema is named in a header of their record."""

from collections.abc import Sequence

# For the key and the value: each header's name, and what makes a frame of its bytes.
FRAMES = tuple({f"__{part}_schema_id": b"", f"apicurio.{part}.globalId": b"\0"} for part in ("key", "value"))
# Bytes that hold none of these hold no such header.
MARKS = (b"_schema_id", b".globalId")


class Headed(bytes):
    """The header's frame and then the `bare` bytes, as if the producer had joined them."""

    bare: bytes


def with_frames(
    key: bytes | None, value: bytes | None, headers: Sequence[tuple[str, bytes | None]]
) -> tuple[bytes | None, bytes | None]:
    parts = [key, value]
    # Of headers that share a name, the last counts.
    for name, header in dict(headers).items():
        for at, bare in enumerate((key, value)):
            if header and bare is not None and name in FRAMES[at]:
                parts[at] = headed = Headed(FRAMES[at][name] + header + bare)
                headed.bare = bare
    return parts[0], parts[1]
