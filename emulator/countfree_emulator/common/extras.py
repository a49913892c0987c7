"""Optional dependencies."""

import importlib.util

from .errors import ToolError


def require_extra(extra: str, *modules: str) -> None:
    """Raise `ToolError`, naming the extra to install, unless these modules can be imported."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise ToolError(
                f"this needs the package {module}, which comes with the extra countfree[{extra}]: "
                f'in a clone, run pip install ".[{extra}]"'
            )
