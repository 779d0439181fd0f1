"""Other tools' file formats, as the core sees them: functions that `calibrate.exchange` registers here.

The core looks a format up and never imports it, so it needs none of that format's libraries.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

# By a file's suffix, in lower case. Each gives the text of the model file that means the same.
MODEL_READERS: dict[str, Callable[[Path], str]] = {}

# By the format's name. Each takes a `Model`, and gives the text of a file in that format.
MODEL_WRITERS: dict[str, Callable[[Any], str]] = {}

# By a file's suffix, in lower case. Each gives the keys of the pipeline file that means the same.
PIPELINE_READERS: dict[str, Callable[[Path], dict[str, Any]]] = {}
