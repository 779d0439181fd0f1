"""Read a pipeline file and call the stages in order. `running.run` is the main road."""
