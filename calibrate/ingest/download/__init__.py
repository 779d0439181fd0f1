"""Publishers' files, downloaded and cached."""
