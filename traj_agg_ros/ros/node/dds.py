"""Applies the Fast DDS profile that large frames need, where the user has none."""

import shutil
from collections.abc import MutableMapping
from pathlib import Path

from traj_agg_ros.files import share_dir

#: Where Fast DDS 2 and Fast DDS 3 look for a profile.
PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_USER_VARIABLES = (*PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS")
_USER_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_SPARE_BYTES = 128 << 20  # Docker's default of 64 MB would be full after two nodes


def use_profile_unless_set(environment: MutableMapping[str, str]) -> None:
    if any(map(environment.get, _USER_VARIABLES)) or any(Path(f).exists() for f in _USER_FILES):
        return
    if Path("/dev/shm").is_dir() and shutil.disk_usage("/dev/shm").free < _SPARE_BYTES:
        return
    environment.update(dict.fromkeys(PROFILE_VARIABLES, str(share_dir() / "config/fastdds.xml")))
