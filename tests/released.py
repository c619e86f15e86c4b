"""Where the released files are, and the names that a release's settings have."""

from pathlib import Path

# The examples end in .txt, so that no formatter rewrites them.
RELEASE = Path(__file__).parent / "stored/release-1"


def keys_of(section, prefix=""):
    for name in type(section).model_fields:
        value = getattr(section, name)
        yield from (
            keys_of(value, f"{prefix}{name}.")
            if hasattr(value, "model_dump")
            else [prefix + name]
        )
