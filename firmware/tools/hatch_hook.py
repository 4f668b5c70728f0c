"""Compiles the firmware into the wheel, and adds the sources of the exported library."""

import sys
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class FirmwareHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        sys.path.insert(0, str(Path(self.root) / "host"))
        from ppmlink import image

        uf2 = image.firmware_path()
        # An editable install finds that build by the hash of the sources, and rebuilds on a change.
        if version == "editable":
            self._add_pytest_plugin(build_data)
        else:
            hash_file = uf2.with_name(image.HASH_FILE)
            hash_file.write_text(image.source_hash(), encoding="ascii")
            for path in (uf2, hash_file, *image.micropython_paths(example=True)):
                build_data["force_include"][str(path)] = f"ppmlink/_firmware/{path.name}"
            for name, path in image.library_sources().items():
                build_data["force_include"][str(path)] = f"ppmlink/_firmware/library/{name}"

    def _add_pytest_plugin(self, build_data: dict[str, Any]) -> None:
        """A checkout's own tests need it, so it is in no wheel but the editable one."""
        source = Path(self.root, "tools", "pytest_paths.py")
        build_data["force_include_editable"][str(source)] = "ppmlink_pytest_paths.py"
        self.metadata.core.entry_points["pytest11"] = {"ppmlink-paths": "ppmlink_pytest_paths"}
