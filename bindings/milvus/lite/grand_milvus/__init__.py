"""GrAND as an index type of Milvus Lite. Call `register()`, then create an index with `index_type="GRAND"`."""

from importlib import metadata

__all__ = ["TESTED_VERSIONS", "UnsupportedVersionError", "register"]

TESTED_VERSIONS: tuple[str, ...] = ("3.2.2",)


class UnsupportedVersionError(RuntimeError):
    """Milvus Lite is missing, or is a release that the plugin was not tested with."""


def register(*, allow_untested: bool = False) -> None:
    """Adds the index type "GRAND" to Milvus Lite, in this process. A second call does nothing.

    Call it before opening a database that has such an index. Lite has no plugin interface, so this wraps some of its
    internals, and refuses a release that is not in `TESTED_VERSIONS` unless `allow_untested` is set.
    """
    remedy = f"run `pip install milvus-lite=={TESTED_VERSIONS[-1]}`"
    try:
        version = metadata.version("milvus-lite")
    except metadata.PackageNotFoundError:
        raise UnsupportedVersionError(f"milvus-lite is not installed; {remedy}") from None
    if version not in TESTED_VERSIONS and not allow_untested:
        raise UnsupportedVersionError(
            f"milvus-lite is {version}, but GrAND's plugin is tested only with {', '.join(TESTED_VERSIONS)}; "
            f"{remedy}, or try this one with register(allow_untested=True)"
        )
    try:
        from . import _hooks

        _hooks.install()
    except (ImportError, AttributeError) as cause:
        raise UnsupportedVersionError(
            f"GrAND's plugin cannot attach to milvus-lite {version} ({cause}); {remedy}"
        ) from cause
