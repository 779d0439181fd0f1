"""A model file becomes a validated symbolic model. Import the modules directly: only `locate` is light."""
