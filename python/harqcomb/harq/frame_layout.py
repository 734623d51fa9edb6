"""How many code blocks a frame holds."""

from harqcomb.harq.layout import Layout, vectors_per_block
from harqcomb.settings import Settings, SettingsError


def frame_layout(settings: Settings, vectors: int) -> Layout:
    """As many blocks as fit in so many vectors."""
    length = vectors_per_block(settings)
    if vectors < length:
        raise SettingsError(
            f"a frame holds {vectors} vectors, and a block of {settings.code} in "
            f"{settings.modulation} needs {length}. Raise frame-symbols, or use a shorter code."
        )
    return Layout(settings, vectors // length)
